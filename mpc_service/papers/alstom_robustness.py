"""The gasifier away from the benchmark's tests: other periods of the sine, noisy sensors and other parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import Scores, score
from mpc_service.papers import MakeController
from mpc_service.plants.alstom import published
from mpc_service.plants.alstom.parameters import parameter_values, perturbed
from mpc_service.plants.alstom.scenarios import PRESSURE_SINE, PRESSURE_STEP
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.reports.tables import Cell, Table, Verdict

NOISE = {name: 0.02 * band for name, band in published.OUTPUT_BANDS.items()}
BASELINE = "alstom-linear"
COMPARED = ("alstom-best", "alstom-nonlinear")
PERIODS = (12.5, 25, 50, 100)  # s
TWINS = ("alstom-wiener-tuned", "alstom-linear-tuned")
UNSEEN_LOADS = (10, 35, 65, 90)
UNSEEN_PERIODS = (12.5, 18, 30, 50, 75, 100)
# A nonlinear step is dear, so these tests are short. Their disturbances begin at 10 s.
ONSET, DURATION = 10, 110

Rows = dict[str, dict[str, dict[str, Any]]]
"""By case, and then by controller."""


def other_periods(rig: Rig, make_controller: MakeController) -> Rows:
    """The sine at each load, for each of the periods."""
    return {
        f"sines of {period:g} s": compare(rig, _tests(rig, PRESSURE_SINE | {"period": period}), make_controller)
        for period in PERIODS
    }


def noisy_sine(load: float, period: float, onset: float = 10, duration: float = 310, seed: int = 0) -> Scenario:
    """The sine test at any load and period, with noise of 1% of each band."""
    noise = {name: 0.01 * band for name, band in published.OUTPUT_BANDS.items()}
    sine = PRESSURE_SINE | {"at": onset, "period": period}
    return Scenario.from_dict(
        {"duration": duration, "start": {"load": load}, "noise": noise, "seed": seed, "disturbances": {"PSINK": [sine]}}
    )


def unseen_sines(rig: Rig, make_controller: MakeController) -> Rows:
    """The tuned Wiener controller and its twin, at loads and periods and with noise that their search never saw."""
    return {
        f"noisy sines of {period:g} s at other loads": compare(
            rig, [noisy_sine(load, period, seed=1) for load in UNSEEN_LOADS], make_controller, TWINS
        )
        for period in UNSEEN_PERIODS
    }


def other_plants(rig: Rig, make_controller: MakeController) -> Rows:
    """The step and the sine at each load with sensor noise, for each of the plants."""
    tests = _tests(rig, PRESSURE_STEP) + _tests(rig, PRESSURE_SINE)
    return {
        case: compare(rig, [each.replace(noise=NOISE, start=each.start | changes) for each in tests], make_controller)
        for case, changes in plants().items()
    }


def plants() -> dict[str, dict[str, float]]:
    """The parameters that differ from the model's. The heating value's lower bound allows only 5% less."""
    less, more = ({"coal_heating_value": share * parameter_values()["coal_heating_value"]} for share in (0.95, 1.1))
    return {
        "noise alone": {},
        "noise, heating value +10%": more,
        "noise, plant 1, heating value +10%": perturbed(0.1, 1) | more,
        "noise, plant 2": perturbed(0.1, 2),
        "noise, plant 3, heating value -5%": perturbed(0.1, 3) | less,
    }


def compare(
    rig: Rig, tests: Sequence[Scenario], make_controller: MakeController, compared: Sequence[str] = COMPARED
) -> dict[str, dict[str, Any]]:
    """Each compared controller's verdict, with its mean IAE ratio to the baseline in the same tests."""
    runs = {name: [score(run(rig, test, make_controller(name))) for test in tests] for name in (BASELINE, *compared)}
    errors = {name: np.array([[y.iae for y in test.outputs.values()] for test in each]) for name, each in runs.items()}
    return {
        name: verdict(runs[name]) | {"mean_iae_ratio": float(np.mean(errors[name] / errors[BASELINE]))}
        for name in compared
    }


def verdict(runs: Sequence[Scores]) -> dict[str, Any]:
    """How the pairs of a run and an output kept their bands. Peaks are in bands."""
    outputs = [(published.OUTPUT_BANDS[name], each) for run in runs for name, each in run.outputs.items()]
    return {
        "pairs": len(outputs),
        "pairs_in_band": sum(bool(each.in_band) for _, each in outputs),
        "worst_peak": max(each.peak_error / band for band, each in outputs),
        "violations": sum(run.violations for run in runs),
        "fallbacks": sum(run.statuses.get("fallback", 0) for run in runs),
    }


def table(results: Rows) -> Table:
    """A line for each case and controller."""
    rows: list[list[Cell]] = [
        [
            case,
            name.removeprefix("alstom-"),
            f"{each['pairs_in_band']} of {each['pairs']}",
            Verdict(f"{each['worst_peak']:.2f}", each["worst_peak"] <= 1),
            str(each["violations"]),
            f"{each['mean_iae_ratio']:.2f}",
        ]
        for case, controllers in results.items()
        for name, each in controllers.items()
    ]
    return Table(["Case", "Controller", "Pairs in band", "Worst peak", "Limits broken", "IAE ratio"], rows, labels=2)


def _tests(rig: Rig, change: Mapping[str, Any]) -> list[Scenario]:
    disturbances = {"PSINK": [{**change, "at": ONSET}]}
    return [
        rig.scenarios[f"step-{load}"].replace(duration=DURATION, disturbances=disturbances) for load in published.LOADS
    ]
