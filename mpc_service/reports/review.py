"""A design review as tables and as a page."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from mpc_service.analysis.closed_loop import UNSTABLE, ClosedLoop, dead_times, scaled_plant
from mpc_service.analysis.findings import Finding, Review, Severity
from mpc_service.analysis.frequency import grid
from mpc_service.analysis.margins import GAIN, Margins
from mpc_service.analysis.review import labelled_models
from mpc_service.analysis.review_loops import MOST_STATES, linear_loops
from mpc_service.control.strategy import make_strategy
from mpc_service.dynamics.system import LinearSystem
from mpc_service.errors import SpecError
from mpc_service.reports import figures, page
from mpc_service.reports.page import Html
from mpc_service.reports.tables import Cell, Table, Verdict
from mpc_service.spec.schema import Spec


def findings_table(findings: Sequence[Finding]) -> Table:
    """Each finding with its remedy."""
    rows = [
        [
            Verdict(each.severity, False) if each.severity is Severity.ERROR else each.severity,
            each.check,
            each.message,
            each.remedy,
        ]
        for each in findings
    ]
    return Table(["Severity", "Check", "Finding", "Remedy"], rows, labels=4)


def figures_table(review: Review) -> Table:
    """What the review measured."""
    return Table(["Figure", "Value"], [[name, f"{value:.7g}"] for name, value in review.figures.items()])


def margins_table(review: Review) -> Table:
    """What each input's loop stands."""
    rows: list[list[Cell]] = [
        [name, f"{_number(each.gain[0])} to {_number(each.gain[1])}", _number(each.delay), _number(each.noise)]
        for name, each in review.margins.items()
    ]
    if review.disk_margin is not None:
        factor = (2 + review.disk_margin) / max(2 - review.disk_margin, 1e-300)
        rows.append(
            [
                f"All at once, by the disk margin of {review.disk_margin:.2f}",
                f"{_number(1 / factor)} to {_number(factor)}",
                None,
                None,
            ]
        )
    return Table(["Input", "Factor on its gain", "Further dead time, s", "Noise"], rows)


def verdict(review: Review) -> str:
    """One sentence."""
    counts = [(sum(each.severity is severity for each in review.findings), severity) for severity in Severity]
    listed = ", ".join(f"{count} {severity}{'s' * (count > 1)}" for count, severity in counts if count)
    return f"The review {'passed' if review.passed else 'failed'}, with {listed or 'no findings'}."


def review_page(spec: Spec, against: Sequence[Spec], review: Review) -> str:
    """The findings, with the poles and the setpoint responses of the loop on each model."""
    blocks = [page.section("Findings", page.table(findings_table(review.findings)))] if review.findings else []
    if review.margins:
        blocks.append(page.section("Margins", page.table(margins_table(review)), page.charts([_gain_chart(review)])))
    try:
        designs = make_strategy(spec).parts
    except SpecError:
        designs = {}
    others = labelled_models(against)
    for label, stages in designs.items():
        part = stages.spec
        plants = [("its own model", part)] * bool(part.model) + others
        keys = [(name, figures.colour(index), "solid") for index, (name, _) in enumerate(plants)]
        for regime, controller, _ in linear_loops(stages)[0] if plants else ():
            title = f"{label or spec.name}: the closed loop {regime or 'with no limit at work'}"
            with np.errstate(all="ignore"):
                blocks.append(
                    page.section(title, page.legend(keys), page.charts(_charts(part, controller, plants, regime)))
                )
    if review.figures:
        blocks.append(page.section("Figures", page.table(figures_table(review))))
    return page.page(f"Review of {spec.name}", verdict(review), *blocks)


def _charts(spec: Spec, feedback: LinearSystem, plants: list[tuple[str, Spec]], regime: str) -> Iterator[Html]:
    loops = [(name, ClosedLoop(feedback, scaled_plant(spec, plant))) for name, plant in plants]
    samples = max(100, 3 * spec.lookahead)
    time = np.arange(samples) * spec.sample_time
    responses = [(name, loop.setpoint_responses(samples).clip(-10, 10)) for name, loop in loops]
    for row, output in enumerate(spec.outputs):
        if regime or not (output.weight or spec.controller.kind == "pid"):
            continue
        trend = figures.Trend(time[-1])
        trend.line("setpoint", time, np.ones(samples), figures.SETPOINT, dash="dash")
        for index, (name, response) in enumerate(responses):
            trend.line(name, time, response[:, row, row], figures.colour(index))
        yield page.chart(output.name, "after a unit step in its setpoint", trend.figure())

    frequencies = grid(dead_times(spec).max())
    data = []
    for index, ((name, loop), (_, plant)) in enumerate(zip(loops, plants, strict=True)):
        if loop.radius <= UNSTABLE and feedback.order <= MOST_STATES:
            margins = Margins(spec, feedback, scaled_plant(spec, plant), frequencies)
            shown = margins.frequencies > 1e-4
            periods = 2 * np.pi * spec.sample_time / margins.frequencies[shown]
            disks = margins.disks()[shown].clip(max=2)
            line = {"color": figures.colour(index), "width": 1.7}
            data.append(
                {"x": periods.tolist(), "y": disks.tolist(), "mode": "lines", "line": line, "name": escape(name)}
            )
    if data:
        layout = figures.plain_layout(type="log", ticksuffix=" s", dtick=1) | {"yaxis": {"range": [0, 2.1]}}
        yield page.chart(
            "Disk margin", "by the period of a swing; the dip is where it would cycle", {"data": data, "layout": layout}
        )

    circle = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    style = {"color": figures.SETPOINT, "width": 1, "dash": "dash"}
    data = [{"x": circle.real.tolist(), "y": circle.imag.tolist(), "mode": "lines", "line": style, "hoverinfo": "skip"}]
    for index, (_, loop) in enumerate(loops):
        marker = {"color": figures.colour(index), "symbol": "x", "size": 7}
        data.append(
            {
                "x": loop.poles.real.tolist(),
                "y": loop.poles.imag.tolist(),
                "mode": "markers",
                "marker": marker,
                "name": "",
            }
        )
    layout = figures.Trend(1).figure()["layout"] | {"xaxis": {}, "yaxis": {"scaleanchor": "x"}, "hovermode": "closest"}
    yield page.chart("Poles", "stable inside the circle", {"data": data, "layout": layout})


def _gain_chart(review: Review) -> Html:
    names = [escape(each, quote=False) for each in review.margins]
    low, high = np.clip([each.gain for each in review.margins.values()], 0.1, 10).T
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": names,
        "base": low.tolist(),
        "x": (high - low).tolist(),
        "width": 0.5,
    }
    layout = figures.plain_layout(type="log", range=[-1, 1], tickvals=[0.1, 0.2, 0.5, 1, 2, 5, 10])
    style = {
        "type": "line",
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "line": {"color": figures.LIMIT, "width": 1, "dash": "dash"},
    }
    layout |= {
        "yaxis": {"type": "category", "autorange": "reversed", "automargin": True},
        "shapes": [style | {"x0": x, "x1": x} for x in (1 - GAIN, 1 + GAIN)],
    }
    figure = {"data": [bars | {"marker": {"color": figures.colour(0)}, "hoverinfo": "skip"}], "layout": layout}
    return page.chart("Stable gains", f"as factors on the model's; the lines are {GAIN:.0%} off", figure)


def _number(value: float) -> str:
    return "any" if value > 1e12 else f"{0 if value < 1e-12 else float(f'{value:.3g}'):g}"
