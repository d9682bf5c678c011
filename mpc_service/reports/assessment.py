"""An assessment as tables and as a page."""

import json
from collections.abc import Iterator

import numpy as np

from mpc_service.assessment.operation import Mask, Operation
from mpc_service.assessment.result import Assessment
from mpc_service.dynamics.system import Array
from mpc_service.reports import figures, page
from mpc_service.reports.page import Html
from mpc_service.reports.review import findings_table, margins_table
from mpc_service.reports.tables import Cell, Table, Verdict
from mpc_service.spec.schema import Spec


def verdict(assessment: Assessment) -> str:
    """One sentence."""
    if not (total := len(assessment.responses)):
        return "The model was not checked."
    wrong = len(assessment.suspects)
    silent = len(assessment.undetermined)
    return (
        f"Of the model's {total} {'entry' if total == 1 else 'entries'}, the log shows {wrong or 'none'} to be wrong, "
        f"bears out {total - wrong - silent or 'none'}, and leaves {silent or 'none'} undetermined."
    )


def change_lines(assessment: Assessment) -> list[str]:
    """The repair, as `retune` and the dashboard take it."""
    return [f"{path}={json.dumps(value, ensure_ascii=False)}" for path, value in assessment.changes.items()]


def usage_tables(spec: Spec, assessment: Assessment) -> tuple[Table, Table]:
    """Of the outputs and of the inputs."""

    def row(name: str) -> list[Cell]:
        own = assessment.signals[name]
        limits = ", ".join(f"{side} {share:.1%}" for side, share in own.at_limits.items())
        return [name, f"{own.in_service:.1%}", limits or None, own.earlier, own.now]

    fits = {name: None if each.fit is None else f"{each.fit:.0f}%" for name, each in assessment.signals.items()}
    outputs = [[*row(each.name), fits[each.name]] for each in spec.outputs if each.measured]
    return (
        Table(["Output", "In service", "At limits", "RMS error, first half", "Second half", "Predicted"], outputs),
        Table(
            ["Input", "In service", "At limits", "Travel per hour, first half", "Second half"],
            [row(each.name) for each in spec.inputs],
        ),
    )


def assessment_page(spec: Spec, assessment: Assessment) -> str:
    """The findings, the repair, each entry's step response and the log itself."""
    headlines: list[tuple[str, Cell]] = [
        ("in automatic", f"{assessment.automatic:.1%}"),
        ("entries wrong", Verdict(str(len(assessment.suspects)), not assessment.suspects)),
        ("entries undetermined", str(len(assessment.undetermined))),
    ]
    blocks = [page.tiles(headlines)]
    if assessment.findings:
        blocks.append(page.section("Findings", page.table(findings_table(assessment.findings))))
    if assessment.review:
        changes = Table(["Re-tune, which has not been applied"], [[each] for each in change_lines(assessment)])
        margins = [page.table(margins_table(assessment.review))] * bool(assessment.review.margins)
        blocks.append(page.section("Repair, and its margins", page.table(changes), *margins))
    if assessment.responses:
        keys = [
            ("model", figures.SETPOINT, "dashed"),
            ("log", figures.colour(0), "solid"),
            ("two standard errors", figures.tint(figures.colour(0)), "area"),
        ]
        blocks.append(page.section("Step responses", page.legend(keys), page.charts(_responses(spec, assessment))))
    blocks.append(page.section("Service and performance", *map(page.table, usage_tables(spec, assessment))))
    keys = [
        ("value", figures.colour(0), "solid"),
        ("setpoint or read-back", figures.SETPOINT, "dashed"),
        ("manual", figures.OUTAGE, "area"),
    ]
    blocks.append(page.section("The log", page.legend(keys), page.charts(_trends(spec, assessment))))
    return page.page(f"Assessment of {spec.name}", verdict(assessment), *blocks)


def _responses(spec: Spec, assessment: Assessment) -> Iterator[Html]:
    for pair, each in sorted(assessment.responses.items(), key=lambda item: item[0] not in assessment.suspects):
        time = np.arange(len(each.model)) * spec.sample_time
        trend = figures.Trend(time[-1])
        size = max(np.abs(each.model).max(), np.abs(each.data).max())
        if each.uncertainty.max() < 2 * size:
            trend.band(
                time, each.data - each.uncertainty, each.data + each.uncertainty, figures.tint(figures.colour(0))
            )
            trend.line("log", time, each.data, figures.colour(0))
        trend.line("model", time, each.model, figures.SETPOINT, dash="dash")
        wrong = pair in assessment.suspects
        remark = (
            "the log cannot tell"
            if pair in assessment.undetermined
            else Verdict("wrong" if wrong else "borne out", not wrong)
        )
        # Its time is not the log's, so it zooms alone.
        figure = trend.figure()
        figure["layout"]["xaxis"]["fixedrange"] = True
        yield page.chart(f"{pair[1]} → {pair[0]}", None, figure, remark)


def _trends(spec: Spec, assessment: Assessment) -> Iterator[Html]:
    log = assessment._operation
    manual = np.flatnonzero(np.diff(~log.automatic, prepend=False, append=False)).clip(max=len(log.time) - 1)
    signals = zip(
        (*spec.outputs, *spec.inputs), (*log.outputs, *log.commands), (*log.setpoints, *log.positions), strict=True
    )
    for signal, values, beside in signals:
        if (known := np.isfinite(values)).any():
            trend = figures.Trend(log.time[-1])
            for start, end in log.time[manual].reshape(-1, 2)[:100].tolist():
                trend.shade(start, end)
            trend.line(signal.name, *_with_gaps(log, values, known), figures.colour(0))
            if np.isfinite(beside).all() and (beside != values).any():
                trend.line(
                    "setpoint" if signal in spec.outputs else "read-back",
                    *_with_gaps(log, beside, np.isfinite(beside)),
                    figures.SETPOINT,
                    dash="dash",
                    steps=True,
                )
            yield page.chart(signal.name, signal.unit, trend.figure())


def _with_gaps(log: Operation, values: Array, known: Mask) -> tuple[Array, Array]:
    """The times and values that are known, with a NaN at each gap in the log, so that no line crosses it."""
    time = log.time[known]
    starts = log.time[list(log.bounds[1:-1])]
    places = np.searchsorted(time, starts)
    return np.insert(time, places, starts), np.insert(values[known], places, np.nan)
