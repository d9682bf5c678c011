"""The ALSTOM benchmark's tables and page."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpc_service.experiments.scores import Scores
from mpc_service.experiments.trace import Trace
from mpc_service.papers import alstom_robustness
from mpc_service.papers.alstom_paper import MEAN_IAE_RATIO, TABLE_3, TABLE_4, UNITS
from mpc_service.plants.alstom import published
from mpc_service.reports import page
from mpc_service.reports.closed_loop import trends
from mpc_service.reports.tables import Cell, Table, Verdict

Runs = Mapping[str, Mapping[str, Scores]]
"""By controller, and then by scenario."""

_FIGURES = {"step-50": 7, "sine-0": 8, "load-ramp": 9}
_DRAWN = ("alstom-wiener-tuned", "alstom-linear", "alstom-wiener", "alstom-best")
_PAPER_PAIR = ("alstom-linear", "alstom-wiener")
_INDICATIVE = "Ours are on a reconstruction and the paper's on ALSTOM's simulator, so they compare only loosely."
_METHOD = (
    "A pair is one of the six pressure tests and one of the four outputs. Peaks are in bands, between samples too. "
    "The IAE ratio is to alstom-linear. Coal quality is the largest step, in whole percent at full load, under "
    "which every band holds for 10,000 s. Noise is 2% of each band, and each numbered plant has every fitted "
    "parameter but the coal's heating value 10% off, as far as its bounds allow."
)


def headline_tables(results: Mapping[str, Any]) -> dict[str, Table]:
    """Each controller in a line, then the robustness of the best and the accuracy of the network."""
    controllers: list[list[Cell]] = [
        [
            name.removeprefix("alstom-"),
            *_verdict(each),
            f"{each['mean_iae_ratio']:.3f}",
            _share(max(ramp["peak_error"] / ramp["band"] for ramp in each["runs"]["load-ramp"]["outputs"].values())),
            each["coal_quality_held"] and "{down:+d}% to {up:+d}%".format(**each["coal_quality_held"]),
        ]
        for name, each in results["controllers"].items()
    ]
    controllers.append(["the paper's wiener", "23 of 24", "1.01", "0", f"{MEAN_IAE_RATIO}", None, None])
    robustness: list[list[Cell]] = [
        [case, *_verdict(each), _share(each["settled_peak"])] for case, each in results["robustness"].items()
    ]
    errors: list[list[Cell]] = [
        [f"{load}%", f"{each['linear']:,.0f}", f"{each['wiener']:,.0f}"]
        for load, each in results["prediction_errors"].items()
    ]
    verdict = ["Pairs in band", "Worst peak", "Limits broken"]
    return {
        "The controllers": Table(["Controller", *verdict, "IAE ratio", "Ramp peak", "Coal quality"], controllers),
        "alstom-best with noise, and on other plants": Table(["Case", *verdict, "Steps' last 100 s"], robustness),
        "Short tests at other periods, and on other plants": alstom_robustness.table(results["short_tests"]),
        "RMS error of PGAS on held-out pulses, Pa": Table(["Load", "Linear model", "Wiener model"], errors),
    }


def _verdict(result: Mapping[str, Any]) -> list[Cell]:
    kept = result["pairs_in_band"]
    pairs = result["pairs"]
    return [f"{kept} of {pairs}", _share(result["worst_peak"]), str(result["violations"])]


def _share(peak: float) -> Verdict:
    return Verdict(f"{peak:.2f}", peak <= 1)


def table_3(runs: Runs) -> Table:
    """Peak errors and IAEs in the paper's units, each with the published value in brackets."""
    rows: list[list[Cell]] = []
    for test, outputs in TABLE_3.items():
        for name, printed in outputs.items():
            (unit, size) = UNITS[name]
            (linear, wiener) = (runs[each][test].outputs[name] for each in _PAPER_PAIR)
            ours = [each / size for each in (linear.peak_error, wiener.peak_error, linear.iae, wiener.iae)]
            rows.append([test, name, unit, *_beside([*ours, wiener.iae / linear.iae], printed)])
    header = ["Peak, linear", "Peak, Wiener", "IAE, linear", "IAE, Wiener", "Ratio"]
    return Table(["Test", "Output", "Unit", *header], rows, labels=3)


def absolute_iaes(runs: Runs) -> Table:
    """Every controller's IAEs in the paper's units, after those of the paper's two."""
    rows: list[list[Cell]] = []
    for test, outputs in TABLE_3.items():
        for name, (_, _, *printed, _) in outputs.items():
            unit, size = UNITS[name]
            rows.append(
                [test, name, f"{unit} s", *printed, *(each[test].outputs[name].iae / size for each in runs.values())]
            )
    ours = [name.removeprefix("alstom-") for name in runs]
    return Table(["Test", "Output", "Unit", "the paper's linear", "the paper's wiener", *ours], rows, labels=3)


def table_4(runs: Runs) -> Table:
    """The inputs' extremes in kg/s, each with the published value in brackets."""
    rows: list[list[Cell]] = []
    for test, inputs in TABLE_4.items():
        for name, printed in inputs.items():
            pair = [runs[each][test].inputs[name] for each in _PAPER_PAIR]
            ours = [round(getattr(each, figure), 6) + 0 for figure in ("max", "min", "peak_rate") for each in pair]
            rows.append([test, name, *_beside(ours, printed)])
    header = [f"{figure}, {model}" for figure in ("Max", "Min", "Rate") for model in ("linear", "Wiener")]
    return Table(["Test", "Input", *header], rows, labels=2)


def _beside(ours: Sequence[float], printed: Sequence[float]) -> list[str]:
    return [f"{own:.4g} ({theirs:.4g})" for own, theirs in zip(ours, printed, strict=True)]


def _every_pair(runs: Runs) -> tuple[Table, Table]:
    """Every controller's peak errors in bands, and its IAEs over those of alstom-linear."""
    peaks: list[list[Cell]] = []
    ratios: list[list[Cell]] = []
    for test, baseline in runs["alstom-linear"].items():
        for name, band in published.OUTPUT_BANDS.items():
            scores = [each[test].outputs[name] for each in runs.values()]
            peaks.append([test, name, *(_share(each.peak_error / band) for each in scores)])
            ratios.append([test, name, *(f"{each.iae / baseline.outputs[name].iae:.2f}" for each in scores)])
    header = ["Test", "Output", *runs]
    return Table(header, peaks, labels=2), Table(header, ratios, labels=2)


def report(
    results: Mapping[str, Any], runs: Runs, traces: Mapping[str, Mapping[str, Trace]], open_loop: Sequence[page.Html]
) -> str:
    """The whole page. `traces` are by scenario, and then by controller."""
    drawn = [
        trends(f"{test} (the paper's figure {figure})", [traces[test][name] for name in _DRAWN])
        for test, figure in _FIGURES.items()
    ]
    peaks, ratios = _every_pair(runs)
    caution = page.tag("p", f"The paper's values are in brackets. {_INDICATIVE}")
    return page.page(
        "The ALSTOM gasifier benchmark",
        f"Our controllers through the tests of Al Seyab and Cao (2006). {results['note']} {_METHOD}",
        *(page.section(title, page.table(each)) for title, each in headline_tables(results).items()),
        page.section("Outputs (the paper's Table 3)", caution, page.table(table_3(runs))),
        page.section("Inputs, kg/s (the paper's Table 4)", caution, page.table(table_4(runs))),
        *drawn,
        *open_loop,
        page.section("Every peak error, in bands", page.table(peaks)),
        page.section("Every IAE, beside the paper's", page.tag("p", _INDICATIVE), page.table(absolute_iaes(runs))),
        page.section("Every IAE, over that of alstom-linear", page.table(ratios)),
    )
