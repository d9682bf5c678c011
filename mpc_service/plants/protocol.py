"""What a closed loop needs from a plant."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

HELD = "held"
"""The status of a sample for which no move came, so that the plant holds its inputs."""


@runtime_checkable
class Plant(Protocol):
    """A simulator with named signals. All values are absolute, in the user's units.

    Any object with these three methods is one; it need not inherit from this class.
    """

    def read(self) -> Mapping[str, float]:
        """The true value of every output, input and disturbance now."""

    def write(self, values: Mapping[str, float]) -> None:
        """Set some inputs and disturbances. Each holds until it is written again.

        Args:
            values: By signal name.
        """

    def advance(self, duration: float) -> None:
        """Let time pass.

        Args:
            duration: In seconds. It is the same at every call of a run.
        """
