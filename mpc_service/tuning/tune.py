"""`tune`: from a spec to the same controller, tuned for the errors that its model may have."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mpc_service.analysis.findings import Finding, Review, Severity
from mpc_service.analysis.review import labelled_models, labelled_parts, other_plants, review
from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.runtime.base import BaseController
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec
from mpc_service.tuning.search import Demand, Found, Search

_SHARES = (1.0, 0.7, 0.4, 0.2, 0.0)


@dataclass(frozen=True)
class Tuning:
    """A controller that was tuned for errors in its model."""

    spec: Spec
    """The tuned spec."""
    changes: dict[str, Any]
    """What `retune` takes to get there."""
    met: bool
    """Whether it stands what was asked for, but for gain errors that reverse the plant, of which `findings` warn.

    If not, it is the tuning that stands the most.
    """
    findings: tuple[Finding, ...]
    """What could not be met, or could not be checked."""
    response_time: float
    """In seconds: the time constant of a first-order loop that answers a setpoint or a load as slowly."""
    quickest_time: float
    """The same for the quickest tuning, which stands no error. The ratio is what the robustness costs."""
    review: Review
    """Of the tuned spec, with its margins."""


def tune(
    spec: "SpecSource | BaseController",
    gain_error: float = 0.3,
    delay_error: float = 0.2,
    against: Sequence[SpecSource] = (),
    noise: Mapping[str, float] | None = None,
) -> Tuning:
    """The quickest tuning of an MPC that stands errors in its model. Nothing is applied.

    It sets the move weights, the filter, the terminal cost and `approach_time`. The outputs' weights, the ratios
    between the move weights, the limits, the ranks and the prices stay.

    Args:
        spec: Anything that `load_spec` takes, or a local or served controller.
        gain_error: The share by which each gain may be off, either way.
        delay_error: The same for each dead time. Unless it is 0, a dead time may grow by at least one sample.
        against: Specs whose models are other plants that it must keep stable.
        noise: The standard deviation of each named output's sensor. It may stir each input by 5% of its scale.

    Raises:
        InputError: An argument is invalid.
        SpecError: The controller is no MPC, or cannot be designed.
    """
    loaded = spec.spec if isinstance(spec, BaseController) else load_spec(spec)
    errors = np.full((len(loaded.outputs), len(loaded.inputs)), _number("gain_error", gain_error, 0.95))
    others = [part for _, part in labelled_models(other_plants(against))]
    return tune_for(loaded, Demand(errors, _number("delay_error", delay_error, 10), others, _sensors(loaded, noise)))


def tune_for(spec: Spec, demand: Demand) -> Tuning:
    """`tune`, with an error of its own for each gain."""
    changes = dict[str, Any]()
    findings = list[Finding]()
    times = []
    for label, part in labelled_parts(spec):
        if not isinstance(part.controller, Mpc):
            where = f"controller.designs.{label}." if label else ""
            raise SpecError(
                f"{where}controller.kind: tune needs mpc, got {part.controller.kind}; review gives its margins"
            )
        if part.signals.dynamic:
            raise SpecError("controller.economics: with dynamic economics there is no linear loop to tune; use a sweep")
        first = _filter_settings(part, demand)
        with np.errstate(all="ignore"), threadpool_limits(1):
            search = Search(patch(part, first), demand)
            share, found = next(((share, found) for share in _SHARES if (found := search.best(share))), (0.0, None))
        prefix = f"{label}: " if label else ""
        findings += [
            Finding("tuning", severity, prefix + message, remedy)
            for severity, message, remedy in _remarks(search, demand, share, found)
        ]
        own = first | found.changes if found else {}
        changes |= _in_a_schedule(spec, label, patch(part, own)) if label else own
        times.append((found.response_time if found else math.inf, search.quickest_time()))
    tuned = patch(spec, changes)
    met = all(each.severity is not Severity.ERROR for each in findings)
    return Tuning(tuned, changes, met, tuple(findings), *max(times), review(tuned, demand.against))


def _remarks(search: Search, demand: Demand, share: float, found: Found | None) -> Iterator[tuple[Severity, str, str]]:
    if not found:
        what = " and on those in against" if demand.against else ""
        if demand.noise is not None:
            what += ", and quiet enough"
        yield (
            Severity.ERROR,
            f"no tuning is stable on its own model{what}, so it is left as it was",
            "check the model's signs, or lengthen the horizons",
        )
        return
    if share < 1:
        gains = share * demand.gain_errors.max()
        delays = share * demand.delay_error
        stood = f"{gains:.0%} in the gains and {delays:.0%} in the dead times"
        yield (
            Severity.ERROR,
            f"no tuning stands the errors that were asked for; this one stands {stood}",
            "improve the model, or ask for less",
        )
    if not found.settled:
        message = "the linear loop stands the errors, but with its limits the simulation did not settle"
        yield Severity.ERROR, message, "simulate it, and look for a limit or a rate that the load runs into"
    if found.own_errors < 1:
        least = found.own_errors * share * demand.gain_errors.max()
        message = (
            f"entries that are off by more than about {least:.0%} in opposite directions reverse the plant's steady "
            "gain, which no tuning stands; this one stands the other combinations"
        )
        yield Severity.WARNING, message, "know those gains better, or hold one output less"
    for each in search.candidates.left_out:
        yield Severity.NOTE, f"tuned only by simulation for {each}", "simulate it with errors in the plant"


def _filter_settings(spec: Spec, demand: Demand) -> dict[str, Any]:
    """An output bias has nothing to tune, so it becomes a Kalman filter. That is told the sensors' noise."""
    changes: dict[str, Any] = {"estimator.kind": "kalman"} if spec.estimator.kind == "output_bias" else {}
    if demand.noise is not None:
        for each, size in zip(spec.outputs, demand.noise.tolist(), strict=True):
            if size:
                changes[f"estimator.sensor_noise.{each.name}"] = size
                # The filter keeps its speed, which depends on the ratio of the two.
                before = getattr(spec.estimator, "sensor_noise", {}).get(each.name, each.scale)
                drift = getattr(spec.estimator, "disturbance_sizes", {}).get(each.name, each.scale)
                changes[f"estimator.disturbance_sizes.{each.name}"] = drift * size / before
    return changes


def _in_a_schedule(spec: Spec, label: str, tuned: Spec) -> dict[str, Any]:
    """The changes that make one design of a schedule this spec."""
    (design,) = (each for each in getattr(spec.controller, "designs", ()) if each.name == label)
    overrides = {each.name: each.to_dict() for each in design.signals}
    for each in tuned.inputs:
        overrides[each.name] = overrides.get(each.name, {"name": each.name}) | {"move_weight": each.move_weight}
    parts = {
        "signals": list(overrides.values()),
        "controller": tuned.controller.to_dict(),
        "estimator": tuned.estimator.to_dict(),
    }
    return {f"controller.designs.{label}.{key}": value for key, value in parts.items()}


def _number(field: str, value: object, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        hint = "; 0.3 stands for 30%" if field.endswith("error") else ""
        raise InputError(f"{field}: must be a number from 0 to {most:g}, got {value!r:.40}{hint}")
    return float(value)


def _sensors(spec: Spec, noise: Mapping[str, float] | None) -> Any:
    if noise is None:
        return None
    if not isinstance(noise, Mapping):
        raise InputError(f"noise: must map the names of outputs to standard deviations, got {type(noise).__name__}")
    names = [each.name for each in spec.outputs if each.measured]
    for name in noise.keys() - set(names):
        raise InputError(f"noise.{name!s:.100}: no measured output has this name; {suggest(name, names)}")
    return np.array([_number(f"noise.{each.name}", noise.get(each.name, 0), 1e100) for each in spec.outputs])
