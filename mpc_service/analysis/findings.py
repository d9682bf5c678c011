"""What a design review returns."""

from dataclasses import dataclass, field
from enum import StrEnum


class Severity(StrEnum):
    """How much a finding matters."""

    ERROR = "error"
    """The controller will not work."""
    WARNING = "warning"
    """It will probably disappoint."""
    NOTE = "note"
    """It may be what was meant."""


@dataclass(frozen=True)
class Finding:
    """One thing that a review found, and what to do about it."""

    check: str
    """`design`, `stability`, `robustness`, `margins`, `detectability`, `offset`, `conditioning`, `horizon`,
    `limits`, `economics` or `signals`."""
    severity: Severity
    """`error`, `warning` or `note`."""
    message: str
    """What was found."""
    remedy: str
    """What to change."""


@dataclass(frozen=True)
class Margin:
    """How much error one input's loop stands, while the others are as in the model."""

    gain: tuple[float, float]
    """The lowest and the highest factor on its effect that leave the loop stable."""
    delay: float
    """The further seconds of dead time that it stands."""
    noise: float
    """Its standard deviation, in its units, if each sensor has its `sensor_noise`, or else 1% of its scale."""


@dataclass(frozen=True)
class Review:
    """The review of a design."""

    findings: tuple[Finding, ...]
    """The gravest first."""
    figures: dict[str, float]
    """What was measured, such as the largest closed-loop pole."""
    margins: dict[str, Margin] = field(default_factory=dict)
    """For each input, the worst over the loops that were checked. Empty if one is unstable, or none could be."""
    disk_margin: float | None = None
    """With this d, all the inputs' gains may be off at once, each by up to a factor (2 + d) / (2 - d) either way."""

    @property
    def passed(self) -> bool:
        """Whether no finding is an error."""
        return all(finding.severity is not Severity.ERROR for finding in self.findings)
