"""The steady target, and what holds it, for a terminal and for the report of a run."""

from collections.abc import Iterator, Sequence

from mpc_service.experiments.trace import Trace
from mpc_service.reports import figures, page
from mpc_service.reports.figures import Trend
from mpc_service.reports.page import Html
from mpc_service.reports.tables import Cell, Table, Verdict
from mpc_service.reports.targets import reasons, rounded


def keys(traces: Sequence[Trace]) -> Iterator[tuple[str, str, str]]:
    """What the legend needs for `draw_target`."""
    if len(traces) == 1 and traces[0].targets:
        yield "steady target", figures.TARGET, "dashed"


def draw_target(trend: Trend, traces: Sequence[Trace], name: str) -> None:
    """Where the controller was heading at each sample. Several runs' targets would hide their trends."""
    if len(traces) == 1 and name in (trace := traces[0]).targets:
        time = trace.time[:: trace.substeps]
        trend.line("target", time, trace.targets[name], figures.TARGET, dash="dash", steps=True)


def sections(traces: Sequence[Trace]) -> Iterator[Html]:
    """For each run with economics, its last target."""
    for trace in traces:
        if economics := trace.economics:
            rows: list[list[Cell]] = []
            for each in (*trace.inputs, *trace.outputs):
                if each.name in economics.targets:
                    held, missed = reasons(economics, each)
                    values = (trace.values[each.name][-1], economics.targets[each.name])
                    verdict = Verdict(missed, False) if missed else None
                    rows.append([each.name, *(rounded(value, each) for value in values), held or None, verdict])
            table = page.table(Table(["Signal", "Value", "Target", "Held by", "Given up"], rows))
            costs = [("cost at the end", economics.cost_now), ("cost at the target", economics.cost_at_target)]
            whose = f" of {trace.controller}" if len(traces) > 1 else ""
            priced = [page.tiles(costs)] * any(cost for _, cost in costs)
            yield page.section(f"What holds the last target{whose}", table, *priced)
