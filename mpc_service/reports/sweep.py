"""What a finished sweep gives: a table of cases, a ranked report and the winner."""

import csv
import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from mpc_service.experiments.sweep.document import SweepFile
from mpc_service.experiments.sweep.evaluation import Result, simulate
from mpc_service.experiments.sweep.plan import Case, Plan
from mpc_service.experiments.sweep.ranking import Standing, cost, rank
from mpc_service.reports import figures, page
from mpc_service.reports.closed_loop import trends
from mpc_service.reports.page import Html, tag
from mpc_service.reports.tables import Cell, Table, Verdict
from mpc_service.spec.files import format_document, spreadsheet_text
from mpc_service.spec.patching import value_at

_ROWS = 15  # in the report; cases.csv has everything
_AS_IT_IS = "as it is"


class Summary:
    """The ranking of a sweep whose cases have all been run."""

    def __init__(self, sweep: SweepFile, plan: Plan, results: Mapping[Case, Result]) -> None:
        self._sweep, self._plan, self._results = sweep, plan, results
        self.standings = rank(plan, results, sweep.objective)
        self.winner = None if self.standings[0].failed else self.standings[0]
        """A tuning that failed any case cannot win."""

    def advice(self) -> str:
        """The command that applies the winner, or why there is none."""
        if not self.winner:
            return "No tuning ran every case, so there is no winner."
        if not self.winner.changes:
            return "No tuning beat the controller as it is."
        changes = (f"{path}={json.dumps(value)}" for path, value in self.winner.changes.items())
        return shlex.join(["mpc-service", "retune", "NAME", *changes])

    def table(self, rows: int) -> Table:
        """The best tunings, and the controller as it is."""
        body: list[list[Cell]] = [
            [
                str(place),
                str(each.tuning or _AS_IT_IS),
                *map(_shown, self._values(each.tuning)),
                each.cost,
                each.worst,
                *(Verdict(f"{count} of {each.cases}", not count) for count in (each.outside, each.failed)),
            ]
            for place, each in enumerate(self.standings, 1)
            if place <= rows or not each.tuning
        ]
        # A path has no space at which its heading could wrap.
        paths = [path.replace(".", ".\n") for path in self._sweep.tunings]
        return Table(["Rank", "Tuning", *paths, "Cost", "Worst case", "Outside", "Failed"], body, 2)

    def write(self, directory: Path, title: str) -> None:
        """Write cases.csv, winner.yaml and report.html."""
        with (directory / "cases.csv").open("w", newline="", encoding="utf-8") as file:
            rows = ([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in self._rows())
            csv.writer(file, lineterminator="\n").writerows(rows)
        if self.winner:
            spec = self._plan.spec(self.winner.tuning)
            (directory / "winner.yaml").write_text(format_document(spec.to_dict()), "utf-8")
        else:
            (directory / "winner.yaml").unlink(missing_ok=True)  # an earlier sweep's would pass for this one's
        (directory / "report.html").write_text(self._page(title), "utf-8")

    def _values(self, tuning: int) -> list[Any]:
        changes = self._plan.tunings[tuning]
        return [changes[path] if changes else value_at(self._plan.controller, path) for path in self._sweep.tunings]

    def _labels(self, case: Case) -> tuple[str, str, int]:
        scenario = self._plan.scenarios[case.scenario]
        seed = self._plan.seeds[case.seed]
        return scenario["name"], self._plan.plants[case.plant]["name"], scenario["seed"] if seed is None else seed

    def _rows(self) -> Iterator[Sequence[object]]:
        inputs, outputs = ([each["name"] for each in self._plan.controller[key]] for key in ("inputs", "outputs"))
        measures = [(kind, name) for name in outputs for kind in ("mean", "rms", "peak")]
        columns = [*(f"{name}_{kind}" for kind, name in measures), *(f"{name}_movement" for name in inputs)]
        yield (
            "rank",
            "tuning",
            *self._sweep.tunings,
            "scenario",
            "plant",
            "seed",
            "cost",
            "in_band",
            *columns,
            "failure",
        )
        places = {each.tuning: place for place, each in enumerate(self.standings, 1)}
        for case in sorted(self._results, key=lambda case: (places[case.tuning], case)):
            result = self._results[case]
            scores: list[object] = [None] * (2 + len(columns))
            if result.failure is None:
                errors = (result.errors[kind][name] for kind, name in measures)
                scores = [cost(result, self._sweep.objective), result.in_band, *errors, *result.movement.values()]
            yield (
                places[case.tuning],
                case.tuning,
                *self._values(case.tuning),
                *self._labels(case),
                *scores,
                result.failure,
            )

    def _page(self, title: str) -> str:
        plan, objective = self._plan, self._sweep.objective
        present = next(each for each in self.standings if not each.tuning)
        failed = sum(each.failed for each in self.standings)
        prices = ", ".join(f"{name} {weight:g}" for name, weight in objective.weights.items())
        method = (
            f"A case's cost is the sum of the outputs' {objective.error} errors, each as a share of its band or scale"
            + (f", and of the inputs' movement, with the weights {prices}" if prices else "")
            + f". A tuning's cost is the {objective.over} of its cases. Tunings are ranked by failures, then "
            + "by cases outside the limits, then " * objective.limits
            + "by cost."
        )
        tiles: list[tuple[str, Cell]] = [
            ("cost of the winner", self.winner.cost if self.winner else None),
            ("cost as it is", Verdict("failed", False) if present.failed else present.cost),
            (f"cases of {len(plan.tunings):,} tunings", f"{len(self._results):,}"),
            ("cases failed", Verdict(f"{failed:,}", not failed)),
        ]
        with plan.rig(0) as rig:
            summary = f"{plan.controller['name']} on {rig.name}."
            note = rig.note
        return page.page(
            title,
            self._sweep.description or summary,
            page.tiles(tiles),
            page.section("The winner", tag("p", tag("code", self.advice()))),
            page.section("Ranking", page.table(self.table(_ROWS))),
            *self._costs(),
            *self._hardest_case(),
            *self._failures(),
            tag("footer", tag("p", note), tag("p", method)),
        )

    def _costs(self) -> Iterator[Html]:
        ran = [each for each in reversed(self.standings[: figures.POINTS]) if not each.failed]

        def colour(each: Standing) -> str:
            if each is self.winner or not each.tuning:
                return figures.colour(each is self.winner)
            return figures.LIMIT if each.outside else "#b6bfcf"

        def chart(index: int, path: str) -> Html:
            values = [self._values(each.tuning)[index] for each in ran]
            numbers = [each for each in values if isinstance(each, int | float) and not isinstance(each, bool)]
            numeric = len(numbers) >= len(values) - 1 and numbers  # the present value may be unset
            points = {
                "type": "scatter",
                "mode": "markers",
                "x": values if numeric else [escape(_shown(each), quote=False) for each in values],
                "y": [each.cost for each in ran],
                "text": [f"tuning {each.tuning or _AS_IT_IS}" for each in ran],
                "hoverinfo": "text+x+y",
                "marker": {"color": list(map(colour, ran)), "size": 9, "line": {"color": "#fff", "width": 1}},
            }
            layout = figures.plain_layout(type=_spacing(numbers) if numeric else "category")
            layout["yaxis"]["type"] = _spacing([each.cost or 0 for each in ran])
            return page.chart(path, "cost", {"data": [points], "layout": layout})

        if ran and self._sweep.tunings:
            keys = {"winner": figures.colour(1), _AS_IT_IS: figures.colour(0), "outside a limit": figures.LIMIT}
            legend = page.legend((label, each, "area") for label, each in keys.items())
            charts = page.charts(chart(*each) for each in enumerate(self._sweep.tunings))
            yield page.section("Cost against each setting", legend, charts)

    def _hardest_case(self) -> Iterator[Html]:
        if not self.winner:
            return
        own = [case for case in self._plan.cases() if case.tuning == self.winner.tuning]
        hardest = max(own, key=lambda case: cost(self._results[case], self._sweep.objective) or 0)
        cases = {hardest._replace(tuning=0): _AS_IT_IS, hardest: "winner"}
        with self._plan.rig(hardest.plant) as rig:
            traces = [
                replace(simulate(self._plan, case, rig), controller=label)
                for case, label in cases.items()
                if self._results[case].failure is None
            ]
        yield trends("The winner's hardest case: {}, {}, seed {}".format(*self._labels(hardest)), traces)

    def _failures(self) -> Iterator[Html]:
        rows = [
            [str(each.tuning or _AS_IT_IS), ", ".join(map(_shown, self._values(each.tuning))), each.failure]
            for each in self.standings
            if each.failed
        ]
        if rows:
            title = "Failures" if len(rows) <= _ROWS else f"Failures: {_ROWS} of {len(rows)} tunings"
            yield page.section(title, page.table(Table(["Tuning", "Values", "First failure"], rows[:_ROWS], 3)))


def _shown(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else "default" if value is None else f"{value!s:.60}"


def _spacing(values: Sequence[float]) -> str:
    return "log" if 0 < 30 * min(values) < max(values) else "linear"
