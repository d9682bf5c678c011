"""What an assessment returns."""

from dataclasses import dataclass, field
from typing import Any

from mpc_service.analysis.findings import Finding, Review
from mpc_service.assessment.operation import Operation
from mpc_service.dynamics.system import Array


@dataclass(frozen=True)
class Usage:
    """How one input or output fared. Times are shares of the log."""

    in_service: float
    """In which it was healthy, and not moved by hand."""
    at_limits: dict[str, float]
    """In automatic, at each of `min`, `max`, `band` and `max_rate` that it reached."""
    earlier: float | None
    """In the first half of the log, in automatic: an output's RMS error, or an input's travel per hour."""
    now: float | None
    """The same in the second half."""
    fit: float | None = None
    """For an output, 100 (1 - |error| / |change|), for its changes over a quarter of the model's settling time."""


@dataclass(frozen=True)
class StepResponse:
    """Of one output to a unit step in one input, in their units, at the samples from 0."""

    model: Array
    data: Array
    uncertainty: Array
    """Two standard errors of `data`. Infinite if nothing outside moved the input."""


@dataclass(frozen=True)
class Assessment:
    """How a controller has been doing, and whether its model still fits."""

    findings: tuple[Finding, ...]
    """The gravest first. Their checks are `model`, `excitation`, `repair`, `valve`, `oscillation`, `service`,
    `performance` and `log`."""
    suspects: tuple[tuple[str, str], ...]
    """The (output, input) pairs that are clearly wrong."""
    undetermined: tuple[tuple[str, str], ...]
    """Those on which the log is silent."""
    changes: dict[str, Any]
    """The re-tune that repairs the suspects, and touches nothing else. Empty if there is none."""
    review: Review | None
    """Of the spec with those changes."""
    automatic: float
    """The share of the time in automatic."""
    signals: dict[str, Usage]
    """For each input and measured output."""
    responses: dict[tuple[str, str], StepResponse] = field(repr=False, compare=False)
    """For each (output, input) pair."""
    _operation: Operation = field(repr=False, compare=False)
