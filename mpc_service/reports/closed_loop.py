"""The report of a run, or of several controllers' runs through one scenario."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.experiments.scores import Scores, score
from mpc_service.experiments.trace import Trace
from mpc_service.plants.protocol import HELD
from mpc_service.reports import economics, figures, health, page
from mpc_service.reports.directory import prepare_directory, writing_to
from mpc_service.reports.figures import Trend
from mpc_service.reports.page import Html, tag
from mpc_service.reports.scores import input_table, output_table
from mpc_service.reports.tables import Cell, Table, Verdict, number
from mpc_service.spec.signals import Input, Output, Signal

_METHOD = (
    "Errors are the plant's true values less the setpoints, between samples too. IAE is the integral of the "
    "absolute error over seconds. An output without a setpoint has no errors. "
    "Drag on a chart to zoom; double-click to return."
)


def write_results(
    trace: Trace, directory: Path, *blocks: Html, title: str | None = None, beside: Sequence[Trace] = ()
) -> Scores:
    """Write report.html, scores.json and trace.csv. The report, with `blocks` and `title`, also draws `beside`."""
    scores = score(trace)
    prepare_directory(directory)
    with writing_to(directory):
        (directory / "report.html").write_text(report([trace, *beside], *blocks, title=title), "utf-8")
        (directory / "scores.json").write_text(json.dumps(scores.to_dict(), indent=2) + "\n", "utf-8")
        trace.write_csv(directory / "trace.csv")
    return scores


def report(traces: Sequence[Trace], *blocks: Html, title: str | None = None) -> str:
    """A page that overlays `traces`, which share a plant and a scenario, with `blocks` after the trends."""
    first = traces[0]
    runs = [score(trace) for trace in traces]
    controllers = ", ".join(trace.controller for trace in traces)
    stopped = [f"The run stopped early, at {run.duration:g} s." for run in runs if not run.complete]
    return page.page(
        title or f"{first.plant}: {first.scenario.name}",
        " ".join([first.scenario.description or "", f"Controlled by {controllers}.", *stopped]).strip(),
        page.tiles(_headlines(runs)),
        page.legend(_keys(traces)),
        page.section("Outputs", page.charts(_output_chart(traces, runs, each) for each in first.outputs)),
        *_estimates(traces),
        page.section("Inputs", page.charts(_input_chart(traces, each) for each in first.inputs)),
        *_disturbances(traces),
        *_prices(first),
        *economics.sections(traces),
        *health.section(traces),
        *_warnings(traces),
        *_retunes(traces),
        *blocks,
        page.section("Errors against limits", page.table(output_table(runs))),
        page.section("Moves against limits", page.table(input_table(runs))),
        tag("footer", tag("p", first.note), tag("p", _noise(first)), tag("p", _METHOD)),
    )


def trends(title: str, traces: Sequence[Trace]) -> Html:
    """The outputs and inputs of `traces` overlaid, as a section of another page."""
    return page.section(title, *overlay(traces, traces[0].outputs))


def overlay(traces: Sequence[Trace], outputs: Sequence[Output], *more: Html) -> list[Html]:
    """For a section of another page: a legend, and charts of `outputs`, the inputs and `more`."""
    runs = [score(trace) for trace in traces]
    charts = [_output_chart(traces, runs, each) for each in outputs]
    charts += [_input_chart(traces, each) for each in traces[0].inputs]
    return [page.legend(_keys(traces)), page.charts([*charts, *more])]


def _headlines(runs: Sequence[Scores]) -> Iterator[tuple[str, Cell]]:
    for run in runs:
        whose = f"{run.controller}: " if len(runs) > 1 else ""
        if kept := [each.in_band for each in run.outputs.values() if each.in_band is not None]:
            yield f"{whose}outputs inside their limits", Verdict(f"{sum(kept)} of {len(kept)}", all(kept))
        yield f"{whose}input or rate limits broken", Verdict(f"{run.violations:,}", not run.violations)
    if len(runs) == 1:
        for status, moves in runs[0].statuses.items():
            yield f"{status} moves", Verdict(f"{moves:,}", False) if status in ("fallback", HELD) else f"{moves:,}"
        if unhealthy := len(runs[0].health):
            yield f"signal{'s' * (unhealthy > 1)} unhealthy at times", str(unhealthy)
        if retunes := len(runs[0].retunes):
            yield f"re-tune{'s' * (retunes > 1)} while running", str(retunes)


def _warnings(traces: Sequence[Trace]) -> Iterator[Html]:
    rows: list[list[Cell]] = [
        [trace.controller, warning, f"{count:,}"] for trace in traces for warning, count in trace.warnings.items()
    ]
    if rows:
        yield page.section(
            "The controller's warnings", page.table(Table(["Controller", "Warning", "Moves"], rows, labels=2))
        )


def _keys(traces: Sequence[Trace]) -> Iterator[tuple[str, str, str]]:
    for index, trace in enumerate(traces):
        yield trace.controller, figures.colour(index), "solid"
    yield "setpoint", figures.SETPOINT, "dashed"
    yield from economics.keys(traces)
    if any(output.band for output in traces[0].outputs):
        yield "allowed band", figures.BAND, "area"
    yield "limit, where it is near", figures.LIMIT, "dashed"
    if any(trace.retunes for trace in traces):
        yield "re-tune", figures.MARK, "dotted"
    if traces[0].scenario.outages:
        yield "no reading", figures.OUTAGE, "area"
    yield from health.keys(traces)


def _trend(traces: Sequence[Trace], name: str) -> Trend:
    trend = Trend(max(float(trace.time[-1]) for trace in traces))
    for time, revision in sorted({(mark.time, mark.revision) for trace in traces for mark in trace.retunes}):
        trend.mark(time, f"revision {revision}")
    health.shade(trend, traces, name)
    for outage in traces[0].scenario.outages:
        if outage.sensor == name and outage.at < traces[0].time[-1]:
            trend.shade(outage.at, outage.until or np.inf)
    return trend


def _draw_limits(trend: Trend, trace: Trace, signal: Input | Output, values: Sequence[Array]) -> None:
    """A limit so far away that it would flatten the trend is left to the table."""
    low, high = min(each.min() for each in values), max(each.max() for each in values)
    margin = 20 * (high - low) or np.inf
    for name, limit in () if getattr(signal, "band", None) else zip(("min", "max"), trace.limits(signal), strict=True):
        if (near := np.isfinite(limit) & (limit >= low - margin) & (limit <= high + margin)).any():
            trend.line(name, trace.time, np.where(near, limit, np.nan), figures.LIMIT, dash="dash", steps=True)


def _output_chart(traces: Sequence[Trace], runs: Sequence[Scores], output: Output) -> Html:
    first = traces[0]
    name = output.name
    trend = _trend(traces, name)
    if output.band:
        trend.band(first.time, *first.limits(output), figures.BAND)
    _draw_limits(trend, first, output, [trace.values[name] for trace in traces])
    if any(name not in trace.untracked for trace in traces):
        trend.line("setpoint", first.time, first.setpoints[name], figures.SETPOINT, dash="dash")
    economics.draw_target(trend, traces, name)
    for index, trace in enumerate(traces):
        trend.line(trace.controller, trace.time, trace.values[name], figures.colour(index))
    health.draw_faults(trend, traces, name)
    remark: Cell = ""
    if len(runs) == 1 and (result := runs[0].outputs[name]).in_band is not None:
        used = f"peak error {result.peak_error / result.band:.0%} of band" if result.band else "inside its limits"
        lower, upper = first.limits(output)
        past = np.maximum(lower - first.values[name], first.values[name] - upper).max()
        remark = Verdict(used, True) if result.in_band else Verdict(f"outside its limits by {number(past)}", False)
    return page.chart(name, output.unit, trend.figure(), remark)


def _input_chart(traces: Sequence[Trace], signal: Input) -> Html:
    trend = _trend(traces, signal.name)
    moves = [trace.sampled(signal.name) for trace in traces]
    _draw_limits(trend, traces[0], signal, moves)
    economics.draw_target(trend, traces, signal.name)
    for index, (trace, values) in enumerate(zip(traces, moves, strict=True)):
        trend.line(trace.controller, trace.time[:: trace.substeps], values, figures.colour(index), steps=True)
    health.draw_faults(trend, traces, signal.name)
    return page.chart(signal.name, signal.unit, trend.figure())


def estimate_chart(traces: Sequence[Trace], name: str, title: str | None = None) -> Html:
    """A signal's estimate, its band and the truth, for each run that estimates it."""
    trend = _trend(traces, name)
    drawn = [(figures.colour(index), trace) for index, trace in enumerate(traces) if name in trace.estimates]
    for colour, trace in drawn:
        trend.band(trace.time[:: trace.substeps], *trace.estimates[name].band(), figures.tint(colour))
    for colour, trace in drawn:
        whose = f"{trace.controller}: " if len(traces) > 1 else ""
        time = trace.time[:: trace.substeps]
        if name in trace.values:
            trend.line(f"{whose}truth", trace.time, trace.values[name], colour if whose else figures.TRUTH)
        trend.line(f"{whose}estimate", time, trace.estimates[name].values, colour, dash="dash")
    return page.chart(title or name, drawn[0][1].estimates[name].unit, trend.figure())


def estimate_legend(runs: int = 1) -> Html:
    """The key to `estimate_chart`. Several runs keep their own colours."""
    colour = figures.colour(0) if runs == 1 else figures.TRUTH
    band = ("± 2 standard deviations", figures.tint(colour), "area")
    return page.legend([("truth", figures.TRUTH, "solid"), ("estimate", colour, "dashed"), band])


def _estimates(traces: Sequence[Trace]) -> Iterator[Html]:
    if estimated := dict.fromkeys(name for trace in traces for name in trace.estimates):
        charts = page.charts(estimate_chart(traces, name) for name in estimated)
        yield page.section("Estimates of what is not measured", estimate_legend(len(traces)), charts)


def _disturbances(traces: Sequence[Trace]) -> Iterator[Html]:
    first = traces[0]

    def chart(title: str, signal: Signal, values: Array) -> Html:
        trend = _trend(traces, title)
        trend.line(title, first.time, values, figures.SETPOINT)
        health.draw_faults(trend, traces, title)
        return page.chart(title, signal.unit, trend.figure())

    charts = [
        chart(each.name, each, first.values[each.name])
        for each in first.disturbances
        if np.ptp(first.values[each.name]) and not any(each.name in trace.estimates for trace in traces)
    ]
    loads = first.input_loads
    charts += [chart(f"load on {each.name}", each, loads[each.name]) for each in first.inputs if each.name in loads]
    if charts:
        yield page.section("Disturbances", page.charts(charts))


def _prices(trace: Trace) -> Iterator[Html]:
    charts = []
    for path in (each for each in trace.varying if each.endswith(".price")):
        trend = Trend(float(trace.time[-1]))
        trend.line("price", trace.time, trace.varying[path], figures.SETPOINT, steps=True)
        charts.append(page.chart(path.partition(".")[2].removesuffix(".price"), "price", trend.figure()))
    if charts:
        yield page.section("Prices", page.charts(charts))


def _retunes(traces: Sequence[Trace]) -> Iterator[Html]:
    rows = [
        [f"{number(mark.time)} s", trace.controller, str(mark.revision), "\n".join(mark.changes) or "none"]
        for trace in traces
        for mark in trace.retunes
    ]
    if rows:
        yield page.section("Re-tunes", page.table(Table(["Time", "Controller", "Revision", "Changes"], rows, 4)))


def _noise(trace: Trace) -> str:
    sizes = ", ".join(f"{name} {number(size)}" for name, size in trace.scenario.noise.items() if size)
    return f"Sensor noise (standard deviations, seed {trace.scenario.seed}): {sizes}." if sizes else ""
