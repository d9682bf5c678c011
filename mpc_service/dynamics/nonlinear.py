"""A model given by its equations."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import casadi as ca
import numpy as np

from mpc_service.dynamics.accuracy import Watchdog, accurate_scheme
from mpc_service.dynamics.batched import Batched, Scaled, is_finite
from mpc_service.dynamics.collocation import DiscreteMap, Integrator, Radau
from mpc_service.dynamics.compile import compile_model
from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.equations import Equations, Expression, Point, linearise, steady_state
from mpc_service.dynamics.model import DomainError, Local, Model
from mpc_service.dynamics.steady import Steady, integrating_rates, settle
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.errors import InputError, SpecError
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.models import StateSpace
from mpc_service.spec.schema import Spec

_NEAR, _FAR = 0.01, 10  # of a state's size
_FAIR = 0.05  # of the chord's slope


class OperatingPoint(NamedTuple):
    """Where the equations are linearised: steady under the nominal drivers if they can be, or else at the guess."""

    equations: Equations
    point: Point
    steady: bool
    description: StateSpace
    """With the states divided by their sizes."""


class NonlinearModel(Model):
    """The state x is each state's distance from the operating point, divided by its size.

    Its methods raise DomainError where an expression leaves its domain.
    """

    def __init__(self, spec: Spec) -> None:
        assert isinstance(spec.model, EquationsModel)
        self.settings = model = spec.model
        equations, point, self.has_steady_state, description = operating_point(spec)
        super().__init__(spec, description)
        self._origin = point.states
        self._sizes = np.array([each.size for each in model.states])
        self.guess = self.scaled_state(np.array([each.nominal for each in model.states]))
        self.guess_is_near = bool(np.abs(self.guess).max() <= _NEAR)
        """Whether the states' nominal values are those of the operating point, but for rounding."""
        scaled = self._scaled(equations, point)
        self._equations = ca.Function("scaled", [*scaled[:3]], [*scaled[3:6]])
        self._ranges = np.array([scaled.lower, scaled.upper])
        """Of (x, v)."""
        self.bounds = scaled.lower[: len(self.guess)], scaled.upper[: len(self.guess)]
        """The physical bounds of x."""
        variables = ca.vertcat(scaled.x, scaled.z, scaled.v)
        self.is_affine = bool(ca.is_linear(ca.vertcat(scaled.rates, scaled.residuals, scaled.outputs), variables))
        """Whether the equations are those of a linear plant."""
        self._linear_rates = bool(ca.is_linear(ca.vertcat(scaled.rates, scaled.residuals), variables))
        self.load_directions: Array | None = None
        """What `with_loads` was given."""
        self._scheme: tuple[int, int] | None = None
        self._compile(scaled)
        sole = _sole_states(scaled, variables)
        self.state_of_output = {row: state for row, state in sole.items() if self._reveals(row, state)}
        """For each output that is only a state, or a monotonic function of one: which."""
        self.flattening = sole.keys() - self.state_of_output.keys()
        """The other outputs that are functions of one state."""
        local = self.rates_and_outputs(np.zeros((1, len(scaled.lower))))[0, : len(self.guess)]
        self.rate_slopes = local[:, 1 : 1 + len(local)]
        """d rates/dx at the operating point."""
        self.integrates = bool((np.abs(self.modes.unstable.poles - 1) < 1e-6).any())
        self.integrating_rates = integrating_rates(local, self.integrates)
        """A column for each mode that integrates: the states' rates while it runs, and no other."""

    def with_loads(self, directions: Array) -> Self:
        """The model with further drivers after the disturbances. Each adds a column of `directions` to the rates."""
        loaded = copy(self)
        count = directions.shape[1]
        B, D = np.hstack([self.system.B, self._sampled(directions)]), np.pad(self.system.D, ((0, 0), (0, count)))
        loaded.system = replace(self.system, B=B, D=D)
        del loaded.modes
        loaded.load_directions = directions
        x, z, v, w = (ca.SX.sym("s", size) for size in (*map(self._equations.size1_in, range(3)), count))
        rates, residuals, outputs = self._equations(x, z, v)
        ranges = np.hstack([self._ranges, np.tile([[-np.inf], [np.inf]], count)])
        loaded._compile(
            Scaled(x, z, ca.vertcat(v, w), rates + ca.sparsify(ca.DM(directions)) @ w, residuals, outputs, *ranges)
        )
        return loaded

    def inaccuracy(self, state: Array, drivers: Array) -> tuple[str, ...]:
        """A warning if the integrator is far from its tolerance here."""
        if not self._watchdog:
            return ()
        return self._watchdog.warnings(self.rates_and_outputs(np.concatenate((state, drivers))[None])[0, :, 1:])

    def slopes_in_motion(self) -> Array:
        """d(rates, outputs)/d(x, v) at the guess and at some arbitrary points around it, none of which is steady."""
        guess = np.pad(self.guess, (0, self._ranges.shape[1] - len(self.guess)))
        points = guess + np.random.default_rng(0).uniform(-0.1, 0.1, (8, len(guess))) * np.sign(range(8))[:, None]
        slopes = self.rates_and_outputs(points.clip(*self._ranges))[:, :, 1:]
        return np.asarray(slopes[np.isfinite(slopes).all(axis=(1, 2))])

    def _reveals(self, output: int, state: int) -> bool:
        """Whether each reading gives one value of a state: the output neither turns nor saturates.

        Its tangent then keeps a fair part of the slope of its chord from the operating point, as a logarithm's does.
        """
        low, high = self._ranges[:, state].clip(-_FAR, _FAR)
        points = np.zeros((21, self._ranges.shape[1]))
        points[1:, state] = np.linspace(0.9 * low, 0.9 * high, 20)
        values, slopes = self.rates_and_outputs(points)[:, len(self.guess) + output, [0, 1 + state]].T
        steps = points[:, state]
        chords = np.abs(values - values[0])
        return bool(slopes[0]) and not np.any(np.sign(slopes[0]) * slopes * np.abs(steps) < _FAIR * chords)

    def _compile(self, scaled: Scaled) -> None:
        """Build what evaluates and integrates these equations. The integrator's scheme is chosen only once."""
        self.observation, rates = Batched(scaled, scaled.outputs), Batched(scaled, scaled.rates)
        self.rates_and_outputs = Batched(scaled, ca.vertcat(scaled.rates, scaled.outputs))
        self.integrator: Integrator = DiscreteMap(rates)
        self._watchdog: Watchdog | None = None
        if self.settings.time == "continuous" and self._linear_rates:
            # They need no integrator: x[k+1] = A x + B v + c, by the matrix exponential.
            c = self._sampled(rates(np.zeros((1, len(scaled.lower))))[0, :, :1])
            scaled = scaled._replace(
                rates=ca.DM(self.system.A) @ scaled.x + ca.DM(self.system.B) @ scaled.v + c - scaled.x
            )
            self.integrator = DiscreteMap(Batched(scaled, scaled.rates))
        elif self.settings.time == "continuous":
            starts = np.array([0 * self.guess] if self.guess_is_near else [0 * self.guess, self.guess])
            tolerance = self.settings.integration_tolerance
            bounds = np.array(self.bounds)
            self._scheme = self._scheme or accurate_scheme(
                rates, self.observation, self.signals, starts, bounds, tolerance
            )
            self.integrator, self._watchdog = (
                Radau(rates, *self._scheme),
                Watchdog(self.signals, self._scheme, tolerance),
            )
        self.function = ca.Function("scaled", [*scaled[:3]], [*scaled[3:6]])
        """(x, z, v) -> (the rates that `integrator` works on, the residuals, the outputs)."""

    @classmethod
    def linear_description(cls, spec: Spec) -> StateSpace:
        return operating_point(spec).description

    def absolute(self, state: Array) -> Array:
        """The states in the user's units."""
        return np.asarray(self._origin + self._sizes * state)

    def scaled_state(self, values: Array) -> Array:
        """The inverse of `absolute`."""
        return np.asarray((values - self._origin) / self._sizes)

    def next_state(self, state: Array, drivers: Array) -> Local:
        following, A, B = _local(self.integrator.sample(state[None], drivers[None]), len(state))
        return Local(following[0], A[0], B[0])

    def outputs(self, state: Array, drivers: Array) -> Local:
        y, C, D = self.outputs_along(state[None], drivers[None])
        return Local(y[0], C[0], D[0])

    def outputs_along(self, states: Array, drivers: Array) -> Local:
        """`outputs` for each row of the states and the drivers."""
        return _local(self.observation(np.concatenate((states, drivers), axis=1)), states.shape[1])

    def steady_state(self, drivers: Array, state: Array) -> Array | None:
        """The steady state near `state`, or None if Newton's method finds none. What integrates stays where it is."""
        with suppress(DomainError):
            steady = self.settle(drivers, state, 1e-8)
            return steady.state if np.abs(steady.imbalance).max(initial=0) < 1e-8 else None
        return None

    def settle(self, drivers: Array, state: Array, tolerance: float) -> Steady:
        """The steady states near `state`, linearised once Newton's step is within `tolerance`."""
        with np.errstate(all="ignore"):
            return settle(self.rates_and_outputs, state, drivers, tolerance, self.integrates)

    def _scaled(self, equations: Equations, point: Point) -> Scaled:
        model = self.settings
        drivers = self.signals.drivers
        outputs = self.signals.outputs
        x, z, v = (
            ca.SX.sym(name, len(group)) for name, group in (("x", model.states), ("z", model.algebraic), ("v", drivers))
        )
        states = self._origin + self._sizes * x
        algebraic = ca.DM(point.algebraic) + ca.DM([each.size for each in model.algebraic]) * z
        f, g, y = equations.function(states, algebraic, nominals(drivers) + scales(drivers) * v)
        rates = f * self.signals.sample_time if model.time == "continuous" else f - states
        bounds = [
            self.scaled_state(np.array(side)) for side in zip(*(each.bounds for each in model.states), strict=True)
        ]
        limits = [each.scaled_limits for each in self.signals.inputs] + [(-np.inf, np.inf)] * len(
            self.signals.disturbances
        )
        lower, upper = np.hstack([bounds, np.transpose(limits)])
        return Scaled(x, z, v, rates / self._sizes, g, (y - nominals(outputs)) / scales(outputs), lower, upper)

    def _sampled(self, rates: Array) -> Array:
        """What each column of constant rates adds to the linear approximation's state in one sample."""
        seconds = self.signals.sample_time
        B = rates / seconds if self.settings.time == "continuous" else rates
        return discretise(self.description.model_copy(update={"B": B.tolist(), "D": None}), self.signals, seconds).B


def operating_point(spec: Spec) -> OperatingPoint:
    """The spec's equations, linearised. Raises SpecError."""
    assert isinstance(spec.model, EquationsModel)
    model = spec.model
    equations = compile_model(spec)
    values = {each.name: each.nominal for each in spec.signals.drivers}
    sizes = np.array([x.size for x in model.states])
    guess, algebraic = (
        np.array([each.nominal for each in group], dtype=float) for group in (model.states, model.algebraic)
    )
    change = equations.derivatives - equations.states if model.time == "discrete" else equations.derivatives
    low, high = np.array([each.bounds for each in model.states]).T
    # The guess is the steady state of equations that hold the states there.
    for steady, rates in ((True, change), (False, equations.states - guess)):
        try:
            point = steady_state(replace(equations, derivatives=rates), values, guess, algebraic)
            A, B, C, D = linearise(equations, point)
        except InputError as error:
            cause = str(error).partition(": ")[2]
            continue
        if ((low - 1e-9 * sizes <= point.states) & (point.states <= high + 1e-9 * sizes)).all():
            matrices = {"A": A * sizes / sizes[:, None], "B": B / sizes[:, None], "C": C * sizes, "D": D}
            linear = StateSpace.from_dict({"kind": "state_space", "time": model.time, **matrices})
            return OperatingPoint(equations, point, steady, linear)
    if unset := [name for name, value in ({x.name: x.nominal for x in model.states} | values).items() if not value]:
        cause += f"; the nominal value of {', '.join(unset[:10])} is 0, which is the default"
    raise SpecError(f"model.states: with every signal and state at its nominal value, {cause}")


def _sole_states(scaled: Scaled, variables: Expression) -> dict[int, int]:
    """For each output that depends on one state and nothing else: which."""
    found = {}
    for row in range(scaled.outputs.numel()):
        used = ca.jacobian_sparsity(scaled.outputs[row], variables).get_col()
        if len(used) == 1 and used[0] < scaled.x.numel():
            found[row] = int(used[0])
    return found


def _local(results: Array, order: int) -> Local:
    if not is_finite(results):
        raise DomainError
    return Local(results[:, :, 0], results[:, :, 1 : 1 + order], results[:, :, 1 + order :])
