"""Running one case. This is all that a worker does."""

from dataclasses import dataclass, field
from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_limits

from mpc_service.analysis.review import review
from mpc_service.dynamics.models import linear_description
from mpc_service.errors import Error, InputError, SpecError
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.experiments.study import shares
from mpc_service.experiments.sweep.plan import Case, Plan
from mpc_service.experiments.trace import Trace
from mpc_service.experiments.wiring import untracked
from mpc_service.plants.rig import Rig
from mpc_service.runtime.local import Controller
from mpc_service.spec.schema import Spec
from mpc_service.spec.tracking import tracked

ATTEMPTS = 3
"""How often a case is started before the death of its workers counts as its failure."""


@dataclass(frozen=True)
class Result:
    """What a case gave. Any objective can be computed from it."""

    failure: str | None = None
    in_band: bool = False
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    """By measure and output, as shares of a band or scale."""
    movement: dict[str, float] = field(default_factory=dict)
    """Each input's mean absolute change per sample, in scales."""
    untracked: list[str] = field(default_factory=list)
    """The outputs that have no setpoint under the controller as it is. Their errors count only if asked to."""


LOST = Result(f"its worker died {ATTEMPTS} times")


def evaluate(plan: Plan, case: Case) -> Result:
    """The result of a case, whatever goes wrong in it."""
    if (installed := version("mpc-service")) != plan.release:
        raise InputError(f"a worker has mpc-service {installed}; install {plan.release} on every node")
    try:
        # One thread is the fastest at these sizes, and adds in the same order on every machine.
        with threadpool_limits(1), np.errstate(all="ignore"):
            return _measure(plan, case)
    except Exception as error:  # noqa: BLE001 - one case must not end the sweep
        return Result(str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}")


def simulate(plan: Plan, case: Case, rig: Rig) -> Trace:
    """The closed loop of a case on its plant."""
    return run(rig, plan.scenario(case), Controller(plan.spec(case.tuning)))


def _measure(plan: Plan, case: Case) -> Result:
    _require_stable(plan.spec(case.tuning), plan.model(case.plant))
    with plan.rig(case.plant) as rig:
        trace = simulate(plan, case, rig)
    scores = score(trace)
    base = Spec.from_dict(plan.controller)
    movement = {each.name: float(np.abs(np.diff(trace.sampled(each.name))).mean() / each.scale) for each in base.inputs}
    idle = untracked(rig, trace.scenario, base, tracked(base))
    return Result(None, scores.in_band, shares(rig, base, scores), movement, list(idle))


def _require_stable(spec: Spec, plant: Spec | None) -> None:
    """Input limits, or a short run, can make an unstable loop look tolerable."""
    # A schedule's designs are not each meant for this plant, and a discrete plant has no model at another rate.
    comparable = plant and (linear_description(plant).time == "continuous" or plant.sample_time == spec.sample_time)
    for finding in review(spec, [plant] if plant and comparable and len(spec.parts()) == 1 else []).findings:
        if finding.severity == "error" and finding.check in ("stability", "robustness"):
            raise SpecError(finding.message)
