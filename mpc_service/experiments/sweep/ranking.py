"""From the results of cases to an order of tunings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean
from typing import Any

from mpc_service.experiments.sweep.document import Objective
from mpc_service.experiments.sweep.evaluation import Result
from mpc_service.experiments.sweep.plan import Case, Plan


@dataclass(frozen=True)
class Standing:
    """How one tuning did over all its cases."""

    tuning: int
    """0 is the controller as it is."""
    changes: dict[str, Any]
    cases: int
    failed: int
    outside: int
    """The cases that ran, and in which an output left its limits."""
    cost: float | None
    """Over the cases that ran."""
    worst: float | None
    failure: str | None
    """The first."""


def cost(result: Result, objective: Objective) -> float | None:
    """The weighted sum of a case's errors and movement, or None if it failed."""
    if result.failure is not None:
        return None
    weights = dict.fromkeys(result.untracked, 0.0) | objective.weights
    errors = sum(weights.get(name, 1) * error for name, error in result.errors[objective.error].items())
    return errors + sum(objective.weights.get(name, 0) * size for name, size in result.movement.items())


def rank(plan: Plan, results: Mapping[Case, Result], objective: Objective) -> list[Standing]:
    """Best first: by failures, then by cases outside the limits, then by cost. A tie goes to the earlier tuning."""
    standings = []
    for tuning, cases in groupby(plan.cases(), lambda case: case.tuning):
        own = [results[case] for case in cases]
        costs = [each for result in own if (each := cost(result, objective)) is not None]
        failures = [result.failure for result in own if result.failure is not None]
        standing = Standing(
            tuning=tuning,
            changes=plan.tunings[tuning],
            cases=len(own),
            failed=len(failures),
            outside=sum(result.failure is None and not result.in_band for result in own),
            cost=None if not costs else fmean(costs) if objective.over == "mean" else max(costs),
            worst=max(costs, default=None),
            failure=next(iter(failures), None),
        )
        standings.append(standing)
    return sorted(
        standings,
        key=lambda each: (each.failed, each.outside * objective.limits, math.inf if each.cost is None else each.cost),
    )
