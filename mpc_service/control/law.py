"""What every kind of control law provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from mpc_service.control.move import Plan, Status
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.targets.selector import Target


class Decision(NamedTuple):
    """A law's answer, before the hard limits are enforced on it."""

    memory: Memory
    inputs: list[float]
    """Absolute, in the user's units."""
    status: Status = Status.OPTIMAL
    active_limits: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Outcome(NamedTuple):
    """What the middle three stages made of one sample. Values are in the user's units."""

    memory: Memory
    decision: Decision
    estimates: dict[str, float]
    standard_deviations: dict[str, float]
    targets: dict[str, float]
    design: str | None = None
    """The design in charge of a schedule."""


class Law(ABC):
    """Plans the moves. Its constructor computes all that is constant, and raises SpecError for a bad design.

    `point` is the estimate z followed by the scaled sample. For a law without a model, z is empty.
    """

    needs_target = False
    """Whether `decide` is given a steady target."""

    @abstractmethod
    def decide(self, memory: Memory, sample: Sample, point: Array, target: Target | None) -> Decision:
        """The move for this sample. The memory is empty at the first."""

    def follow(self, memory: Memory, sample: Sample, point: Array) -> Memory:
        """The memory after a sample at which someone else moves the inputs, from which `decide` has no bump."""
        return ()

    def forecast(self, memory: Memory, last: Sample, point: Array) -> Plan | None:
        """The trajectories that the last decision predicts, if this law predicts any."""
        return None

    def linear_form(self) -> LinearSystem | None:
        """The law with no limit at work, if that is linear.

        It takes the point, and then the target's (inputs, outputs, state) if it needs one, to the scaled move.
        """
        return None

    def adopt(self, old: "Law", memory: Memory, last: Sample) -> Memory:
        """The memory with which to take over from `old`, whose memory may be empty, without a bump."""
        return ()

    def fits(self, memory: Memory) -> bool:
        """Whether stored memory, which is not empty, has the form that this law keeps."""
        return False
