"""What every way of choosing the steady target provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.estimation.augmented import AugmentedModel


@dataclass(slots=True)
class Economics:
    """Why the steady target is where it is. Values are absolute, in the user's units."""

    targets: dict[str, float]
    """The best steady state, of every input and output. `move.targets` is there, or on its way."""
    limit_prices: dict[str, float]
    """The limits that hold it, such as `inputs.steam.max`, each with what widening it by one unit would save."""
    given_up: dict[str, float]
    """The soft limits and setpoints that it misses, such as `outputs.top.setpoint`, each with by how much."""
    cost_now: float
    """The sum of price x value over the applied inputs and the estimated outputs."""
    cost_at_target: float
    """The same at `targets`."""


class Target(NamedTuple):
    """A steady state of the augmented model, in scaled signals."""

    values: Array
    """The next three, end to end."""
    inputs: Array
    outputs: Array
    state: Array
    by_name: dict[str, float]
    """The inputs and the outputs, in the user's units."""
    ahead: Array | None = None
    """With previews, the `values` for each of the next samples, a row each. The last row holds."""
    relaxation: Array | None = None
    """How far the outputs are above (+) or below (-) their soft limits, if any is, with rows like `ahead`."""
    active_limits: tuple[str, ...] = ()
    """The soft limits that it gives up."""
    warnings: tuple[str, ...] = ()
    memory: Memory = ()
    at_extremum: bool = False
    """Whether a peak or a trough of a nonlinear plant holds it, and not a limit."""

    def change_ahead(self, samples: int) -> Array:
        """How far the previews take `values` from now, at each of the next samples."""
        return np.zeros((samples, len(self.values))) if self.ahead is None else held(self.ahead - self.values, samples)


class TargetSelector(ABC):
    """Chooses the steady state at each sample, under the estimated disturbances."""

    def __init__(self, model: AugmentedModel) -> None:
        self.model = model
        signals = (*model.signals.inputs, *model.signals.outputs)
        self.names = [each.name for each in signals]
        self.nominal = nominals(signals)
        self.scale = scales(signals)
        inputs = len(model.signals.inputs)
        self._inputs, self._outputs, self._state = np.s_[:inputs, inputs : len(signals), len(signals) :]

    @abstractmethod
    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        """The target for this sample, where `point` is the estimate's."""

    def explain(self, sample: Sample, point: Array, memory: Memory = ()) -> Economics | None:
        """What holds the target at this sample. Another thread may be in `select`."""
        return None

    def linear_form(self) -> Array | None:
        """The matrix that takes the point to the target's values with no limit at work, if there is one."""
        return None

    def fits(self, memory: Memory) -> bool:
        """Whether stored memory, which is not empty, has the form that this selector keeps."""
        return False

    def target(self, values: Array) -> Target:
        """The target with these values, or with a row of them for each of the next samples."""
        now, ahead = (values, None) if values.ndim == 1 else (values[0], values)
        absolute = self.nominal + self.scale * now[: self._state.start]
        by_name = dict(zip(self.names, absolute.tolist()))  # noqa: B905 - strict is slow
        return Target(now, now[self._inputs], now[self._outputs], now[self._state], by_name, ahead)


def held(rows: Array, samples: int) -> Array:
    """That many rows, with the last repeated as often as it takes."""
    return rows[np.minimum(np.arange(samples), len(rows) - 1)]
