"""The Shell benchmark's tables and page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpc_service.experiments.trace import Trace
from mpc_service.plants.shell.scenarios import NOTE
from mpc_service.reports import page
from mpc_service.reports.closed_loop import estimate_chart, estimate_legend, overlay
from mpc_service.reports.page import Html, tag
from mpc_service.reports.tables import Cell, Table, Verdict
from mpc_service.spec.signals import Input

UNCONTROLLED, SURROGATE, OURS = "uncontrolled", "shell-surrogate", "shell-inferential"
HHV, COOLANT = "shell-inferential-hhv", "shell-inferential-coolant"
SLAG = "slag_thickness"

Runs = dict[str, dict[str, Trace]]
"""By scenario, then by controller."""

_APPROACH_2 = {"hhv-step": HHV, "coolant-ramp": COOLANT}
# IAE and ISE. The paper labels its rows (d) to (g) and gives no units; this is the order of its figures.
_OUTPUTS = ("gas_temperature", "gas_flow", "h2_co_ratio", SLAG)
_TABLE_5 = {
    "hhv-step": ((16.76, 0.3279), (2.322, 0.003742), (9.087, 0.1177), (39.42, 1.149)),
    "coolant-ramp": ((4.586, 0.01940), (0.5464, 0.0001793), (1.933, 0.003839), (95.36, 3.197)),
}
_TABLE_8 = {
    "hhv-step": ((5.681, 0.07356), (2.380, 0.01785), (11.84, 0.4396), (6.615, 0.09349)),
    "coolant-ramp": ((32.23, 0.3698), (1.916, 0.003282), (5.281, 0.08582), (9.808, 0.05547)),
}
_METHOD = (
    "A controller holds the slag if the true final error is under 15% of the uncontrolled one, with no offset in "
    "flow or H2/CO. In both, the share is of the larger uncontrolled error. Our IAE and ISE are in SI units and "
    "seconds over 6 hours. The paper gives no units or duration, so compare only its ratios with ours."
)


def tables(results: Mapping[str, Any]) -> dict[str, Table]:
    """By title, the finding first."""
    runs = results["runs"]
    shares = [
        [f"{row['conductance'] / 1e3:g}", *(f"{row[key]:.1%}" for key in (COOLANT, OURS, "wrong_gains"))]
        for row in results["sensitivity"]
    ]
    return {
        "Who holds the slag": _finding(runs),
        "Approach 1 (the paper's Table 5)": _errors(runs, dict.fromkeys(_APPROACH_2, SURROGATE), _TABLE_5),
        "Approach 2 (the paper's Table 8)": _errors(runs, _APPROACH_2, _TABLE_8),
        "The slag's IAE, approach 2 over approach 1": Table(["Scenario", "Ours", "Paper"], list(_ratios(runs))),
        f"{OURS} with noisy sensors": _noisy(runs),
        "Slag left after coolant-ramp, by the bare wall's UA": Table(
            ["UA, kW/K", COOLANT, OURS, "With the gains of 5"], shares
        ),
        "Can the sensors tell the UA? Singular values of the steady gains": _ranks(results["identifiability"]),
        "Slag left after coolant-ramp by shell-nonlinear, which estimates the UA": _walls(results["wall"]),
        f"{OURS} with a biased sensor": Table(
            ["Bias", "Slag, mm"],
            [["wall_duty 1% high", f"{1e3 * results['slag_error_with_duty_1_percent_high']:+.2f}"]],
        ),
    }


def render(runs: Runs, results: Mapping[str, Any]) -> str:
    """The page."""
    finding, *others = (page.section(title, page.table(table)) for title, table in tables(results).items())
    left = [
        (f"left by {OURS} in {name}", f"{results['runs'][name][OURS]['slag_share']:.1%}")
        for name in (*_APPROACH_2, "both")
    ]
    crossed = (runs["coolant-ramp"][HHV], runs["hhv-step"][COOLANT])
    faulty = (runs["noise"][OURS], runs["sensor-loss"][OURS])
    both = runs["both"][OURS]
    return page.page(
        "shell: holding a slag layer that nobody can measure",
        "Lee and Lee's two approaches, and one controller for both disturbances that also reads the wall's heat duty.",
        page.tiles(left),
        finding,
        _figures(runs, "hhv-step", "4, 6, 8 and 9"),
        _figures(runs, "coolant-ramp", "5, 7 and 10"),
        _estimates("Approach 2 under the other disturbance", [_slag(each) for each in crossed]),
        _estimates(f"{OURS} under both", [estimate_chart([both], name) for name in both.estimates]),
        _estimates(f"{OURS} for two days, and without its gas temperature", [_slag(each) for each in faulty]),
        *others,
        tag("footer", tag("p", NOTE), tag("p", _METHOD)),
    )


def _figures(runs: Runs, scenario: str, numbers: str) -> Html:
    traces = [runs[scenario][name] for name in (UNCONTROLLED, SURROGATE, _APPROACH_2[scenario], OURS)]
    # The inputs stay far from their limits, which would only flatten the charts.
    free = tuple(Input(name=each.name, unit=each.unit) for each in traces[0].inputs)
    traces[0] = replace(traces[0], inputs=free)
    outputs = [each for each in traces[0].outputs if each.name in _OUTPUTS]
    estimate = estimate_chart(traces[2:3], SLAG, f"{SLAG}: approach 2's estimate (dashed) and the truth")
    return page.section(f"{scenario} (the paper's figures {numbers})", *overlay(traces, outputs, estimate))


def _slag(trace: Trace) -> Html:
    return estimate_chart([trace], SLAG, f"{SLAG}: {trace.controller} in {trace.scenario.name}")


def _estimates(title: str, charts: list[Html]) -> Html:
    return page.section(title, estimate_legend(), page.charts(charts))


def _finding(runs: Mapping[str, Any]) -> Table:
    rows: list[list[Cell]] = [
        [
            scenario,
            controller,
            f"{1e3 * each['scores']['outputs'][SLAG]['final_error']:+.3f}",
            f"{each['slag_share']:.1%}",
            f"{each['gas_offset']:.3%}",
            None if controller == UNCONTROLLED else Verdict("holds" if each["holds"] else "fails", each["holds"]),
        ]
        for scenario in (*_APPROACH_2, "both")
        for controller, each in runs[scenario].items()
    ]
    return Table(["Scenario", "Controller", "Slag, mm", "Share", "Gas offset", "Result"], rows, labels=2)


def _errors(runs: Mapping[str, Any], controllers: Mapping[str, str], paper: Mapping[str, Any]) -> Table:
    rows = []
    for scenario, controller in controllers.items():
        ours = runs[scenario][controller]["scores"]["outputs"]
        for name, printed in zip(_OUTPUTS, paper[scenario], strict=True):
            rows.append([scenario, name, ours[name]["iae"], ours[name]["ise"], *printed])
    return Table(["Scenario", "Output", "IAE", "ISE", "Paper's IAE", "Paper's ISE"], rows, labels=2)


def _ratios(runs: Mapping[str, Any]) -> Iterator[list[str]]:
    for scenario, controller in _APPROACH_2.items():
        first, second = (runs[scenario][name]["scores"]["outputs"][SLAG]["iae"] for name in (SURROGATE, controller))
        yield [scenario, f"{second / first:.2f}", f"{_TABLE_8[scenario][-1][0] / _TABLE_5[scenario][-1][0]:.2f}"]


def _ranks(found: Mapping[str, Any]) -> Table:
    rows = [
        [unknowns, ", ".join(f"{value:.1f}" for value in found[key])]
        for unknowns, key in (
            ("Heating value, coolant and UA", "singular_values"),
            ("Heating value and UA, with the coolant measured", "with_the_coolant_measured"),
        )
    ]
    return Table(["Unknowns", "In the sensors' noise"], rows)


def _walls(walls: Sequence[Mapping[str, float]]) -> Table:
    rows = [
        [
            f"{row['conductance'] / 1e3:g}",
            f"{row['estimate'] / 1e3:.3f}",
            *(f"{row[key]:.2%}" for key in ("measured", "calibrated")),
        ]
        for row in walls
    ]
    return Table(["UA, kW/K", "Estimate", "Coolant measured", "Measured only at the start"], rows)


def _noisy(runs: Mapping[str, Any]) -> Table:
    rows: list[list[Cell]] = []
    for scenario in ("noise", "sensor-loss"):
        scores = runs[scenario][OURS]["scores"]
        kept = scores["in_band"] and not scores["violations"]
        rows.append(
            [
                scenario,
                scores["duration"] / 3600,
                f"{1e3 * scores['outputs'][SLAG]['peak_error']:.2f}",
                f"{1e3 * runs[scenario][OURS]['slag_rms']:.2f}",
                f"{scores['estimates'][SLAG]['coverage']:.0%}",
                Verdict("kept" if kept else "broken", kept),
            ]
        )
    return Table(["Scenario", "Hours", "Peak slag, mm", "RMS slag, mm", "Truth in band", "Limits"], rows)
