"""Checking a design before it meets its plant."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpc_service.analysis import review_checks as checks
from mpc_service.analysis.closed_loop import ClosedLoop, scaled_plant
from mpc_service.analysis.findings import Finding, Review, Severity
from mpc_service.analysis.review_economics import economics
from mpc_service.analysis.review_equations import equations
from mpc_service.analysis.review_loops import Measured, stability
from mpc_service.analysis.review_signals import label_checks, loop_in_service, out_of_service, signal_checks
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.stages import Stages
from mpc_service.control.strategy import Strategy, make_strategy
from mpc_service.errors import InputError, SpecError
from mpc_service.spec import limits
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.schema import Spec


def review(spec: SpecSource, against: Sequence[SpecSource] = ()) -> Review:
    """Check a design: stability, margins, detectability, offset, conditioning, horizons, limits and economics.

    Args:
        spec: The controller: a spec, or anything that `load_spec` takes.
        against: Specs whose models are other plants that it must keep stable, such as other loads.
    """
    spec = load_spec(spec)
    others = other_plants(against)
    try:
        strategy = make_strategy(spec)
    except SpecError as error:
        message, _, remedy = str(error).partition("; ")
        check = "detectability" if "undetectable" in message else "horizon" if "horizon" in message else "design"
        return Review((Finding(check, Severity.ERROR, message, remedy or "correct that field"),), {})
    return review_strategy(strategy, others)


def other_plants(against: Sequence[SpecSource]) -> list[Spec]:
    """The specs to check a design against."""
    if not isinstance(against, list | tuple) or len(against) > limits.DESIGNS:
        raise InputError(f"against: must be a list of at most {limits.DESIGNS} specs")
    return [load_spec(each) for each in against]


def review_strategy(strategy: Strategy, against: Sequence[Spec] = ()) -> Review:
    """The review of a design that has been built."""
    findings: list[Finding] = []
    whole = Measured()
    plants = labelled_models(against)
    with np.errstate(all="ignore"):
        for label, stages in strategy.parts.items():
            own = Measured()
            found = [*_check(stages, plants, own), *_as_in_service(stages.spec, plants, own)]
            findings += [replace(each, message=f"{label}: {each.message}") if label else each for each in found]
            whole.figures |= {f"{label}: {name}" if label else name: value for name, value in own.figures.items()}
            whole.margins += own.margins
            whole.unstable |= own.unstable
        margins, disk = whole.worst_margins()
    findings += signal_checks(strategy.spec)
    findings.sort(key=lambda each: list(Severity).index(each.severity))
    return Review(tuple(findings), whole.figures, margins, disk)


def nominal_radius(strategy: Strategy) -> float:
    """The largest pole of any of the loops on its own model, or 0 if none has both a model and a linear form."""
    with np.errstate(all="ignore"):
        linear = [(each.spec, each.feedback()) for each in strategy.parts.values() if each.spec.model]
        return max(
            (ClosedLoop(feedback, scaled_plant(spec, spec)).radius for spec, feedback in linear if feedback),
            default=0.0,
        )


def labelled_parts(spec: Spec, prefix: str = "") -> list[tuple[str, Spec]]:
    """Each design of a scheduled spec with its name, or else just the spec."""
    names = [each.name for each in getattr(spec.controller, "designs", ())] or [""]
    return [(f"{prefix}{name}".strip(), part) for name, part in zip(names, spec.parts(), strict=True)]


def labelled_models(specs: Sequence[Spec]) -> list[tuple[str, Spec]]:
    """Every design of every spec, each under a label of its own. A repeated name gains its place in the list."""
    parts = [part for spec in specs for part in labelled_parts(spec, f"{spec.name} ")]
    names = {name for name, _ in parts}
    models = dict[str, Spec]()
    for place, (name, part) in enumerate(parts, 1):
        label = name
        while label in models or (label != name and label in names):
            label = f"{label} ({place})"
        models[label] = part
    return list(models.items())


def _check(stages: Stages, plants: list[tuple[str, Spec]], measured: Measured) -> Iterator[Finding]:
    spec, law = stages.spec, stages.law
    yield from stability(stages, plants, measured)
    if stages.estimator:
        yield from checks.detectability(spec, stages.estimator.model)
        yield from checks.saturating_sensors(spec, stages.estimator.model)
        yield from checks.uncorrected_modes(spec, stages.estimator)
        yield from equations(stages.estimator.model)
    if isinstance(law, LinearMpc):
        measured.figures["Hessian condition number"] = condition = float(np.linalg.cond(law.qp.problem.hessian))
        yield from checks.conditioning(condition)
        yield from checks.horizons(spec, law.model)
    yield from checks.limits(spec, law.model if isinstance(law, LinearMpc) else None)
    yield from economics(stages)
    yield from label_checks(spec)


def _as_in_service(spec: Spec, plants: list[tuple[str, Spec]], measured: Measured) -> Iterator[Finding]:
    """The loop that is left while signals are out of service. The whole one is judged too, since they come back."""
    if not (out := out_of_service(spec)):
        return
    label = f"with {', '.join(out)} out of service"
    own = Measured()
    try:
        left = loop_in_service(spec)
        if left:
            found = list(stability(make_strategy(left).parts[""], plants, own))
        else:
            found = [Finding("signals", Severity.WARNING, "nothing is controlled", "put a signal back in service")]
    except SpecError as error:
        message = str(error).partition("; ")[0]
        severity = Severity.ERROR if "undetectable" in message else Severity.WARNING
        found = [Finding("signals", severity, message, "put a signal back in service, or make it critical")]
    yield from (replace(each, message=f"{label}: {each.message}") for each in found)
    measured.figures |= {f"{name} as in service": value for name, value in own.figures.items()}
    measured.margins += own.margins
