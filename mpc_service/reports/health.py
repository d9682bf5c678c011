"""Faults, and what the controller made of them, in the report of a run."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc_service.experiments.trace import Spell, Trace
from mpc_service.plants.faults import OutOfService, ValveFault
from mpc_service.reports import figures, page
from mpc_service.reports.figures import Trend
from mpc_service.reports.page import Html
from mpc_service.reports.tables import Cell, Table, number

_SHADED = 200  # spells of one signal, the longest first


def keys(traces: Sequence[Trace]) -> Iterator[tuple[str, str, str]]:
    """What the legend needs for `shade` and `draw_faults`."""
    if len(traces) == 1:
        if traces[0].health:
            yield "found unhealthy", figures.UNHEALTHY, "area"
        if traces[0].readings:
            yield "faulty sensor's readings", figures.FAULTY, "dotted"
        if traces[0].positions:
            yield "faulty valve's position", figures.TRUTH, "dashed"


def shade(trend: Trend, traces: Sequence[Trace], name: str) -> None:
    """When a signal was unhealthy. Several runs would differ, so they are left to the table."""
    if len(traces) == 1:
        spells = sorted((each for each in traces[0].health if each.signal == name), key=lambda each: -each.samples)
        for each in spells[:_SHADED]:
            trend.shade(each.time, each.time + each.samples * traces[0].sample_time, figures.UNHEALTHY)


def draw_faults(trend: Trend, traces: Sequence[Trace], name: str) -> None:
    """What a faulty sensor read, and where a faulty valve was."""
    if len(traces) > 1:
        return
    trace = traces[0]
    time = traces[0].time[:: traces[0].substeps]
    if name in trace.positions:
        trend.line("position", time[:-1], trace.positions[name][1:], figures.TRUTH, dash="dash", steps=True)
    if name in trace.readings:
        readings = trace.readings[name]
        truth = trace.values[name]
        acting = np.zeros(len(time), dtype=bool)
        for fault in trace.scenario.faults:
            if fault.signal == name and not isinstance(fault, ValveFault | OutOfService):
                acting[fault.samples(time)] = True
        # A reading of -32768 would flatten the trend.
        near = np.abs(readings - truth.mean()) <= (5 * np.ptp(truth) or np.inf)
        trend.dots("reading", time, np.where(acting & near, readings, np.nan), figures.FAULTY)


def section(traces: Sequence[Trace]) -> Iterator[Html]:
    """A row for each signal and reason, if there are any."""
    rows: list[list[Cell]] = []
    for trace in traces:
        found: dict[tuple[str, str], list[Spell]] = {}
        for spell in trace.health:
            found.setdefault((spell.signal, spell.reason), []).append(spell)
        for (name, reason), spells in found.items():
            first, last = spells[0].time, spells[-1].time + (spells[-1].samples - 1) * trace.sample_time
            samples = sum(each.samples for each in spells)
            times = [f"{number(first)} s", f"{number(last)} s"]
            rows.append([name, trace.controller, reason, *times, f"{len(spells):,}", f"{samples:,}"])
    if rows:
        header = ["Signal", "Controller", "Reason", "First", "Last", "Spells", "Samples"]
        yield page.section("Signal health", page.table(Table(header, rows, 3)))
