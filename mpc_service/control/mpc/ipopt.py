"""Nonlinear MPC by IPOPT with exact second derivatives: the slow reference."""

from typing import Any

import casadi as ca
import numpy as np

from mpc_service.control.mpc.nonlinear import NonlinearMpc
from mpc_service.control.mpc.objective import References
from mpc_service.control.mpc.qp import RELAXED, Solution
from mpc_service.control.mpc.shooting import InitialCondition, Iterate
from mpc_service.dynamics.collocation import Radau
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.silence import silenced
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.solvers.base import OutOfTimeError, SolverError
from mpc_service.spec.schema import Spec


class IpoptMpc(NonlinearMpc):
    """The same problem and the same collocation, with the inputs, the nodes and the violations all as variables."""

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        self._limited = [row for row, each in enumerate(spec.outputs) if each.limited]
        self._problem = self._transcribe()
        with silenced():  # here, since it can take far longer than a step may
            self._solver = ca.nlpsol("mpc", "ipopt", self._problem, self._options())

    def _optimise(
        self, sample: Sample, initial: InitialCondition, references: References, guess: Iterate, cold: bool
    ) -> tuple[Iterate, Solution]:
        outputs = self._spec.outputs
        count = len(initial.applied)
        times = self.settings.move_times
        controlled = np.array([row not in sample.uncontrolled for row in range(len(outputs))])
        given = (
            *initial,
            references.outputs,
            references.targets,
            references.terminal_root,
            references.terminal_centre,
            controlled,
            np.zeros((len(guess.inputs), count + len(outputs))) if references.prices is None else references.prices,
        )
        start, lower, upper = (np.zeros(self._problem.size1_in(0)) + each for each in (0, -np.inf, np.inf))
        levels = len(times) * count
        start[: levels + guess.nodes.size] = np.r_[guess.inputs[times].ravel(), guess.nodes.ravel()]
        largest, least, most = self.input_bounds(sample, initial.applied)
        rates = np.tile(largest, len(times))
        lower[:levels] = least.ravel()
        upper[:levels] = most.ravel()

        low, high = (each[:, self._limited] for each in references.soft_bounds(self.weights_in_service(sample)))
        equations = np.zeros(self._problem.size1_out(1) - levels - low.size)
        with silenced():
            found = self._solver(
                x0=start,
                p=np.concatenate([np.ravel(each) for each in given]),
                lbx=lower,
                ubx=upper,
                lbg=np.r_[-rates, low.ravel(), equations],
                ubg=np.r_[rates, high.ravel(), equations],
            )["x"].full()[:, 0]
        if not (stats := self._solver.stats())["success"]:
            late = "Time" in stats["return_status"]
            raise OutOfTimeError if late else SolverError(f"IPOPT ended with {stats['return_status']}")

        inputs = found[:levels].reshape(-1, count)[self.move_at]
        nodes = found[levels:][: guess.nodes.size]
        violations = found[len(found) - low.size :].reshape(low.shape)
        names = {
            outputs[self._limited[column]].limit_path("max" if violations[row, column] > 0 else "min"): None
            for row, column in np.argwhere(np.abs(violations) > 1e-7)
        }
        relaxed = bool(np.abs(violations).max(initial=0) > RELAXED)
        return Iterate(inputs, nodes.reshape(guess.nodes.shape)), Solution(np.zeros(0), tuple(names), relaxed)

    def _options(self) -> dict[str, object]:
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0.0, "max_iter": 500}
        limit = {"max_wall_time": self.settings.time_limit} if self.settings.time_limit else {}
        return {"ipopt": quiet | limit, "print_time": False, "error_on_fail": False, "show_eval_warnings": False}

    def _transcribe(self) -> Any:
        """(variables, parameters) -> (cost, constraints). A column of a CasADi matrix is a row of NumPy's."""
        model = self._plant.function
        integrator = self._plant.integrator
        settings = self.settings
        (intervals, stages, order) = self._shooting.shape
        Q, R, T, *_ = self._weights
        horizon = settings.prediction_horizon
        new = ca.SX.sym
        terminal = len(self._terminal_root)
        drivers = model.size1_in(2)
        u = new("u", len(R), len(settings.move_times))
        nodes = new("x", order, intervals * stages)
        violations = new("s", len(self._limited), horizon)
        z = new("z", model.size1_in(1), intervals * stages)
        z_at_outputs = new("z", model.size1_in(1), horizon)
        state = new("x", order)
        applied = new("u", len(R))
        loads = new("d", drivers, horizon + 1)
        offsets = new("w", len(Q))
        references = new("r", len(Q), horizon)
        targets = new("t", len(R), settings.control_horizon)
        root = new("L", order + len(R), terminal)
        centre = new("c", terminal)
        controlled = new("on", len(Q))

        inputs = u[:, self.move_at.tolist()]
        moved = ca.vertcat(inputs, ca.SX(drivers - len(R), horizon))
        starts = ca.horzcat(state, nodes)
        equations = []
        for interval in range(intervals):
            own = slice(interval * stages, (interval + 1) * stages)
            sample = interval // integrator.substeps
            x = nodes[:, own]
            start = starts[:, interval * stages]
            v = loads[:, sample] + moved[:, sample]
            if isinstance(integrator, Radau):
                rates, residuals, _ = model(x, z[:, own], v)
                equations += [
                    (x - ca.repmat(start, 1, stages)) @ integrator.D.T * integrator.substeps - rates,
                    residuals,
                ]
            else:
                rates, residuals, _ = model(start, z[:, own], v)
                equations += [x - start - rates, residuals]
        per_sample = stages * integrator.substeps
        _, residuals, y = model(nodes[:, per_sample - 1 :: per_sample], z_at_outputs, loads[:, 1:] + moved)
        y = y + ca.repmat(offsets, 1, horizon)
        moves = ca.diff(ca.horzcat(applied, u), 1, 1)
        squares = (
            (controlled * Q, y - references),
            (ca.DM([self._spec.outputs[row].limit_weight for row in self._limited]), violations),
            (ca.DM(R), moves),
            (ca.DM(T), inputs[:, : settings.control_horizon] - targets),
        )
        cost = sum(ca.dot(weight, ca.sum2(each**2)) for weight, each in squares if each.numel())
        cost += ca.sumsqr(root.T @ ca.vertcat(nodes[:, -1], u[:, -1]) - centre)
        cost += ca.dot(prices := new("p", len(R) + len(Q), horizon), ca.vertcat(inputs, y))
        variables = ca.veccat(u, nodes, z, z_at_outputs, violations)
        parameters = ca.veccat(state, applied, loads, offsets, references, targets, root, centre, controlled, prices)
        constraints = ca.veccat(moves, y[self._limited, :] - violations, *equations, residuals)
        return ca.Function("nlp", [variables, parameters], [cost, ca.densify(constraints)], ["x", "p"], ["f", "g"])
