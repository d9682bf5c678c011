"""The tables and the report of a distributed experiment."""

from collections.abc import Iterable, Sequence
from statistics import fmean

from mpc_service.experiments.distributed.comparison import CENTRAL, DECENTRALISED, Comparison, Outcome
from mpc_service.experiments.trace import Trace
from mpc_service.reports import figures, page
from mpc_service.reports.closed_loop import trends
from mpc_service.reports.page import Html, tag
from mpc_service.reports.tables import Cell, Table, Verdict, number

_METHOD = (
    "Errors are shares of each output's band, or of its scale where it has none. The mean error is the mean absolute "
    "error over time, outputs and seeds; a peak is the worst of the seeds. Trends show the first seed."
)


class Summary:
    """Collects runs, and keeps the traces that the report draws."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self.outcomes: list[Outcome] = []
        links = comparison.experiment.links
        self._drawn = {CENTRAL, DECENTRALISED, *(link.label for link in links[:1] + links[-1:])}
        self._traces: dict[str, dict[str, Trace]] = {}

    def add(self, outcome: Outcome, trace: Trace) -> None:
        """Note one run."""
        self.outcomes.append(outcome)
        if outcome.control in self._drawn:
            self._traces.setdefault(outcome.scenario, {}).setdefault(outcome.control, trace)

    def tables(self) -> dict[str, Table]:
        """For each scenario, a row for each kind of control."""
        return {scenario: self._table(scenario) for scenario in self._traces}

    def page(self, title: str) -> str:
        """The report."""
        experiment, setup = self._comparison.experiment, self._comparison.setup
        parts = [[part.name, ", ".join(part.inputs), ", ".join(part.outputs)] for part in experiment.parts]
        overall = _by_control(self.outcomes)
        return page.page(
            title,
            experiment.description or f"{setup.spec.name} on {setup.rig.name}, whole and in {len(parts)} parts.",
            page.tiles((f"mean error: {name}", _mean(runs)) for name, runs in overall.items() if name in self._drawn),
            *(
                page.section(
                    f"{name}: the cost of delay and loss",
                    page.charts([self._chart(name), *self._convergence(name)]),
                    page.table(table),
                )
                for name, table in self.tables().items()
            ),
            page.section("The parts", page.table(Table(["Part", "Moves", "Controls"], parts, labels=3))),
            *(trends(f"{name}: trends", list(traces.values())) for name, traces in self._traces.items()),
            tag("footer", tag("p", setup.rig.note), tag("p", _METHOD)),
        )

    def _runs(self, scenario: str) -> dict[str, list[Outcome]]:
        return _by_control(each for each in self.outcomes if each.scenario == scenario)

    def _table(self, scenario: str) -> Table:
        groups = self._runs(scenario)
        central = _mean(groups[CENTRAL])
        outputs = list(groups[CENTRAL][0].peak_errors)
        limited = any(each.limited for each in self._comparison.setup.rig.outputs)
        rows: list[list[Cell]] = []
        for control, runs in groups.items():
            mean = _mean(runs)
            errors = [run.mean_error for run in runs]
            finished = isinstance(mean, float)
            ratio = (
                f"{mean / central:.2f}" if isinstance(mean, float) and isinstance(central, float) and central else None
            )
            spread = f"{number(min(errors))} to {number(max(errors))}" if finished and len(runs) > 1 else None
            peaks = [max(run.peak_errors[name] for run in runs) if finished else None for name in outputs]
            inside = all(run.in_band for run in runs)
            result = Verdict("inside" if inside else "outside", inside) if finished and limited else None
            lost = ", ".join(dict.fromkeys(name for run in runs for name in run.lost))
            rows.append([control + f" (lost {lost})" * bool(lost), mean, spread, ratio, *peaks, result])
        header = ["Control", "Mean error", "Over seeds", "Against central", *(f"Peak {name}" for name in outputs)]
        return Table([*header, "Limits"], rows)

    def _convergence(self, scenario: str) -> list[Html]:
        """The error against the rounds, if there are several."""
        runs = [each for each in self.outcomes if each.scenario == scenario and each.rounds and not each.failure]
        if len(runs) < 2:
            return []
        count = len(self._comparison.experiment.parts)
        central = self._runs(scenario)[CENTRAL][0].mean_error
        ticks = [f"{run.rounds}<br>({(run.rounds or 0) * count * (count - 1)})" for run in runs]
        lines = [
            {"x": ticks, "y": [run.mean_error for run in runs], "name": "cooperative", "mode": "lines+markers"},
            {"x": ticks, "y": [central] * len(runs), "name": CENTRAL, "mode": "lines", "line": {"dash": "dash"}},
        ]
        figure = {"data": lines, "layout": figures.plain_layout() | {"showlegend": True}}
        return [page.chart("Mean error by rounds (and messages) a sample", "share of band or scale", figure)]

    def _chart(self, scenario: str) -> Html:
        groups = self._runs(scenario)
        means = [mean if isinstance(mean := _mean(runs), float) else None for runs in groups.values()]
        colours = {name: figures.colour(index) for index, name in enumerate(self._traces[scenario])}
        bars = {
            "type": "bar",
            "x": [name.replace(", ", "<br>") for name in groups],
            "y": means,
            "text": [number(mean) if mean is not None else "" for mean in means],
            "textposition": "outside",
            "cliponaxis": False,
            "hoverinfo": "skip",
            "marker": {"color": [colours.get(name, "#b6bfcf") for name in groups]},
        }
        return page.chart("Mean error", "share of band or scale", {"data": [bars], "layout": figures.plain_layout()})


def _by_control(outcomes: Iterable[Outcome]) -> dict[str, list[Outcome]]:
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        groups.setdefault(outcome.control, []).append(outcome)
    return groups


def _mean(runs: Sequence[Outcome]) -> float | Verdict:
    if failed := sum(run.failure is not None for run in runs):
        return Verdict(f"{failed} of {len(runs)} stopped early", False)
    return fmean(run.mean_error for run in runs)
