"""A model's reduction as a table and as a page."""

from collections import Counter
from collections.abc import Sequence

from mpc_service.analysis.reduce import METHODS, Channel, Fit, Reducer, Reduction
from mpc_service.reports import figures, page
from mpc_service.reports.analysis import Line, curves, log_axis, notes_section
from mpc_service.reports.page import Html
from mpc_service.reports.tables import Cell, Table, Verdict

_COLOURS = {
    "full": figures.PALETTE[-1],
    "balanced": figures.colour(0),
    "algebraic": figures.colour(1),
    "genetic": figures.colour(2),
}


def errors_table(channels: Sequence[Channel]) -> Table:
    """Each method's ISE and IAE on each channel that was reduced. The chosen method's ISE is marked."""
    methods = [method for method in METHODS if any(method in each.fits for each in channels)]
    titles = [f"{kind}: " * (method == methods[0]) + method for kind in ("ISE", "IAE") for method in methods]
    rows: list[list[Cell]] = []
    for each in (each for each in channels if each.fits):
        fits = [(each.fits.get(method, Fit()), method == each.chosen) for method in methods]
        errors = [*(_cell(fit, fit.ise, chosen) for fit, chosen in fits), *(_cell(fit, fit.iae) for fit, _ in fits)]
        rows.append([_label(each).replace(" ", "\N{NO-BREAK SPACE}"), each.duration, *errors])
    return Table(["Channel", "Seconds", *titles], rows)


def verdict(reduction: Reduction) -> str:
    """How many channels each method gave."""
    failed = sum(bool(fit.failure) for each in reduction.channels for fit in each.fits.values())
    chosen = Counter(each.chosen for each in reduction.channels if each.chosen)
    methods = ", ".join(f"{count} {method}" for method, count in chosen.most_common())
    text = f"Reduced {chosen.total()} of {len(reduction.channels)} channels{f': {methods}' * bool(chosen)}."
    return text + f" Attempts that failed and were not used: {failed}." * bool(failed)


def reduction_page(reducer: Reducer, reduction: Reduction) -> str:
    """The table, with each channel's step responses."""
    blocks = notes_section(reduction.notes)
    if charts := [_chart(reducer, each, reduction.spec.sample_time) for each in reduction.channels if each.fits]:
        shown = [name for name in _COLOURS if any(name in models for _, models in reducer.models.values())]
        keys = [(name, _COLOURS[name], "solid" if name == "full" else "dashed") for name in shown]
        blocks.append(page.section("Errors after a unit step", page.table(errors_table(reduction.channels))))
        blocks.append(page.section("Step responses", page.legend(keys), page.charts(charts)))
    return page.page(f"Reduction of {reduction.spec.name}", verdict(reduction), *blocks)


def _label(channel: Channel) -> str:
    return f"{channel.design}: " * bool(channel.design) + f"{channel.input} to {channel.output}"


def _cell(fit: Fit, value: float | None, chosen: bool = False) -> Cell:
    if value is None:
        return fit.failure and Verdict(fit.failure, False)
    return Verdict(f"{value:.3g}", True) if chosen else f"{value:.3g}"


def _chart(reducer: Reducer, channel: Channel, sample_time: float) -> Html:
    timeline, models = reducer.models[channel.design, channel.output, channel.input]
    # A long response is drawn against log time, or the first samples, which matter most to a controller, would vanish.
    long = timeline.times[-1] > 500 * sample_time
    shown = timeline.times >= (sample_time / 2 if long else 0)
    names = [name for name in (*_COLOURS, "seed") if name in models and (name != "seed" or channel.chosen == name)]
    responses = {name: timeline.step_response(models[name])[shown][::3] for name in names}
    lines: list[Line] = [
        (
            name,
            timeline.times[shown][::3],
            values,
            _COLOURS.get(name, _COLOURS["genetic"]),
            "solid" if name == "full" else "dash",
        )
        for name, values in responses.items()
    ]
    low, high = min(responses["full"].min(), 0), max(responses["full"].max(), 0)
    span = {"range": [float(low - 0.2 * (high - low)), float(high + 0.2 * (high - low))]}
    figure = curves(lines, log_axis("s") if long else {"ticksuffix": " s"}, span)
    return page.chart(_label(channel), "per unit of the input", figure, channel.chosen)
