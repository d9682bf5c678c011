"""An identification as tables and as a page."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.system import Array
from mpc_service.identification.pipeline import TRIAL_SHARE
from mpc_service.identification.result import FreeRun, Identification
from mpc_service.reports import figures, page
from mpc_service.reports.page import Html
from mpc_service.reports.tables import Cell, Table, Verdict
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal

_MEASURED, _MODEL, _DRIVER, _BASELINE = "#98a2b3", figures.colour(0), figures.colour(1), figures.colour(3)


def summary(result: Identification) -> dict[str, Any]:
    """Plain data."""
    return {
        "fits": {name: asdict(fit) for name, fit in result.fits.items()},
        "validated_on": result.validated_on,
        "gains": [asdict(each) for each in result.gains],
        "warnings": [asdict(each) for each in result.warnings],
        "notes": list(result.notes),
        "valid_ranges": {name: list(each) for name, each in result.valid_ranges.items()},
    }


def fit_table(result: Identification) -> Table:
    """The fit on the training data, and on data which the fit never saw, beside the baselines' there."""
    unseen = "validation log" if _separate(result) else f"last {1 - TRIAL_SHARE:.0%}, by a trial fit"
    rows = [
        [name, fit.method, *map(_percent, (fit.training, fit.validation, *map(fit.baselines.get, ("ARX", "subspace"))))]
        for name, fit in result.fits.items()
    ]
    header = ["Output", "Fitted by", "Training fit", f"Unseen fit ({unseen})", "ARX baseline", "Subspace baseline"]
    return Table(header, rows, labels=2)


def range_table(result: Identification) -> Table:
    """What each signal covered in the log, and the suggested valid range."""
    record = result._runs[0].record
    rows = [
        [name, *(f"{each:.6g}" for each in (np.nanmin(values), np.nanmax(values), *valid))]
        for (name, valid), values in zip(result.valid_ranges.items(), (*record.drivers, *record.outputs), strict=True)
    ]
    return Table(["Signal", "Lowest in the log", "Highest", "Suggested valid_min", "Suggested valid_max"], rows)


def gain_table(result: Identification) -> Table:
    """Each pair's gain and dynamics."""
    rows: list[list[Cell]] = [
        [
            each.output,
            each.input,
            f"{each.gain:.4g}{' per s' * each.integrating}" if each.gain else "none found",
            f"±{each.uncertainty:.2g}" if each.uncertainty else None,
            each.order or None,
            each.time_constant,
            None if each.delay is None else round(each.delay, 2),
            Verdict("poorly" if each.poorly_determined else "well", not each.poorly_determined)
            if each.gain or each.poorly_determined
            else None,
        ]
        for each in result.gains
    ]
    header = ["Output", "Input", "Gain", "Uncertainty", "Order", "Time constant (s)", "Dead time (s)", "Determined"]
    return Table(header, rows, labels=2)


def identification_page(result: Identification, source: str) -> str:
    """The fits and warnings, each free run against its log, and the model's step responses."""
    spec = result.spec
    (training, unseen) = result._runs
    blocks = [page.section("Fit of a free run", page.table(fit_table(result)))]
    if result.warnings:
        rows = [[each.check, each.message, each.remedy] for each in result.warnings]
        blocks.append(page.section("Warnings", page.table(Table(["Check", "Finding", "Remedy"], rows, labels=3))))
    lines = [("log", _MEASURED, "solid"), ("model", _MODEL, "solid"), ("the better baseline", _BASELINE, "dotted")]
    blocks.append(page.legend([*lines, ("input", _DRIVER, "solid")]))
    title = "the validation log" if _separate(result) else "a trial model, fitted to the grey part alone"
    for heading, run, kind in (
        ("Training data", training, "training"),
        (f"Unseen data: {title}", unseen, "validation"),
    ):
        fits = list(result.fits.values())
        remarks = [f"fit {_percent(getattr(fit, kind))}" for fit in fits]
        for row, (method, _) in run.baseline.items():
            remarks[row] += f", {method} {_percent(fits[row].baselines[method])}"
        blocks.append(page.section(heading, page.charts(_trends(spec, run, remarks))))
    blocks.append(page.section("The linear model", page.table(gain_table(result)), page.charts(_steps(spec))))
    advice = (
        "These are not in the spec. Check them against the instruments' ranges, and against start-up and shut-down."
    )
    blocks.append(page.section("Valid ranges", page.tag("p", advice), page.table(range_table(result))))
    if result.notes:
        blocks.append(page.section("Notes", page.table(Table(["Note"], [[each] for each in result.notes]))))
    record = training.record
    words = f"{len(record.time):,} samples of {source}, {record.interval:g} s apart. The controller steps every "
    return page.page(f"Identification of {spec.name}", f"{words}{spec.sample_time:g} s.", *blocks)


def _separate(result: Identification) -> bool:
    return not result._runs[1].first


def _percent(fit: float | None) -> str:
    return "not known" if fit is None else f"{fit:.1f}%"


def _unit(signal: Signal) -> str | None:
    return None if signal.name.endswith((f"({signal.unit})", f"[{signal.unit}]")) else signal.unit


def _trends(spec: Spec, run: FreeRun, remarks: list[str]) -> Iterator[Html]:
    record = run.record
    time = record.time - record.time[0]

    def chart(*lines: tuple[str, Array, str]) -> dict[str, Any]:
        trend = figures.Trend(time[-1])
        if run.first:
            trend.shade(0, time[run.first])
        for stop in record.bounds[1:-1]:
            trend.mark(time[stop], "")
        for name, values, colour in lines:
            known = np.isfinite(values)
            dash = "dot" if colour == _BASELINE else "solid"
            trend.line(name, time[known], values[known], colour, dash=dash, steps=colour == _DRIVER)
        return trend.figure()

    for row, (signal, remark) in enumerate(zip(spec.outputs, remarks, strict=True)):
        baseline = [(*run.baseline[row], _BASELINE)] if row in run.baseline else []
        figure = chart(("log", record.outputs[row], _MEASURED), *baseline, ("model", run.model[row], _MODEL))
        yield page.chart(signal.name, _unit(signal), figure, remark)
    for driver, values in zip(spec.signals.drivers, record.drivers, strict=True):
        yield page.chart(driver.name, _unit(driver), chart((driver.name, values, _DRIVER)))


def _steps(spec: Spec) -> Iterator[Html]:
    system = discretise(linear_description(spec), spec.signals, spec.sample_time)
    samples = 2 * spec.lookahead
    responses = system.step_response(system.observability(samples))
    time = np.arange(samples + 1) * spec.sample_time
    pairs = np.argwhere(np.abs(responses).max(axis=0) > 0)
    for row, column in pairs[:24].tolist():
        trend = figures.Trend(time[-1])
        trend.line("model", time, responses[:, row, column], _MODEL)
        yield page.chart(
            spec.outputs[row].name, f"after a unit step in {spec.signals.drivers[column].name}", trend.figure()
        )
