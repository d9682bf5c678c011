"""A design review as tables and as a page."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc_service.analysis.closed_loop import ClosedLoop
from mpc_service.analysis.findings import Review, Severity
from mpc_service.analysis.review import labelled_models
from mpc_service.control.strategy import make_strategy
from mpc_service.dynamics.system import LinearSystem
from mpc_service.errors import SpecError
from mpc_service.reports import figures, page
from mpc_service.reports.page import Html
from mpc_service.reports.tables import Table, Verdict
from mpc_service.spec.schema import Spec


def findings_table(review: Review) -> Table:
    """Each finding with its remedy."""
    rows = [
        [
            Verdict(each.severity, False) if each.severity is Severity.ERROR else each.severity,
            each.check,
            each.message,
            each.remedy,
        ]
        for each in review.findings
    ]
    return Table(["Severity", "Check", "Finding", "Remedy"], rows, labels=4)


def figures_table(review: Review) -> Table:
    """What the review measured."""
    return Table(["Figure", "Value"], [[name, f"{value:.7g}"] for name, value in review.figures.items()])


def verdict(review: Review) -> str:
    """One sentence."""
    counts = [(sum(each.severity is severity for each in review.findings), severity) for severity in Severity]
    listed = ", ".join(f"{count} {severity}{'s' * (count > 1)}" for count, severity in counts if count)
    return f"The review {'passed' if review.passed else 'failed'}, with {listed or 'no findings'}."


def review_page(spec: Spec, against: Sequence[Spec], review: Review) -> str:
    """The findings, with the poles and the setpoint responses of the loop on each model."""
    blocks = [page.section("Findings", page.table(findings_table(review)))] if review.findings else []
    try:
        designs = make_strategy(spec).parts
    except SpecError:
        designs = {}
    others = labelled_models(against)
    for label, stages in designs.items():
        part, feedback = stages.spec, stages.feedback()
        if feedback and (plants := [("its own model", part)] * bool(part.model) + others):
            keys = [(name, figures.colour(index), "solid") for index, (name, _) in enumerate(plants)]
            title = f"{label or spec.name}: the closed loop with no limit at work"
            blocks.append(page.section(title, page.legend(keys), page.charts(_charts(part, feedback, plants))))
    if review.figures:
        blocks.append(page.section("Figures", page.table(figures_table(review))))
    return page.page(f"Review of {spec.name}", verdict(review), *blocks)


def _charts(spec: Spec, feedback: LinearSystem, plants: list[tuple[str, Spec]]) -> Iterator[Html]:
    loops = [(name, ClosedLoop(spec, feedback, plant)) for name, plant in plants]
    samples = max(100, 3 * spec.lookahead)
    time = np.arange(samples) * spec.sample_time
    responses = [(name, loop.setpoint_responses(samples).clip(-10, 10)) for name, loop in loops]
    for row, output in enumerate(spec.outputs):
        trend = figures.Trend(time[-1])
        trend.line("setpoint", time, np.ones(samples), figures.SETPOINT, dash="dash")
        for index, (name, response) in enumerate(responses):
            trend.line(name, time, response[:, row, row], figures.colour(index))
        yield page.chart(output.name, "after a unit step in its setpoint", trend.figure())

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
