"""What an identification returns."""

from dataclasses import dataclass, field

from mpc_service.analysis.findings import Finding
from mpc_service.dynamics.system import Array
from mpc_service.identification.logs.record import Record
from mpc_service.spec.schema import Spec


@dataclass(frozen=True)
class Fit:
    """100 (1 - |y - model| / |y - mean y|) for a free run from the inputs alone, with first state and offset fitted."""

    training: float
    """On the data that the model was fitted to."""
    validation: float | None
    """On data that the fit never saw, or None if the inputs do not move there."""
    method: str = "output error"
    """How the model was fitted: `output error`, `detrended output error`, `Box-Jenkins`, `ARX` or `subspace`."""
    baselines: dict[str, float] = field(default_factory=dict)
    """The fit of a plain `ARX` and a plain `subspace` model on the unseen data, where they could be made."""


@dataclass(frozen=True)
class Gain:
    """What one input or disturbance does to one output."""

    output: str
    input: str
    gain: float
    """The steady change per unit, or per unit and second if `integrating`. It is 0 if no effect was found."""
    uncertainty: float | None
    """Two standard errors, or more if leaving out the end of the log moves the gain by more."""
    poorly_determined: bool
    order: int = 0
    time_constant: float | None = None
    """The longest, in seconds."""
    delay: float | None = None
    integrating: bool = False


@dataclass(frozen=True)
class FreeRun:
    """A log beside the model's outputs."""

    record: Record
    model: Array
    """Outputs x samples."""
    first: int = 0
    """The first sample that is scored."""
    baseline: dict[int, tuple[str, Array]] = field(default_factory=dict)
    """For an output's row, the method and the run of the better baseline."""


@dataclass(frozen=True)
class Identification:
    """A controller that was identified from a log, and how far to trust it."""

    spec: Spec
    fits: dict[str, Fit]
    """For each output."""
    gains: tuple[Gain, ...]
    warnings: tuple[Finding, ...]
    """Each has a `check`, a `message` and a `remedy`."""
    notes: tuple[str, ...]
    """What was assumed, repaired or left out."""
    validated_on: str
    """`validation log`, or `held-out end` of the log, scored by a trial model that was fitted to the rest."""
    valid_ranges: dict[str, tuple[float, float]]
    """For each signal, a suggested `valid_min` and `valid_max`. They are not in the spec."""
    _runs: tuple[FreeRun, FreeRun] = field(repr=False, compare=False)
    """The training and the validation data, for plots."""
