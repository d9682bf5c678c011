"""Al Seyab and Cao: our controllers through the ALSTOM benchmark's tests, beside the paper's results."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import track

from mpc_service.experiments.runner import ClosedLoop, run
from mpc_service.experiments.scores import Scores, score, score_output
from mpc_service.papers import MakeController, Outcome, alstom_paper, alstom_robustness
from mpc_service.papers.alstom_open_loop import open_loop_sections, prediction_errors, pulse_runs
from mpc_service.papers.alstom_report import headline_tables, report
from mpc_service.papers.alstom_robustness import other_periods, other_plants, unseen_sines, verdict
from mpc_service.plants.alstom import published
from mpc_service.plants.alstom.parameters import parameter_values, perturbed
from mpc_service.plants.alstom.scenarios import coal_quality_step, rig
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.loading import load_spec
from mpc_service.spec.schema import Spec

CONTROLLERS = (
    "alstom-pi",
    "alstom-linear",
    "alstom-wiener",
    "alstom-scheduled",
    "alstom-linear-tuned",
    "alstom-wiener-tuned",
    "alstom-best",
)
PRESSURE_TESTS = tuple(alstom_paper.TABLE_3)
NOISE = alstom_robustness.NOISE
NONLINEAR = "alstom-nonlinear"  # the search for the coal quality that it holds would take too long
MISMATCH, MISMATCHED_PLANTS = 0.1, 5

RIG = rig()
# Coal quality acts slowly and its runs are long, so they take longer steps and are checked at the samples alone.
_SLOW_RIG = replace(rig(max_step=0.25), substeps=lambda _: 1)

_Item = TypeVar("_Item")


def benchmark(out: Path, make_controller: MakeController) -> Outcome:
    """Run every controller through every scenario, and alstom-best with noise and on other plants."""
    specs = {name: load_spec(name) for name in (*CONTROLLERS, NONLINEAR)}
    traces = {
        test: {name: run(RIG, test, make_controller(spec)) for name, spec in specs.items()}
        for test in _progress([*PRESSURE_TESTS, "load-ramp"], "Pressure tests and the load ramp")
    }
    scores = {name: {test: score(runs[name]) for test, runs in traces.items()} for name in specs}
    held = {
        name: {way: coal_quality_held(specs[name], sign, make_controller) for way, sign in (("down", -1), ("up", 1))}
        for name in _progress(CONTROLLERS, "Coal quality")
    }
    plants: dict[str, dict[str, float]] = {"noise alone": {}} | {
        f"noise, and plant {seed}": perturbed(MISMATCH, seed) for seed in range(1, MISMATCHED_PLANTS + 1)
    }
    heating_value = parameter_values()["coal_heating_value"]
    for percent in (-5, 5, 10):
        plants[f"noise, and heating value {percent:+}%"] = {"coal_heating_value": heating_value * (1 + percent / 100)}
    tests = {load: pulse_runs(load, "test") for load in published.LOADS}
    results = {
        "note": RIG.note,
        "controllers": {
            name: summary(runs, scores["alstom-linear"])
            | {"coal_quality_held": held.get(name), "runs": {test: each.to_dict() for test, each in runs.items()}}
            for name, runs in scores.items()
        },
        "robustness": {
            case: robustness(specs["alstom-best"], plants[case], make_controller)
            for case in _progress(plants, "Noise and mismatch")
        },
        "short_tests": {
            case: rows
            for study in _progress((other_periods, other_plants, unseen_sines), "Other periods and plants")
            for case, rows in study(RIG, make_controller).items()
        },
        "prediction_errors": {str(load): prediction_errors(specs["alstom-wiener"], tests[load]) for load in tests},
        "published": {
            "mean_iae_ratio": alstom_paper.MEAN_IAE_RATIO,
            "table_3": alstom_paper.TABLE_3,
            "table_4": alstom_paper.TABLE_4,
        },
    }
    page = report(results, scores, traces, open_loop_sections(specs["alstom-wiener"], tests))
    (out / "report.html").write_text(page, "utf-8")
    return Outcome(results, headline_tables(results), RIG.note)


def summary(runs: Mapping[str, Scores], baseline: Mapping[str, Scores]) -> dict[str, Any]:
    """The 24 pairs of a pressure test and an output, with the paper's measure against `baseline`."""
    pairs = [(test, name) for test in PRESSURE_TESTS for name in published.OUTPUTS]
    ratios = [runs[test].outputs[name].iae / baseline[test].outputs[name].iae for test, name in pairs]
    return verdict([runs[test] for test in PRESSURE_TESTS]) | {"mean_iae_ratio": float(np.mean(ratios))}


def robustness(spec: Spec, parameters: Mapping[str, float], make_controller: MakeController) -> dict[str, Any]:
    """The pressure tests with sensor noise, on a plant with other `parameters`. Errors are in bands."""
    traces = [
        run(RIG, test.replace(noise=NOISE, start=test.start | dict(parameters)), make_controller(spec))
        for test in (RIG.scenarios[name] for name in PRESSURE_TESTS)
    ]
    settled = [
        score_output(trace, output, trace.time[-1] - 100).peak_error / published.OUTPUT_BANDS[output.name]
        for trace in traces
        if trace.scenario.name.startswith("step")
        for output in trace.outputs
    ]
    return verdict([score(trace) for trace in traces]) | {"settled_peak": max(settled)}


def coal_quality_held(spec: Spec, sign: int, make_controller: MakeController) -> int:
    """The largest step of coal quality, in whole percent of this sign, under which every output keeps its band."""
    for size in range(int(published.COAL_QUALITY_LIMIT), 0, -1):
        if _holds(coal_quality_step(sign * size), spec, make_controller):
            return sign * size
    return 0


class _OutOfBandError(Exception):
    """Ends a run whose verdict is known."""


def _holds(scenario: Scenario, spec: Spec, make_controller: MakeController) -> bool:
    loop = ClosedLoop(_SLOW_RIG, scenario, make_controller(spec))

    def check(time: float) -> None:
        if time and time % 100 == 0 and not score(loop.trace()).in_band:
            raise _OutOfBandError

    with suppress(_OutOfBandError):
        scores = score(loop.run(on_sample=check))
        return scores.in_band and not scores.violations
    return False


def _progress(items: Iterable[_Item], title: str) -> Iterable[_Item]:
    console = Console(stderr=True)
    return track(list(items), title, console=console, transient=True, disable=not console.is_terminal)
