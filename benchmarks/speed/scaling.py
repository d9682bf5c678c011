"""How the cost of a step and of a design grows with the plant and the horizon."""

from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.speed import steps
from benchmarks.speed.problems import Problem, delayed_spec, random_spec
from benchmarks.speed.results import Results, spread
from mpc_service import Controller
from mpc_service.reports import figures, page

CURVES = {
    "States": {states: random_spec(states=states) for states in (16, 32, 64, 160, 320)},
    "Prediction horizon": {horizon: random_spec(horizon=horizon) for horizon in (20, 50, 100, 200)},
    "Prediction horizon, with soft bands": {
        horizon: random_spec("soft bands", 16, horizon) for horizon in (20, 50, 100, 200)
    },
    "Inputs and outputs, with dead times and P = 120": {size: delayed_spec(size, 120) for size in (2, 5, 10, 20)},
}


def measure(results: Results) -> None:
    """Ours beside the floor, which does only the arithmetic that the size demands."""
    pair, rows, charts = {name: steps.CONTENDERS[name]._replace(passes=3) for name in ("floor", "ours, DAQP")}, [], []
    for title, specs in CURVES.items():
        own: list[list[Any]] = []
        for size, spec in specs.items():
            problem = Problem(spec)
            steps.check(problem, pair, len(problem.samples))
            seconds, began = steps.race(problem, pair), perf_counter()
            Controller(problem.spec)
            design, floor = perf_counter() - began, np.median(seconds["floor"]) * 1e6
            own.append([title, size, len(problem.start), *spread(seconds["ours, DAQP"]), floor, design * 1e3])
        rows += own
        lines = [
            {
                "x": list(specs),
                "y": [row[column] for row in own],
                "name": name,
                "line": {"color": figures.colour(index)},
            }
            for index, (name, column) in enumerate((("ours", 3), ("floor", 5)))
        ]
        layout = figures.plain_layout(type="log", tickvals=list(specs))
        layout["yaxis"] |= {"type": "log", "dtick": "D2", "minorloglabels": "complete"}
        charts.append(page.chart(title, "median µs a step", {"data": lines, "layout": layout}))
    header = [
        "What grows",
        "To",
        "Filter states",
        "Median, µs",
        "99th percentile, µs",
        "The floor's median",
        "Design, ms",
    ]
    results.table("Growth", header, rows)
    legend = page.legend([("ours", figures.colour(0), "solid"), ("the floor", figures.colour(1), "solid")])
    results.blocks.append(page.section("Growth, on logarithmic axes", legend, page.charts(charts)))
