"""QP solvers behind one interface."""

from importlib import import_module

from mpc_service.solvers.base import Problem, Solver
from mpc_service.solvers.newton import PenaltyNewton

# Each is imported only when a spec asks for it.
_ADAPTERS = {"daqp": "Daqp", "osqp": "Osqp", "casadi": "Casadi"}
_MANY_SOFT_ROWS = 250


def make_solver(name: str, problem: Problem, time_limit: float | None = None) -> Solver:
    """A workspace for `problem` in the solver called `name`."""
    adapter: type[Solver] = getattr(import_module(f"{__name__}.{name}"), _ADAPTERS[name])
    if len(problem.penalties) > _MANY_SOFT_ROWS:
        return PenaltyNewton(problem, time_limit, adapter)
    return adapter(problem, time_limit)
