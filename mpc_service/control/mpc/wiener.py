"""MPC on a Wiener model, after Al Seyab and Cao: the network is linearised at each sample, and the step stays a QP."""

import math

import numpy as np

from mpc_service.control.law import Memory
from mpc_service.control.move import Plan
from mpc_service.control.mpc.linear import LinearMpc, simulate, superposed
from mpc_service.control.readout import NetworkPoint, Readout
from mpc_service.control.targets import target_matrix
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.spec import limits
from mpc_service.spec.models import Wiener
from mpc_service.spec.schema import Spec

_OUT_OF_RANGE = "model.network: the state is far outside the training range; using the linear model's gain"
_IMPLAUSIBLE = "model.network: the gain is reversed or past gain_limit; using the linear model's gain"


class WienerMpc(LinearMpc):
    """Each of the network's outputs is predicted as its linear prediction + c(f[k]) + slope (f[k+i] - f[k]).

    Here f is the network's inputs and `slope` is the Jacobian of the correction c. Where the Jacobian cannot be
    trusted, the slope fades to zero, which leaves the linear model's gain.
    """

    def _read_out(self, spec: Spec, terms: Array) -> Readout:
        assert isinstance(spec.model, Wiener)
        assert self.tracker.correction
        network, model, programme = spec.model.network, self.tracker.model, self.programme
        self._correction = correction = self.tracker.correction
        self._gain_limit = network.gain_limit
        horizon, rows, inputs = self._horizon, correction.rows, len(spec.inputs)
        count = len(correction.inputs.C)
        if (entries := count * horizon * (model.system.order + self._variables)) > limits.WIENER_ENTRIES:
            raise SpecError(
                f"model.network: {entries} (network inputs x horizon x (states + QP variables)) is more than the "
                f"limit of {limits.WIENER_ENTRIES}"
            )

        # f at samples 0..P if the inputs hold, and what the moves add to it at samples 1..P.
        free, response = self._free_response(correction.inputs)
        drift = (free[1:] - free[0]).transpose(1, 0, 2).reshape(count * horizon, -1)
        effects = programme.move_effects(response[:, :, :inputs]).reshape(horizon, count, -1)
        self._input_effects = effects.transpose(1, 0, 2).reshape(count, -1)
        self._input_disturbance_response = response[:-1, :, inputs:].copy()
        self._gram = self._input_effects @ self._input_effects.T
        self._linear_responses = [(row @ self._gram, float(row @ self._gram @ row)) for row in correction.linear]

        # The network's outputs at samples 1..P, by output and then sample, as the linear model predicts them.
        self._predictions = (np.array(rows)[:, None] + np.arange(horizon) * len(spec.outputs)).ravel()
        errors = self._free_response(model.system)[0][1:] - self.tracker.select(self._layout.setpoints)
        errors = errors.reshape(-1, errors.shape[2])[self._predictions]
        self._effects = programme.effects[self._predictions]
        self._weights = np.repeat(programme.weights[self._predictions, None], self._variables, axis=1)
        self._other_costs = programme.problem.hessian - self._effects.T @ (self._weights * self._effects)
        self._soft, self._soft_rows = programme.soft_rows(self._predictions)

        # f at the linear model's target, as a function of the point and of the setpoints.
        at_target = correction.inputs.C @ model.rest_state
        at_target[:, model.drivers] += correction.inputs.D
        free_part = target_matrix(model)
        given = np.eye(model.drift.shape[1] - len(free_part), free_part.shape[1])
        self._rest_inputs = at_target @ np.vstack([free_part, given])
        to_rest = self._rest_inputs @ self.tracker.select_target_arguments() - free[0]
        self._rest_by_setpoint = self._rest_inputs[:, -len(spec.outputs) :][:, rows]
        self._target_by_setpoint = self._targets[:, -len(spec.outputs) :][:, rows]
        self._targeting = any(each.target_weight for each in spec.inputs)

        low, high = np.array(network.input_min or [-1e100] * count), np.array(network.input_max or [1e100] * count)
        self._centre = (low + high) / 2
        self._half_width = np.where(high > low, (high - low) / 2, np.inf)
        self._trusted = self._centre - 1.5 * self._half_width, self._centre + 1.5 * self._half_width

        # The gradient of the network's outputs is made anew at each step, so it is left out here.
        others = terms.copy()
        others[: self._variables] -= self._effects.T @ (self._weights[:, :1] * errors)
        parts = (others, errors, drift, to_rest)
        ends = np.cumsum([len(part) for part in parts]).tolist()
        self._parts = tuple(map(slice, [0, *ends], ends))
        by_network, held = np.zeros((ends[-1], len(rows))), np.repeat(np.eye(len(rows)), horizon, axis=0)
        by_network[self._parts[1]], by_network[self._variables + self._soft_rows] = held, -held[self._soft]
        return Readout(self.tracker, np.vstack(parts), by_network)

    def forecast(self, memory: Memory, last: Sample) -> Plan:
        point, drivers = self._planned_drivers(memory, last)
        outputs = simulate(self.tracker.model.system, memory[0], drivers)
        now = self.tracker.network_inputs.dot(point)
        added, jacobian = self._correction.at(now)
        slope = self._slope(now, jacobian)[0]
        outputs[:, self._correction.rows] += (
            added + (simulate(self._correction.inputs, memory[0], drivers) - now) @ slope.T
        )
        return self._named(drivers, outputs)

    def _terms(self, terms: Array, sample: Sample, network: NetworkPoint | None) -> tuple[Array, tuple[str, ...]]:
        assert network
        (now, added, jacobian), parts, variables = network, self._parts, self._variables
        errors, drift, to_rest = terms[parts[1]], terms[parts[2]].reshape(-1, self._horizon), terms[parts[3], None]
        terms = terms[parts[0]]
        if sample.previews:
            disturbances, setpoints = self._ahead(sample)
            previewed = (superposed(self._disturbance_response, disturbances) - setpoints).ravel()[self._predictions]
            terms += self._preview_terms(disturbances, setpoints)
            terms[:variables] -= (previewed * self._weights[:, 0]).dot(self._effects)
            errors += previewed
            drift += superposed(self._input_disturbance_response, disturbances).T
            to_rest = to_rest + self._previewed_target(self._rest_inputs, disturbances, setpoints).T

        slope, warnings = self._slope(now, jacobian)
        bent = slope.dot(drift).ravel()
        effects = self._effects + slope.dot(self._input_effects).reshape(self._effects.shape)
        weighted, gradient = self._weights * effects, terms[:variables]
        gradient += (errors + bent).dot(weighted)
        if self._targeting:
            shift = self._target_by_setpoint.dot(self._steady_correction(added, slope, to_rest))
            gradient += self.programme.target_gradient(shift)

        rows = self.programme.problem.rows
        if len(self._soft):
            terms[variables + self._soft_rows] -= bent[self._soft]
            rows = rows.copy()
            rows[self._soft_rows] = effects[self._soft]
        self._solver.replace(self._other_costs + effects.T.dot(weighted), rows)
        return terms, warnings

    def _slope(self, inputs: Array, jacobian: Array) -> tuple[Array, tuple[str, ...]]:
        """The correction's slope at f as far as it can be trusted, and why not if it cannot."""
        linear, (least, most) = self._correction.linear, self._trusted
        slope, in_range = jacobian - linear, 1.0
        # Full trust up to a quarter of the range beyond either end, and none from a half.
        if 0 in (inputs >= least).tobytes() or 0 in (inputs <= most).tobytes():
            in_range = min(1.0, max(0.0, 4 - 2 * max(np.abs((inputs - self._centre) / self._half_width).tolist())))
        warnings: tuple[str, ...] = () if in_range == 1 else (_OUT_OF_RANGE,)
        # Compare the response to the moves over the horizon with the linear model's.
        for row, (response, size) in enumerate(self._linear_responses):
            own = jacobian[row]
            along, length = float(own.dot(response)), float(own.dot(self._gram).dot(own))
            trust = self._trust(along / size, math.sqrt(abs(length) / size)) if size else 0.0
            if trust < 1 and _IMPLAUSIBLE not in warnings:
                warnings += (_IMPLAUSIBLE,)
            if warnings:
                slope[row] *= trust * in_range
        return slope, warnings

    def _steady_correction(self, added: Array, slope: Array, to_rest: Array) -> Array:
        """The correction at the target. It moves the target, and so itself, by `loop`."""
        loop = slope.dot(self._rest_by_setpoint)
        if len(loop) == 1:
            ratio = 1 + float(loop[0, 0])
            trust = self._trust(ratio, ratio)
            return (added[:, None] + trust * (slope @ to_rest)) / (1 + trust * (ratio - 1))
        identity = np.eye(len(loop))
        ratios = np.linalg.eigvals(np.nan_to_num(identity + loop))
        trust = self._trust(ratios.real.min(), np.abs(ratios).max())
        return np.linalg.solve(identity + trust * loop, added[:, None] + trust * slope.dot(to_rest))

    def _trust(self, least: float, most: float) -> float:
        """1 for gain ratios within the limit either way, falling to 0 at twice the limit."""
        limit = self._gain_limit
        if least * limit >= 1 and most <= limit:
            return 1.0
        return max(0.0, min(1.0, 2 * limit * least - 1, 2 - most / limit))
