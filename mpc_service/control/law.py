"""What every kind of controller provides."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

from mpc_service.control.move import Plan, Status
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, LinearSystem

if TYPE_CHECKING:
    from mpc_service.control.tracker import Tracker

Memory = tuple[Array, ...]
"""All that a law carries from one step to the next. It is empty before the first, and never changed in place."""


class Decision(NamedTuple):
    """A law's answer, before the hard limits are enforced on it."""

    memory: Memory
    inputs: list[float]
    status: Status
    estimates: dict[str, float]
    standard_deviations: dict[str, float]
    active_limits: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    design: str | None = None


class Law(ABC):
    """Everything that is computed once from a spec. The constructor raises SpecError for a bad design."""

    tracker: "Tracker | None" = None
    """Its estimator, if it works from a model."""

    @abstractmethod
    def decide(self, memory: Memory, sample: Sample, manual: bool) -> Decision:
        """Take one sample. With empty memory the plant is taken to be at rest. In manual, only follow it."""

    def forecast(self, memory: Memory, last: Sample) -> Plan | None:
        """The trajectories that the last decision predicts, if this law predicts any."""
        return None

    def feedback(self) -> LinearSystem | None:
        """The law with no limit at work, from scaled (measurements, applied inputs, setpoints) to scaled moves."""
        return None

    def in_charge(self, memory: Memory) -> tuple["Law", Memory]:
        """The law that made the last decision, with its memory. Only a schedule has another than itself."""
        return self, memory

    def adopt(self, old: "Law", memory: Memory, last: Sample) -> Memory:
        """The memory with which to take over from `old` without a bump."""
        return ()

    @abstractmethod
    def fits(self, memory: Memory) -> bool:
        """Whether stored memory has the form that this law keeps."""
