"""Ajah and others: the sliding surface, the start-up, and what happens if the paper is followed to the letter."""

from pathlib import Path
from typing import Any

import numpy as np

from mpc_service.control.sliding import SlidingModeLaw
from mpc_service.control.stages import Stages
from mpc_service.dynamics.system import Array
from mpc_service.experiments.runner import run
from mpc_service.papers import MakeController, Outcome
from mpc_service.plants import updraft
from mpc_service.reports import figures, page
from mpc_service.reports.closed_loop import write_results
from mpc_service.reports.tables import Table, Verdict
from mpc_service.spec.loading import load_spec

EQUATION_21 = (1, -1.5, 0.8875, -0.2587, 0.0372, -0.0021)
PRINTED_REFERENCE = (700, 120, 115, 110, 105, 100)
_OURS = "updraft-sliding-mode, from the temperature alone"


def benchmark(out: Path, make_controller: MakeController) -> Outcome:
    """Run the start-up, and the paper's full-state law beside it."""
    spec = load_spec("updraft-sliding-mode")
    law = Stages(spec).law
    assert isinstance(law, SlidingModeLaw)
    surface = law.surface
    trace = run(updraft.rig(), "start-up", make_controller(spec))
    samples = len(trace.time)
    level = [updraft.SETPOINT] * len(surface)
    trajectories = {
        _OURS: trace.values["temperature"],
        "Full state, the printed reference, no disturbance": _full_state(surface, PRINTED_REFERENCE, 0, samples),
        "Full state, all references 700, no disturbance": _full_state(surface, level, 0, samples),
        "Full state, all references 700, the disturbance": _full_state(surface, level, updraft.DISTURBANCE, samples),
    }
    runs = {name: _summary(trajectory) for name, trajectory in trajectories.items()}
    coefficients = Table(
        ["Power of λ", "Ours", "Equation 21"],
        [
            [str(5 - i), f"{ours:.5f}", f"{printed:g}"]
            for i, (ours, printed) in enumerate(zip(surface[::-1], EQUATION_21, strict=True))
        ],
    )
    results = Table(
        ["Controller", "Final mean, °C", "Swing, ±K", "In 700 ±1 from sample"],
        [
            [
                name,
                f"{each['mean']:.2f}",
                f"{each['swing']:.2f}",
                Verdict(str(each["in_band_from"] or "never"), bool(each["in_band_from"])),
            ]
            for name, each in runs.items()
        ],
    )
    late = trace.time >= 30
    trend = figures.Trend(trace.time[-1])
    setpoint = trace.setpoints["temperature"][late]
    trend.band(trace.time[late], setpoint - updraft.BAND, setpoint + updraft.BAND, figures.BAND)
    trend.line(spec.name, trace.time[late], trajectories[_OURS][late], figures.colour(0))
    tables = {"The sliding surface": coefficients, "The start-up": results}
    blocks = [
        page.section(
            "Quasi-sliding motion (the paper's figure 4)",
            page.charts([page.chart("temperature", "°C", trend.figure())]),
        )
    ]
    write_results(trace, out, *blocks, *(page.section(title, page.table(each)) for title, each in tables.items()))
    return Outcome({"surface": surface[::-1].tolist(), "equation_21": EQUATION_21, "runs": runs}, tables, updraft.NOTE)


def _full_state(surface: Array, reference: Any, disturbance: float, samples: int) -> Array:
    """The paper's equation 32, which needs all six states and does not estimate the disturbance."""
    (A, B) = updraft.canonical_form()
    reference = np.array(reference)
    state = np.full(len(A), updraft.AMBIENT)
    temperatures = []
    for _ in range(samples):
        temperatures.append(state[0])
        s = surface @ (state - reference)
        move = surface @ (reference - A @ state) + updraft.ALPHA * s - updraft.BETA * np.sign(s)
        state = A @ state + B * (move + disturbance)
    return np.array(temperatures)


def _summary(temperatures: Array) -> dict[str, Any]:
    last_outside = int(np.flatnonzero(np.abs(temperatures - updraft.SETPOINT) > updraft.BAND)[-1])
    tail = temperatures[-20:]
    return {
        "mean": float(tail.mean()),
        "swing": float(np.ptp(tail) / 2),
        "in_band_from": last_outside + 1 if last_outside < len(temperatures) - len(tail) else None,
    }
