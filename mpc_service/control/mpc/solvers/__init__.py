"""QP solvers behind one interface."""

from importlib import import_module

from mpc_service.control.mpc.solvers.base import Problem, Solver

# Each is imported only when a spec asks for it.
_ADAPTERS = {"daqp": "Daqp", "osqp": "Osqp", "casadi": "Casadi"}


def make_solver(name: str, problem: Problem, time_limit: float | None = None) -> Solver:
    """A workspace for `problem` in the solver called `name`."""
    adapter: type[Solver] = getattr(import_module(f"{__name__}.{name}"), _ADAPTERS[name])
    return adapter(problem, time_limit)
