"""The steps that cost more than the usual one: an upset past many soft limits, and economics."""

from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.speed import steps
from benchmarks.speed.problems import Problem, random_spec
from benchmarks.speed.results import Results, spread
from mpc_service import Controller, load_spec
from mpc_service.solvers import make_solver
from mpc_service.solvers.daqp import Daqp

_SIZE = 20


def limited_spec() -> dict[str, Any]:
    """20 coupled lags by 20, with dead time, P = 100 and M = 10: 200 variables and 1,940 soft limits."""
    chance = np.random.default_rng(0)
    entries = [
        {
            "output": f"y{i}",
            "input": f"u{j}",
            "num": [1.0 if i == j else 0.2 * chance.normal()],
            "den": [chance.uniform(5, 30), 1],
            "delay": 3,
        }
        for i in range(_SIZE)
        for j in range(_SIZE)
    ]
    return {
        "sample_time": 1,
        "inputs": [{"name": f"u{i}", "min": -1, "max": 1, "max_rate": 0.1} for i in range(_SIZE)],
        "outputs": [{"name": f"y{i}", "min": -0.5, "max": 0.5} for i in range(_SIZE)],
        "model": {"kind": "transfer_matrix", "time": "continuous", "entries": entries},
        "controller": {"kind": "mpc", "prediction_horizon": 100, "control_horizon": 10},
    }


def _upsets(results: Results) -> None:
    """Each from rest, beside the same controller with every soft row handed to DAQP."""
    controller, names, rows = Controller(limited_spec()), [f"y{i}" for i in range(_SIZE)], []
    qp: Any = controller._design.strategy.parts[""].law.qp  # type: ignore[attr-defined]
    rest = dict.fromkeys(names, 0.0)
    for _ in range(3):
        controller.step(rest)
    state, signs = controller._state, (-1.0) ** np.arange(_SIZE)
    for label, readings, setpoints in (
        ("Every reading 6 times its limit", dict(zip(names, 3 * signs, strict=True)), rest),
        ("Every reading twice its limit", dict(zip(names, signs, strict=True)), rest),
        ("Every setpoint twice its limit", rest, dict.fromkeys(names, 1.0)),
    ):
        seconds, moves = [], []
        for solver in (make_solver("daqp", qp.problem), Daqp(qp.problem, None)):
            qp.solver, controller._state, began = solver, state, perf_counter()
            moves.append(list(controller.step(readings, setpoints).inputs.values()))
            seconds.append(perf_counter() - began)
        rows.append([label, *seconds, seconds[1] / seconds[0], f"{np.abs(np.diff(moves, axis=0)).max():.0e}"])
    header = ["Upset", "Ours, s", "Soft rows in DAQP, s", "Ratio", "Difference in the move"]
    results.table("The worst step of a 20 x 20 controller", header, rows)


def _replaying(problem: Problem) -> steps.Contender:
    """Its own closed loop, since a controller that sees another's inputs takes them for stuck."""
    return steps.Contender(lambda _: steps.ours("daqp", problem), 0)


def _economics(results: Results) -> None:
    priced = random_spec("soft bands")
    priced["inputs"][0]["price"], priced["inputs"][1]["ideal"] = 1, 0.5
    priced["outputs"][3] |= {"weight": 0, "limit_priority": 3}
    rows = []
    for label, spec, plant in (
        ("The random plant, with bands", priced, ()),
        ("Fractionator", "fractionator", ("fractionator", "case-1")),
    ):
        plain = load_spec(spec).to_dict()
        for signal in (*plain["inputs"], *plain["outputs"]):
            signal.update(dict.fromkeys(signal.keys() & {"price", "ideal", "limit_priority", "setpoint_priority"}))
        problems = {"with": Problem(spec, *plant), "without": Problem(plain, *plant)}
        seconds = steps.race(problems["with"], {name: _replaying(each) for name, each in problems.items()})
        ratio = np.median(seconds["with"]) / np.median(seconds["without"])
        rows.append([label, *spread(seconds["with"]), *spread(seconds["without"]), ratio])
    header = [
        "Problem",
        "Median, µs",
        "99th percentile, µs",
        "Without: median, µs",
        "Without: 99th percentile, µs",
        "Ratio",
    ]
    results.table("A step with economics", header, rows)


def measure(results: Results) -> None:
    """Both tables."""
    _economics(results)
    _upsets(results)
