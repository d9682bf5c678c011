"""Prett and Morari: the fractionator's five cases against each true plant's optimum, and again with two faults."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from mpc_service.dynamics.system import Array
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.experiments.trace import Trace
from mpc_service.papers import MakeController, Outcome
from mpc_service.plants import fractionator as plant
from mpc_service.plants.fractionator import CASES, INPUTS, LIMIT, MINUTE, TOLERANCE, Case
from mpc_service.plants.scenario import Scenario
from mpc_service.reports import page
from mpc_service.reports.closed_loop import overlay, write_results
from mpc_service.reports.tables import Cell, Table, Verdict

END_POINTS = ("top_end_point", "side_end_point")
HEALTHY, LATE = "healthy", "struck at the optimum"
FAULTS: dict[str, Mapping[str, object]] = {
    HEALTHY: {},
    "side draw stuck": {"faults": [{"kind": "stick", "signal": "side_draw"}]},
    "top analyser lost": {"outages": [{"sensor": "top_end_point", "at": 0}]},
}
"""Each lasts from the start."""
_TAIL = 200 * MINUTE
_LEAD = 600 * MINUTE


@dataclass(frozen=True)
class Result:
    """One run, by the plant's true values. Times are in minutes from the duties' step, and None is never."""

    end_points: list[float]
    """At the end."""
    inputs: list[float]
    """Their positions at the end."""
    optimum: list[float]
    """The inputs with the least duty on the true, healthy plant."""
    end_points_settle: float | None
    optimum_reached: float | None
    excursion: float
    """The furthest that any output went past a limit."""
    swing: float
    """The widest range of any input or controlled output over the last 200 minutes."""
    violations: int
    """Moves that broke an input's limit or rate."""
    health: list[str]
    given_up: dict[str, float]
    """As the last move has it."""


def benchmark(out: Path, make_controller: MakeController) -> Outcome:
    """Run the catalogue's controller through every case, healthy, with each fault, and struck later."""
    rig = plant.rig()
    traces = {
        fault: {
            name: run(rig, rig.scenario(name).replace(**changes), make_controller("fractionator")) for name in CASES
        }
        for fault, changes in FAULTS.items()
    }
    traces[LATE] = {name: run(rig, later(rig.scenario(name)), make_controller("fractionator")) for name in CASES}
    results = {
        fault: {name: measure(trace, CASES[name]) for name, trace in runs.items()} for fault, runs in traces.items()
    }
    tables = {
        "The five cases": _healthy_table(results[HEALTHY]),
        "The same, but the duties step when the plant is at its optimum": _healthy_table(results[LATE]),
        "With a fault from the start": _fault_table({key: results[key] for key in FAULTS if key != HEALTHY}),
    }
    blocks = [page.section(title, page.table(each)) for title, each in tables.items()]
    first, *others = (
        (f"{name}, {fault}", trace)
        for fault, runs in traces.items()
        for name, trace in runs.items()
        if fault == HEALTHY or name == "case-2"
    )
    for title, trace in others:
        outputs = [each for each in trace.outputs if each.name in trace.controlled]
        blocks.append(page.section(title, *overlay([trace], outputs)))
    write_results(first[1], out, *blocks)
    plain = {fault: {name: asdict(each) for name, each in runs.items()} for fault, runs in results.items()}
    return Outcome(plain, tables, f"{plant.NOTE} The controller was tuned on the five healthy cases.")


def later(scenario: Scenario) -> Scenario:
    """With steps that wait until the undisturbed plant rests at its optimum, close to the bottoms limit."""
    steps = {name: [step.model_copy(update={"at": _LEAD})] for name, (step,) in scenario.disturbances.items()}
    return scenario.replace(disturbances=steps, duration=scenario.duration + _LEAD)


def optimum(case: Case) -> Array:
    """The inputs with the least bottoms duty that hold both end points at 0 on the true plant, by HiGHS."""
    nominal, uncertainty = np.array([plant.CHANNELS[name] for name in plant.GOALS]).transpose(2, 0, 1)[:2]
    gains, loads = np.hsplit(nominal + uncertainty * case.errors, [len(INPUTS)])
    offsets = loads @ case.steps
    # gains u + offsets is 0 for the end points, and at least -LIMIT for the bottoms temperature.
    solution = linprog([0, 0, 1], -gains[2:], LIMIT + offsets[2:], gains[:2], -offsets[:2], (-LIMIT, LIMIT))
    return np.asarray(solution.x)


def measure(trace: Trace, case: Case) -> Result:
    """How a run compares with the optimum of its case."""
    best = optimum(case)
    values = trace.values
    end_points = np.array([values[name] for name in END_POINTS])
    stuck = {name: np.repeat(each, trace.substeps)[: len(trace.time)] for name, each in trace.positions.items()}
    inputs = np.array([stuck.get(name, values[name]) for name in INPUTS])
    moving = np.vstack([end_points, values["bottoms_temperature"], inputs])[:, trace.time >= trace.time[-1] - _TAIL]
    past = max(np.abs(values["top_end_point"]).max(), -values["bottoms_temperature"].min()) - LIMIT
    last = trace.time[-1] - 1.5 * trace.sample_time
    since = trace.time - max(step.at for step, *_ in trace.scenario.disturbances.values())
    return Result(
        end_points=end_points[:, -1].tolist(),
        inputs=inputs[:, -1].tolist(),
        optimum=best.tolist(),
        end_points_settle=_settling(since, end_points),
        optimum_reached=_settling(since, np.vstack([end_points, inputs - best[:, None]])),
        excursion=max(float(past), 0),
        swing=float(np.ptp(moving, axis=1).max()),
        violations=score(trace).violations,
        health=[f"{s.signal} {s.reason}" for s in trace.health if s.time + s.samples * trace.sample_time > last],
        given_up=trace.economics.given_up if trace.economics else {},
    )


def _settling(time: Array, errors: Array) -> float | None:
    """The minute from which every error stays within the tolerance."""
    outside = np.flatnonzero(np.abs(errors).max(axis=0) > TOLERANCE)
    first = outside[-1] + 1 if len(outside) else 0
    return float(time[first]) / MINUTE if first < len(time) else None


def _healthy_table(results: Mapping[str, Result]) -> Table:
    def minutes(time: float | None) -> Cell:
        return Verdict("never" if time is None else f"{time:.0f}", time is not None)

    header = ["Case", "Duty", "Least duty", "End points off", "Inputs off", "Settled, min", "Optimal, min", "Excursion"]
    rows: list[list[Cell]] = [
        [
            name,
            *(f"{inputs[-1]:.4f}" for inputs in (each.inputs, each.optimum)),
            *(f"{np.abs(off).max():.1e}" for off in (each.end_points, np.subtract(each.inputs, each.optimum))),
            minutes(each.end_points_settle),
            minutes(each.optimum_reached),
            f"{each.excursion:.4f}",
        ]
        for name, each in results.items()
    ]
    return Table(header, rows)


def _fault_table(results: Mapping[str, Mapping[str, Result]]) -> Table:
    header = ["Fault", "Case", "Unhealthy", "Given up", "Top", "Side", "Excursion", "Last swing"]
    rows: list[list[Cell]] = [
        [
            fault,
            name,
            "\n".join(each.health) or None,
            "\n".join(f"{path.partition('.')[2]} by {miss:.3f}" for path, miss in each.given_up.items()) or None,
            *(f"{value:z.3f}" for value in (*each.end_points, each.excursion)),
            Verdict(f"{each.swing:.4f}", each.swing <= TOLERANCE),
        ]
        for fault, runs in results.items()
        for name, each in runs.items()
    ]
    return Table(header, rows, 4)
