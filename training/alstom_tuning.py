"""What the scripts for the gasifier's controllers share: local models, quick trials and the search."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mpc_service import Controller, Plant, Spec, load_spec
from mpc_service.dynamics.equations import Point
from mpc_service.dynamics.system import Array
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.plants.alstom import alstom_plant, equilibrium, linear_model, operating_point, published
from mpc_service.plants.equation_plant import EquationPlant
from mpc_service.plants.scenario import Scenario
from training.build_alstom_specs import MARGIN, RIG, rounded, shares

Document = dict[str, Any]
Tuning = Mapping[str, float]

SWITCHES = (30, 75)  # percent load; below 30% the model at no load did better than the one at half load
SHORT_RAMP = RIG.scenarios["load-ramp"].replace(duration=800)

local_model, steady = cache(linear_model), cache(operating_point)


def signals(load: float) -> Document:
    """The sample time and the benchmark's signals, in steady state at `load` percent."""
    nominal = {name: {"nominal": rounded(value, 10)} for name, value in steady(load).items()}
    return {
        "sample_time": published.SAMPLE_TIME,
        "inputs": [
            each.model_dump(include={"name", "unit", "min", "max", "max_rate"}) | nominal[each.name]
            for each in RIG.inputs
        ],
        "outputs": [each.model_dump(include={"name", "unit", "scale"}) | nominal[each.name] for each in RIG.outputs],
    }


def state_space(A: Array, B: Array, C: Array) -> Document:
    """A continuous model, rounded so that its file does not change with the last bits of the arithmetic."""
    matrices = {"A": A, "B": B, "C": C}
    rows = {name: [[rounded(value, 10) for value in row] for row in each] for name, each in matrices.items()}
    return {"kind": "state_space", "time": "continuous", **rows}


def scheduled(designs: Mapping[int, Document]) -> Document:
    """One document from one for each load. The setpoint of PGAS stands for the load, and no disturbance moves it."""
    own = {"name", "nominal", "weight", "limit_weight", "move_weight", "target_weight"}
    first, groups = next(iter(designs.values())), ("inputs", "outputs", "disturbances")
    edges = [{"up_to": rounded(steady(load)["PGAS"], 3)} for load in SWITCHES]
    parts = [
        {
            "name": f"load-{load}",
            **edge,
            "signals": [
                {key: value for key, value in signal.items() if key in own}
                for group in groups
                for signal in design.get(group, ())
            ],
            **{key: design[key] for key in ("controller", "estimator", "model")},
        }
        for (load, design), edge in zip(designs.items(), [*edges, {}], strict=True)
    ]
    shared = {
        group: [{key: value for key, value in signal.items() if "weight" not in key} for signal in first[group]]
        for group in groups
        if group in first
    }
    law = {"kind": "scheduled", "signal": "PGAS", "use_setpoint": True, "hysteresis": 2e4, "designs": parts}
    return {"sample_time": first["sample_time"], **shared, "controller": law}


def short_tests(load: int) -> list[Scenario]:
    """The step and sine tests without their quiet start, and cut short where little changes any more."""
    tests = []
    for shape, duration in (("step", 120), ("sine", 125 if load else 250)):
        test = RIG.scenarios[f"{shape}-{load}"]
        (change,) = test.to_dict()["disturbances"]["PSINK"]
        tests.append(test.replace(duration=duration, disturbances={"PSINK": [change | {"at": 1}]}))
    return tests


@cache
def _steady_plant(load: float, **parameters: float) -> tuple[EquationPlant, Point]:
    return alstom_plant(load, parameters, max_step=0.25), equilibrium(load, parameters)[1]


def _start(settings: Mapping[str, float], _: float) -> Plant:
    plant, point = _steady_plant(**settings)
    plant.reset(point)
    return plant


QUICK_RIG = replace(RIG, start=_start, substeps=lambda _: 2)
"""The gasifier with longer steps, for a search that runs it a thousand times."""


def trial(spec: Spec, scenarios: Sequence[Scenario]) -> tuple[Array, Array]:
    """Peak and mean absolute errors in bands; a row for each run and a column for each output."""
    return shares([score(run(QUICK_RIG, each, Controller(spec))) for each in scenarios])


@cache
def linear_errors(load: int) -> Array:
    """The mean absolute errors of alstom-linear in the short tests."""
    return trial(load_spec("alstom-linear"), short_tests(load))[1]


def excess(peaks: Array) -> Array:
    """How far each peak is past the margin, in bands."""
    return (peaks - MARGIN).clip(0)


def search(cost: Callable[[Tuning], float], start: Tuning, trials: int, spread: float = 0.3) -> Tuning:
    """The best of so many trials of CMA-ES. It scales each value, at first by about `spread` decades."""
    import cma

    def tuning(logs: Array) -> Tuning:
        return {name: rounded(value * 10**log, 3) for (name, value), log in zip(start.items(), logs, strict=True)}

    options = {"seed": 1, "maxfevals": trials, "bounds": [-1.5, 1.5], "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(len(start)), spread, options)
    strategy.optimize(lambda logs: cost(tuning(logs)))
    return tuning(strategy.result.xbest)
