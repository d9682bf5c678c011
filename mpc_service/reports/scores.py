"""The scores of runs as tables."""

from collections.abc import Sequence

from mpc_service.experiments.scores import InputScore, OutputScore, Scores
from mpc_service.reports.tables import Cell, Share, Table, Verdict, number, rate_text, rate_unit


def output_table(runs: Sequence[Scores]) -> Table:
    """Each output's errors against its limits."""
    header = ["Unit", "Min", "Max", "Peak error", "Limit", "Used", "IAE", "Result"]
    rows = [{name: _output_row(each) for name, each in run.outputs.items()} for run in runs]
    return _by_signal("Output", header, runs, rows)


def input_table(runs: Sequence[Scores]) -> Table:
    """Each input's extremes against its limits."""
    header = ["Unit", "Min", "Max", "Limits", "Peak rate", "Rate limit", "Result"]
    rows = [{name: _input_row(each) for name, each in run.inputs.items()} for run in runs]
    return _by_signal("Input", header, runs, rows)


def _by_signal(noun: str, header: list[str], runs: Sequence[Scores], cells: list[dict[str, list[Cell]]]) -> Table:
    if len(runs) == 1:
        return Table([noun, *header], [[name, *row] for name, row in cells[0].items()], labels=2)
    rows = [[name, run.controller, *each[name]] for name in cells[0] for run, each in zip(runs, cells, strict=True)]
    return Table([noun, "Controller", *header], rows, labels=3)


def _output_row(score: OutputScore) -> list[Cell]:
    limit = f"±{number(score.band)}" if score.band else _span(score)
    used = Share(score.peak_error / score.band) if score.band else None
    result = None if score.in_band is None else Verdict("inside" if score.in_band else "outside", score.in_band)
    peak, iae = (score.peak_error, score.iae) if score.tracked else (None, None)
    return [score.unit or "", score.min, score.max, peak, limit, used, iae, result]


def _input_row(score: InputScore) -> list[Cell]:
    broken = score.limit_violations + score.rate_violations
    span = _span(score)
    result = Verdict(f"{broken} broken" if broken else "kept", not broken) if span or score.rate_limit else None
    # A move onto a limit of 0 lands a rounding error away from it.
    low, high = (0 if abs(each) < 1e-12 * (score.max - score.min) else each for each in (score.min, score.max))
    unit = rate_unit(score.rate_limit or score.peak_rate)
    rates = [None if each is None else rate_text(each, unit) for each in (score.peak_rate, score.rate_limit)]
    return [score.unit or "", low, high, span, *rates, result]


def _span(score: InputScore | OutputScore) -> str | None:
    if score.limits_vary:
        return "varying"
    lower, upper = score.lower_limit, score.upper_limit
    if lower is None:
        return None if upper is None else f"≤ {number(upper)}"
    return f"≥ {number(lower)}" if upper is None else f"{number(lower)} to {number(upper)}"
