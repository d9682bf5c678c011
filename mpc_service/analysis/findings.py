"""What a design review returns."""

from dataclasses import dataclass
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
    """`design`, `stability`, `robustness`, `detectability`, `offset`, `conditioning`, `horizon`, `limits`,
    `economics` or `signals`."""
    severity: Severity
    """`error`, `warning` or `note`."""
    message: str
    """What was found."""
    remedy: str
    """What to change."""


@dataclass(frozen=True)
class Review:
    """The review of a design."""

    findings: tuple[Finding, ...]
    """The gravest first."""
    figures: dict[str, float]
    """What was measured, such as the largest closed-loop pole."""

    @property
    def passed(self) -> bool:
        """Whether no finding is an error."""
        return all(finding.severity is not Severity.ERROR for finding in self.findings)
