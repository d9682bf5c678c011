"""The nonlinear MPC's problem in do-mpc and in Fatrop. Each takes the place of our optimiser, and of nothing else."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.speed.peer import do_mpc  # type: ignore[attr-defined]
from mpc_service.control.mpc.nonlinear import NonlinearMpc
from mpc_service.control.mpc.objective import References
from mpc_service.control.mpc.qp import Solution, weights
from mpc_service.control.mpc.shooting import InitialCondition, Iterate
from mpc_service.control.strategy import make_strategy
from mpc_service.dynamics.collocation import Radau
from mpc_service.dynamics.equations import Expression
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec

TOLERANCE = 1e-4  # the interior-point solvers' default of 1e-8 would buy digits that ours does not
_Bounded = tuple[Expression, Any, Any]  # with its lower and upper bounds


class ControlProblem:
    """A spec's optimal control problem in scaled variables, with a move at every sample and the sample as unit of time.

    Its parameters p are the disturbances, the outputs' offsets, their references and setpoints, and the inputs' target.
    """

    def __init__(self, spec: Spec, stiff: bool) -> None:
        assert isinstance(spec.controller, Mpc)
        (stages,) = make_strategy(spec).parts.values()
        assert stages.estimator
        plant, inputs, outputs = stages.estimator.model.plant, spec.inputs, spec.outputs  # with the estimator's loads
        assert isinstance(plant, NonlinearModel)
        assert isinstance(plant.integrator, Radau)
        self.radau, self.stiff, self._function = plant.integrator, stiff, plant.function
        self.horizon, self.states, self.inputs = spec.controller.prediction_horizon, len(plant.guess), len(inputs)
        self._parts = np.cumsum([0, plant.function.size1_in(2), *[len(outputs)] * 3, len(inputs)]).tolist()
        self.parameters = self._parts[-1]
        self.Q, self.R, self.T = weights(spec.signals)
        self._soft = [row for row, each in enumerate(outputs) if each.limited]
        self._banded = ca.DM([each.band is not None for each in outputs])
        self.penalties = np.array([outputs[row].limit_weight for row in self._soft])
        self.soft_limits = np.array([outputs[row].scaled_limits for row in self._soft]).T
        self.limits = np.array([each.scaled_limits for each in inputs]).T
        self.reach = np.array([(each.max_rate or np.inf) * spec.sample_time / each.scale for each in inputs])

    def rates(self, x: Expression, u: Expression, p: Expression) -> Expression:
        """dx/dt."""
        loads = ca.vertsplit(p, self._parts)[0]
        return self._function(x, [], loads + ca.vertcat(u, ca.DM.zeros(loads.numel() - self.inputs)))[0]

    def errors(self, x: Expression, p: Expression) -> Expression:
        """y - r."""
        loads, offsets, references, *_ = ca.vertsplit(p, self._parts)
        return self._function(x, [], loads)[2] + offsets - references

    def limited(self, x: Expression, p: Expression) -> Expression:
        """What the soft limits bound."""
        _, _, references, setpoints, _ = ca.vertsplit(p, self._parts)
        return (self.errors(x, p) + references - self._banded * setpoints)[self._soft]

    def off_target(self, u: Expression, p: Expression) -> Expression:
        """u - u_t."""
        return u - ca.vertsplit(p, self._parts)[-1]

    def runge_kutta(self, x: Expression, u: Expression, p: Expression) -> Expression:
        """The next state by one classical step, which is cheaper than collocation where the plant is not stiff."""
        k1 = self.rates(x, u, p)
        k2 = self.rates(x + k1 / 2, u, p)
        k3 = self.rates(x + k2 / 2, u, p)
        return x + (k1 + 2 * k2 + 2 * k3 + self.rates(x + k3, u, p)) / 6


class Peer(ABC):
    """Another library's solver, built once."""

    def __init__(self, problem: ControlProblem) -> None:
        self.problem = problem
        self.seconds: dict[str, list[float]] = defaultdict(list)
        """Of each call, and of any named part of it."""

    @abstractmethod
    def start(self, x: Array, u: Array) -> None:
        """Forget the last solution, and guess that everything stays."""

    @abstractmethod
    def solve(self, x: Array, u: Array, p: Array) -> Array:
        """The next inputs, from the state, the applied inputs and the parameters."""

    @contextmanager
    def timed(self, part: str = "") -> Iterator[None]:
        """Add the block's time to `seconds`."""
        began = perf_counter()
        yield
        self.seconds[part].append(perf_counter() - began)


class PeerLaw(NonlinearMpc):
    """Hands a peer our filter's estimate and our target, so that all solve one problem. Only the peer is timed."""

    def __init__(self, peer: Peer, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        self._peer = peer

    def _optimise(
        self, sample: Sample, initial: InitialCondition, references: References, guess: Iterate, cold: bool
    ) -> tuple[Iterate, Solution]:
        x, u, loads, offsets = initial
        p = np.concatenate((loads[-1], offsets, references.outputs[0], references.setpoints[0], references.targets[0]))
        if cold:
            self._peer.start(x, u)
        with self._peer.timed():
            inputs = self._peer.solve(x, u, p)
        return guess._replace(inputs=np.tile(inputs, (len(guess.inputs), 1))), Solution(np.zeros(0))


class DoMpc(Peer):
    """Its own Radau collocation, with our number of stages, and IPOPT started from the last primal and dual values."""

    def __init__(self, problem: ControlProblem) -> None:
        super().__init__(problem)
        model = do_mpc.model.Model("continuous")
        x, p = model.set_variable("_x", "x", problem.states), model.set_variable("_p", "p", problem.parameters)
        u, slack = model.set_variable("_u", "u", problem.inputs), model.set_variable("_u", "s", len(problem.penalties))
        model.set_rhs("x", problem.rates(x, u, p))
        model.set_expression("errors", squares(problem.Q, problem.errors(x, p)))
        model.set_expression("rest", squares(problem.T, problem.off_target(u, p)) + squares(problem.penalties, slack))
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        warm = {"warm_start_init_point": "yes", "mu_init": TOLERANCE, "tol": TOLERANCE}
        mpc.set_param(
            n_horizon=problem.horizon,
            t_step=1,
            collocation_deg=problem.radau.stages,
            collocation_ni=problem.radau.substeps,
            store_lagr_multiplier=False,
            nlpsol_opts={f"ipopt.{name}": value for name, value in warm.items()},
        )
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=model.aux["errors"] + model.aux["rest"], mterm=model.aux["errors"])
        mpc.set_rterm(u=problem.R[:, None])
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = problem.limits
        self._parameters = mpc.get_p_template(1)
        mpc.set_p_fun(lambda _: self._parameters)
        mpc.prepare_nlp()
        # It has no rate limits, and its own soft limits have a linear penalty.
        levels = [mpc.opt_p["_u_prev", "u"], *mpc.opt_x["_u", :, 0, "u"]]
        for k in range(problem.horizon):
            limited = problem.limited(mpc.opt_x["_x", k + 1, 0, -1], mpc.opt_p["_p", 0])
            rows = [(limited - mpc.opt_x["_u", k, 0, "s"], *problem.soft_limits)]
            if np.isfinite(problem.reach).any():
                rows.append((levels[k + 1] - levels[k], -problem.reach, problem.reach))
            for row, lower, upper in rows:
                mpc.nlp_cons.append(row)
                mpc.nlp_cons_lb.append(lower)
                mpc.nlp_cons_ub.append(upper)
        mpc.create_nlp()

    def start(self, x: Array, u: Array) -> None:
        self._mpc.x0, self._mpc.u0["u"] = x, u
        self._mpc.set_initial_guess()

    def solve(self, x: Array, u: Array, p: Array) -> Array:
        self._parameters.master, self._mpc.u0["u"] = ca.DM(p), u
        inputs: Array = self._mpc.make_step(x)[: len(u), 0]
        assert self._mpc.solver_stats["success"]
        return inputs


class Fatrop(Peer):
    """Multiple shooting through CasADi, started from the last solution, one sample on.

    A stage's state is (x, the last inputs). Its controls are the inputs, the violations, and any collocation nodes.
    """

    def __init__(self, problem: ControlProblem) -> None:
        super().__init__(problem)
        new, order, radau = ca.SX.sym, problem.states, problem.radau
        self._nodes = radau.stages * radau.substeps if problem.stiff else 0
        p, first = new("p", problem.parameters), new("first", order + problem.inputs)
        states = [new("x", first.numel()) for _ in range(problem.horizon + 1)]
        cost = 0
        variables: list[_Bounded] = []
        rows: list[_Bounded] = []
        for k, state in enumerate(states):
            x, last = state[:order], state[order:]
            u, slack, nodes = new("u", problem.inputs), new("s", len(problem.penalties)), new("X", order, self._nodes)
            variables += [(state, -np.inf, np.inf), (slack, -np.inf, np.inf)]
            cost += squares(problem.Q, problem.errors(x, p)) + squares(problem.penalties, slack)
            if k < problem.horizon:
                variables += [(u, *problem.limits), (ca.vec(nodes), -np.inf, np.inf)]
                cost += squares(problem.R, u - last) + squares(problem.T, problem.off_target(u, p))
                following = nodes[:, -1] if problem.stiff else problem.runge_kutta(x, u, p)
                rows.append((states[k + 1] - ca.vertcat(following, u), 0, 0))
                if problem.stiff:
                    rows.append((self._collocation(x, nodes, u, p), 0, 0))
                if np.isfinite(problem.reach).any():
                    rows.append((u - last, -problem.reach, problem.reach))
            rows.append((problem.limited(x, p) - slack, *problem.soft_limits) if k else (state - first, 0, 0))
        (w, lbx, ubx), (g, lbg, ubg) = _stacked(variables), _stacked(rows)
        options = {
            "structure_detection": "auto",
            "equality": (lbg == ubg).tolist(),
            "print_time": False,
            "error_on_fail": True,
            "oracle_options": {"cse": True},
            "fatrop": {"print_level": 0, "tol": TOLERANCE, "mu_init": TOLERANCE},
        }
        self._solver = ca.nlpsol("fatrop", "fatrop", {"x": w, "p": ca.vertcat(first, p), "f": cost, "g": g}, options)
        self._bounds = {"lbx": ca.DM(lbx), "ubx": ca.DM(ubx), "lbg": ca.DM(lbg), "ubg": ca.DM(ubg)}
        self._inputs_at = first.numel() + len(problem.penalties)
        self._stage = self._inputs_at + problem.inputs + order * self._nodes

    def start(self, x: Array, u: Array) -> None:
        stage = np.r_[x, u, 0 * self.problem.penalties, u, np.tile(x, self._nodes)]
        self._guess = np.r_[np.tile(stage, self.problem.horizon), stage[: self._inputs_at]]

    def solve(self, x: Array, u: Array, p: Array) -> Array:
        found: Array = self._solver(x0=self._guess, p=np.concatenate((x, u, p)), **self._bounds)["x"].full()[:, 0]
        self._guess = np.concatenate((found[self._stage :], found[-self._stage :]))
        return found[self._inputs_at :][: len(u)]

    def _collocation(self, x: Expression, nodes: Expression, u: Expression, p: Expression) -> Expression:
        radau, equations = self.problem.radau, []
        for own in ca.horzsplit(nodes, radau.stages):
            rates = ca.horzcat(*(self.problem.rates(node, u, p) for node in ca.horzsplit(own)))
            equations.append((own - ca.repmat(x, 1, radau.stages)) @ radau.D.T * radau.substeps - rates)
            x = own[:, -1]
        return ca.veccat(*equations)


def squares(weights: Array, values: Expression) -> Expression:
    """The weighted sum of squares."""
    return ca.dot(ca.DM(weights), values**2)


def _stacked(bounded: list[_Bounded]) -> tuple[Expression, Array, Array]:
    """The expressions, the lower bounds and the upper bounds, each end to end."""
    lower, upper = (np.concatenate([np.broadcast_to(each[i], each[0].numel()) for each in bounded]) for i in (1, 2))
    return ca.vertcat(*(each[0] for each in bounded)), lower, upper
