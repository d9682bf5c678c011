"""A plant's analysis as tables and as a page."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from mpc_service.analysis.analyse import Analysis, Family
from mpc_service.analysis.gap import chordal_distances
from mpc_service.analysis.interaction import Interaction, Responses
from mpc_service.analysis.switching import Schedule
from mpc_service.dynamics.system import Array
from mpc_service.reports import figures, page
from mpc_service.reports.page import Html
from mpc_service.reports.tables import Cell, Table, Verdict, number

Line = tuple[str, Array, Array, str, str]  # name, x, y, colour and dash


def tables(analysis: Analysis) -> dict[str, Table]:
    """The first model's matrices, then what compares the models, by title."""
    return matrix_tables(analysis) | family_tables(analysis)


def matrix_tables(analysis: Analysis) -> dict[str, Table]:
    """The first model's matrices. The relative gains of the recommended loops and blocks are marked."""
    model = analysis.models[0]
    paired = {(y, u) for loop in model.pairing or () for y in loop.outputs for u in loop.inputs}

    def matrix(rows: Iterable[Sequence[Cell]]) -> Table:
        return Table(["", *analysis.inputs], [[name, *row] for name, row in zip(analysis.outputs, rows, strict=True)])

    def marked(rows: Sequence[Sequence[float]]) -> Iterator[list[Cell]]:
        for output, row in zip(analysis.outputs, rows, strict=True):
            cells = zip(analysis.inputs, (f"{round(each, 3) + 0:.3f}" for each in row), strict=True)
            yield [Verdict(text, True) if (output, name) in paired else text for name, text in cells]

    scaled = [[analysis.scales[name], *row] for name, row in zip(analysis.outputs, model.scaled_gains, strict=True)]
    found = {
        "Steady gains": matrix(model.gains),
        "Scaled gains": Table(["", "Scale", *analysis.inputs], matrix(scaled).rows),
        "Bandwidths, rad/s": matrix(model.bandwidths),
    }
    for title, rows in (("Relative gain array", model.rga), ("Effective relative gain array", model.erga)):
        if rows:
            found[title] = matrix(marked(rows))
    return found


def family_tables(analysis: Analysis) -> dict[str, Table]:
    """Each model's pairing and its distance from the first, and the schedules."""
    header = ["Model", "Pairing", "Niederlinski index", "Condition number"]
    rows: list[list[Cell]] = [
        [each.name, pairing_text(each), each.niederlinski, each.condition_number] for each in analysis.models
    ]
    if not (analysis.gaps and analysis.nu_gaps):
        return {"Pairing": Table(header, rows, labels=2)}
    for row, gap, nu_gap in zip(rows, analysis.gaps[0], analysis.nu_gaps[0], strict=True):
        row += [f"{gap:.4f}", f"{nu_gap:.4f}"]
    schedules: list[list[Cell]] = [
        [
            str(len(each.ranges)),
            ", ".join(part.design for part in each.ranges),
            _switches(each, analysis.along),
            Verdict("suggested", True) if each is analysis.suggested else "",
            f"{each.largest_gap:.3f}",
        ]
        for each in analysis.schedules
    ]
    return {
        "Pairing, and gaps from the first model": Table([*header, "Gap", "Nu-gap"], rows, labels=2),
        "Schedules": Table(["Designs", "Design on", "Switch", "", "Largest gap"], schedules, labels=4),
    }


def pairing_text(model: Interaction) -> str | None:
    """Such as `level by drain; (pressure, heat) by (air, fuel)`."""

    def group(names: list[str]) -> str:
        return names[0] if len(names) == 1 else f"({', '.join(names)})"

    return "; ".join(f"{group(loop.outputs)} by {group(loop.inputs)}" for loop in model.pairing or ()) or None


def notes(analysis: Analysis) -> list[str]:
    """Every note once, with the models that it concerns unless it concerns all."""
    concerned: dict[str, list[str]] = {}
    for model in analysis.models:
        for note in model.notes:
            concerned.setdefault(note, []).append(model.name)
    own = [
        note if len(names) == len(analysis.models) else f"{', '.join(names)}: {note}"
        for note, names in concerned.items()
    ]
    return analysis.notes + own


def verdict(analysis: Analysis) -> str:
    """A sentence on the pairing, and one on the schedule."""
    model = analysis.models[0]
    schedule = analysis.suggested
    text = f"Control {pairing_text(model)}." if model.pairing else "No pairing can be recommended."
    if any(len(loop.inputs) > 1 for loop in model.pairing or ()):
        text += " A block in brackets needs a multivariable controller."
    if schedule and len(schedule.ranges) == len(analysis.models):
        text += (
            f" The models are far enough apart to need a design each, switching {_switches(schedule, analysis.along)}."
        )
    elif schedule:
        designs = " and ".join(each.design for each in schedule.ranges)
        switches = f", switching {_switches(schedule, analysis.along)}," if len(schedule.ranges) > 1 else ""
        text += f" Designing on {designs}{switches} keeps every model within a gap of {schedule.largest_gap:.2f}."
    return text


def analysis_page(family: Family, analysis: Analysis) -> str:
    """The tables, with the gap curve and the frequency responses."""
    first = analysis.models[0].name
    blocks = [page.section(title, page.table(each)) for title, each in family_tables(analysis).items()]
    blocks += notes_section(notes(analysis))
    if analysis.gaps:
        blocks.append(page.section(f"Distance from {first}", *_gap_charts(family, analysis)))
    matrices = (page.section(title, page.table(each)) for title, each in matrix_tables(analysis).items())
    blocks.append(page.charts(matrices))
    keys = [(name, figures.colour(index), "solid") for index, name in enumerate(analysis.inputs)]
    charts = page.charts(_response_charts(family.responses[first]))
    blocks.append(
        page.section("Gain against frequency", page.legend([*keys, ("0.707", figures.SETPOINT, "dashed")]), charts)
    )
    return page.page(f"Analysis of {first}", verdict(analysis), *blocks)


def notes_section(remarks: Sequence[str]) -> list[Html]:
    """A section of the page, if there is anything to say."""
    return [page.section("Notes", page.tag("ul", *(page.tag("li", each) for each in remarks)))] if remarks else []


def curves(lines: Iterable[Line], xaxis: dict[str, Any], yaxis: dict[str, Any] | None = None) -> dict[str, Any]:
    """A figure in the style of the trends, whose x axis is not plain time."""
    trend = figures.Trend(1)
    for name, x, y, colour, dash in lines:
        trend.line(name, x, y, colour, dash=dash)
    figure = trend.figure()
    layout = figure["layout"]
    layout["xaxis"] |= {"range": None, "ticksuffix": "", "hoverformat": ".4~g"} | xaxis
    layout["yaxis"] |= {"hoverformat": ".4~g"} | (yaxis or {})
    return figure


def log_axis(unit: str) -> dict[str, Any]:
    """An axis with a tick at each power of ten."""
    return {"type": "log", "dtick": 1, "exponentformat": "power", "title": {"text": unit, "standoff": 4}}


def _switches(schedule: Schedule, along: str | None) -> str | None:
    ranges = schedule.ranges[:-1]
    if along and ranges:
        return f"at {along} = " + " and ".join(number(each.up_to or 0) for each in ranges)
    return " and ".join(f"after {each.models[-1]}" for each in ranges) or None


def _gap_charts(family: Family, analysis: Analysis) -> Iterator[Html]:
    assert analysis.gaps
    assert analysis.nu_gaps
    names = [each.name for each in analysis.models]
    x = np.array(analysis.positions or range(len(names)), dtype=float)
    order = x.argsort()
    gap = figures.colour(0)
    nu_gap = figures.colour(1)
    axis: dict[str, Any] = {"tickvals": x.tolist(), "ticktext": [escape(name, quote=False) for name in names]}
    if analysis.along:
        axis = {"title": {"text": escape(analysis.along, quote=False), "standoff": 4}}
    lines = [("gap", analysis.gaps[0], gap, "solid"), ("nu-gap", analysis.nu_gaps[0], nu_gap, "dash")]
    curve = curves(
        [(name, x[order], np.array(y)[order], colour, dash) for name, y, colour, dash in lines],
        axis,
        {"range": [0, 1.02]},
    )
    switches = (
        [each.up_to for each in analysis.suggested.ranges if each.up_to is not None] if analysis.suggested else []
    )
    mark = {"type": "line", "y0": 0, "y1": 1, "line": {"color": figures.MARK, "width": 1.5, "dash": "dot"}}
    curve["layout"]["shapes"] = [mark | {"x0": at, "x1": at} for at in switches]

    first = family.factors[0]
    speeds = np.abs(np.concatenate([each.graph.poles for each in family.factors]))
    typical = 1 / family.spec.sample_time
    highest = 0.999 * np.pi / first.period if first.period else 30 * speeds.max(initial=typical)
    frequencies = np.geomspace(min(speeds.min(initial=typical), highest) / 30, highest, 300)
    distances = [
        (name, frequencies, chordal_distances(first, other, frequencies), "#8a96ab", "solid")
        for name, other in zip(names[1:], family.factors[1:], strict=True)
    ]
    spectrum = curves(distances, log_axis("rad/s"), {"range": [0, 1.02]})
    spectrum["layout"]["hovermode"] = "closest"
    keys = [("gap", gap, "solid"), ("nu-gap", nu_gap, "dashed"), *[("switch", figures.MARK, "dotted")] * bool(switches)]
    yield page.legend(keys)
    yield page.charts(
        [
            page.chart("Gap curve", "0 is the same plant under feedback, and 1 is nothing alike", curve),
            page.chart("By frequency", "a line for each model, whose nu-gap is at least its peak", spectrum),
        ]
    )


def _response_charts(model: Responses) -> Iterator[Html]:
    drawn = {at: each for at, each in model.each.items() if each.gain}
    ends = np.array([each.frequencies[[0, -1]] for each in drawn.values()])
    bandwidths = model.bandwidths[np.isfinite(model.bandwidths)]
    span = np.log10([bandwidths.min(initial=model.nyquist) / 30, 10 * bandwidths.max(initial=model.nyquist)]).tolist()
    for row, output in enumerate(model.outputs):
        lines: list[Line] = [
            (model.inputs[column], each.frequencies[::3], each.magnitudes[::3], figures.colour(column), "solid")
            for (at, column), each in drawn.items()
            if at == row
        ]
        if lines:
            lines.append(("0.707", np.array([ends.min(), ends.max()]), np.full(2, 0.5**0.5), figures.SETPOINT, "dash"))
            figure = curves(lines, log_axis("rad/s") | {"range": span}, {"rangemode": "tozero"})
            yield page.chart(output, "relative to the steady gain", figure)
