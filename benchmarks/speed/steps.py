"""One step in this process: our public `Controller.step` with each solver, beside the peers."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from benchmarks.speed.loops import Floor, OsqpLoop
from benchmarks.speed.problems import Problem, all_problems, warm_up
from benchmarks.speed.results import Results, spread
from mpc_service import Controller, Move
from mpc_service.dynamics.system import nominals, scales
from mpc_service.spec.patching import patch

_TURN = 25  # samples, after which the next contender has its turn
_PASSES = 10


class Contender(NamedTuple):
    """A way to step a controller."""

    start: Callable[[Problem], Callable[[int], Callable[[], Any]]]
    """Makes a fresh controller. That gives, for a sample, the call that is timed."""
    tolerance: float
    """How far a move may be from the floor's, in scales."""
    passes: int = _PASSES


def ours(solver: str, problem: Problem) -> Callable[[int], Callable[[], Any]]:
    """Names and the user's units in, and a whole `Move` out."""
    controller, samples = Controller(patch(problem.spec, {"controller.solver": solver})), problem.samples
    warm_up(controller, *samples[0])
    step = controller.step
    return lambda k: partial(step, samples[k][0], samples[k][1], None, samples[k][2])


def validated(problem: Problem) -> Callable[[int], Callable[[], Any]]:
    """As the manual recommends: every sensor has a valid range, and every read-back differs a little from its move."""
    spec, samples = problem.spec, problem.samples
    ranges = {
        f"outputs.{each.name}.valid_{side}": each.nominal + sign * 1e3 * each.scale
        for each in spec.outputs
        for side, sign in (("min", -1), ("max", 1))
        if each.measured
    }
    controller = Controller(patch(spec, ranges))
    warm_up(controller, *samples[0])
    read_backs = [
        {u.name: each[2][u.name] + 1e-9 * u.scale * (-1) ** k for u in spec.inputs} for k, each in enumerate(samples)
    ]
    return lambda k: partial(controller.step, samples[k][0], samples[k][1], None, read_backs[k])


def by_hand(kind: Any, problem: Problem) -> Callable[[int], Callable[[], Any]]:
    """Scaled arrays in and out."""
    step = kind(problem).step
    return lambda k: partial(step, *problem.arrays[k])


def _do_mpc(problem: Problem) -> Any:
    from benchmarks.speed.peer import DoMpc

    return DoMpc(problem)


CONTENDERS = {
    "floor": Contender(partial(by_hand, Floor), 1e-9),
    "ours, DAQP": Contender(partial(ours, "daqp"), 1e-5),
    "ours, with ranges and read-backs": Contender(validated, 1e-4),
    "ours, OSQP": Contender(partial(ours, "osqp"), 1e-4, 2),
    "ours, CasADi": Contender(partial(ours, "casadi"), 1e-5, 2),
    "OSQP loop": Contender(partial(by_hand, OsqpLoop), 5e-2, 2),
    "do-mpc": Contender(partial(by_hand, _do_mpc), 1e-2, 1),
}


def check(problem: Problem, contenders: dict[str, Contender], samples: int) -> dict[str, float]:
    """Each contender's largest distance from the floor's moves. Raises if one is past its tolerance."""
    nominal, scale = nominals(problem.spec.inputs), scales(problem.spec.inputs)

    def moves(contender: Contender) -> Any:
        call = contender.start(problem)
        answers = [call(k)() for k in range(min(samples, len(problem.samples)))]
        return np.array([(list(a.inputs.values()) - nominal) / scale if isinstance(a, Move) else a for a in answers])

    expected = moves(CONTENDERS["floor"])
    errors = {name: float(np.abs(moves(each) - expected).max()) for name, each in contenders.items()}
    if wrong := {name: error for name, error in errors.items() if not error <= contenders[name].tolerance}:
        raise AssertionError(f"{problem.spec.name}: wrong moves, so nothing is timed: {wrong}")
    return errors


def race(problem: Problem, contenders: dict[str, Contender]) -> dict[str, list[float]]:
    """The seconds of every step. The contenders take turns, so that all meet the same machine."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for done in range(_PASSES):
        calls = {name: each.start(problem) for name, each in contenders.items() if done < each.passes}
        for first in range(0, len(problem.samples), _TURN):
            for name, call in calls.items():
                for step in [call(k) for k in range(first, min(first + _TURN, len(problem.samples)))]:
                    began = perf_counter()
                    step()
                    seconds[name].append(perf_counter() - began)
    return seconds


def measure(results: Results) -> None:
    """Check and then time every contender on every problem."""
    for label, problem in all_problems().items():
        errors, seconds = check(problem, CONTENDERS, len(problem.samples)), race(problem, CONTENDERS)
        active = np.mean([bool(move.active_limits) for move in problem.moves])
        floor, own = np.median(seconds["floor"]), np.median(seconds["ours, DAQP"])
        results.table(
            f"A step: {label}, with limits at work on {active:.0%} of the steps",
            ["Contender", "Median, µs", "99th percentile, µs", "Times the floor", "Times ours", "Largest error"],
            [
                [name, *spread(each), np.median(each) / floor, np.median(each) / own, f"{errors[name]:.0e}"]
                for name, each in seconds.items()
            ],
        )
