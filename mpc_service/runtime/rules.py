"""The rules on sequence numbers, modes and re-tunes that local controllers and servers share."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from numbers import Integral

from mpc_service.analysis.closed_loop import UNSTABLE
from mpc_service.analysis.findings import Review
from mpc_service.analysis.review import nominal_radius, review_strategy
from mpc_service.control.move import Mode
from mpc_service.dynamics.varying import later
from mpc_service.errors import ConflictError, InputError, SequenceError, SpecError, suggest
from mpc_service.runtime.design import Design
from mpc_service.runtime.state import State
from mpc_service.runtime.varying import VaryingReader, overridden
from mpc_service.runtime.what_if import economics_after
from mpc_service.spec import limits
from mpc_service.spec.patching import Changes, differences, patch
from mpc_service.spec.schema import Spec
from mpc_service.spec.service import same_design
from mpc_service.targets.selector import Economics


@dataclass(frozen=True)
class Revision:
    """One version of a controller's spec."""

    number: int
    """1 for the spec that the controller was created with."""
    spec: Spec
    """The whole spec."""
    changes: tuple[str, ...]
    """What differs from the revision before, such as `outputs.top.weight: 1 -> 5`."""
    time: datetime
    """When it was made."""
    author: str
    """Who made it: the name of a token, the address of a caller without one, or a local controller's user."""
    review: Review | None = None
    """The review of the design, in the answer to a dry run."""
    economics: Economics | None = None
    """Where the steady target would go from the present state, in the answer to a dry run after an MPC's first step."""

    @property
    def etag(self) -> str:
        """Names this revision. A re-tune that carries it is refused once another has come between."""
        return make_etag(self.number, self.spec)


def make_etag(number: int, spec: Spec) -> str:
    """The etag of revision `number`."""
    # Without defaults, so that an etag outlives a release that adds a field.
    content = json.dumps(spec.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    return f"{number}-{hashlib.sha256(content.encode()).hexdigest()[:12]}"


def first_revision(design: Design, author: str) -> Revision:
    """The revision that a controller starts its life with."""
    return Revision(design.revision, design.spec, (), datetime.now(UTC), author)


def changed_spec(spec: Spec, changes: Changes | Spec) -> Spec:
    """The spec that a re-tune asks for."""
    return changes if isinstance(changes, Spec) else patch(spec, changes)


def revise(
    old: Design, state: State, spec: Spec, etag: str | None, dry_run: bool, force: bool, author: str
) -> tuple[Design, Revision]:
    """Build the design that would replace `old`. Nothing is changed."""
    if etag and etag != (current := make_etag(old.revision, old.spec)):
        raise ConflictError(
            f"etag: the controller is at revision {old.revision} with etag {current}, not {etag!s:.40}; "
            "read it again and repeat the change"
        )
    if spec.sample_time != old.spec.sample_time:
        raise SpecError("sample_time: cannot change in a re-tune; create a new controller")
    for group in ("inputs", "outputs", "disturbances"):
        before, after = ([signal.name for signal in getattr(each, group)] for each in (old.spec, spec))
        if before != after:
            raise SpecError(
                f"{group}: a re-tune keeps the signals and their order ({', '.join(before) or 'none'}); "
                "create a new controller"
            )
    varying = later(state.sample.varying, 1)
    if varying and not force:
        VaryingReader(spec).require_uncrossed(varying)
    health_only = same_design(old.spec, spec)
    strategy = old.strategy.with_health_of(spec) if health_only else None
    design = Design(spec, old.revision + 1, strategy, time_limited=old.time_limited)
    # A loop that is unstable already may still be improved.
    radius = 0.0 if dry_run or force or health_only else nominal_radius(design.strategy)
    if radius > UNSTABLE and radius > nominal_radius(old.strategy):
        raise SpecError(
            f"controller: this re-tune makes the loop unstable on its own model, with a pole of size {radius:.6g}; "
            "a dry run gives the review, and force applies it anyway"
        )
    changes = differences(old.spec, spec) + tuple(
        f"{path}: stays at the {value:g} that a step gave, until a step sends None"
        for path, value in overridden(old.spec, spec, varying).items()
    )
    revision = Revision(design.revision, spec, changes, datetime.now(UTC), author)
    if dry_run:
        review = review_strategy(design.strategy)
        revision = replace(revision, review=review, economics=economics_after(old, design, state))
    return design, revision


def checked_number(field: str, value: object) -> int:
    """A sequence or revision number."""
    if type(value) is int and 1 <= value <= 2**53:
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= 2**53:
        raise InputError(f"{field}: must be a whole number from 1, got {value!r:.40}")
    return int(value)


def samples_missed(last: int, sequence: int, allow_gap: bool) -> int:
    """How many samples lie between the `last` one taken and `sequence`, which is not a repeat."""
    missed = sequence - last - 1
    if missed < 0:
        raise SequenceError(f"sequence: {sequence} is stale; the last step was {last}, so the next is {last + 1}")
    if missed and not allow_gap:
        raise SequenceError(
            f"sequence: {sequence} leaves a gap; the next is {last + 1}, or set allow_gap if samples were missed"
        )
    if missed > limits.GAP_SAMPLES:
        raise SequenceError(f"sequence: a gap of {missed} samples is more than the limit of {limits.GAP_SAMPLES}")
    return missed


def checked_mode(mode: object) -> Mode:
    """A mode from its name."""
    modes: Mapping[object, Mode] = {each.value: each for each in Mode}
    if not isinstance(mode, str) or mode not in modes:
        raise InputError(f"mode: unknown mode {mode!r:.40}; {suggest(mode, Mode)}")
    return modes[mode]
