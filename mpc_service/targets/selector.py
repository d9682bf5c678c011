"""What every way of choosing the steady target provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array


class Target(NamedTuple):
    """A steady state of the augmented model, in scaled signals."""

    inputs: Array
    outputs: Array
    state: Array
    inputs_ahead: Array | None = None
    """How far previews take the inputs from `inputs`, with a row for each sample of the control horizon."""
    memory: Memory = ()


class TargetSelector(ABC):
    """Chooses the steady state at each sample, under the estimated disturbances."""

    @abstractmethod
    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        """The target for this sample, where `point` is the estimate's."""

    def linear_form(self) -> Array | None:
        """The matrix that takes the point to the target's (inputs, outputs, state) with no limit at work, if any."""
        return None

    def fits(self, memory: Memory) -> bool:
        """Whether stored memory has the form that this selector keeps."""
        return False
