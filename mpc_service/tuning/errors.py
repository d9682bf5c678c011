"""The plants that a tuning must stand: the model with errors in its gains and dead times."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpc_service.analysis.closed_loop import dead_times
from mpc_service.analysis.frequency import Loop, delayed
from mpc_service.analysis.systems import Complex
from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.spec.schema import Spec

_CORNERS = 48
_REVERSING = 0.1  # an eigenvalue of the plant's steady gain over the model's


class Errors(NamedTuple):
    """One plant. Each has a row for each output and a column for each input."""

    gains: Array
    """Factors."""
    delays: Array
    """Further samples."""

    def on(self, z: Complex, model: Complex) -> Complex:
        """The plant's response, from the model's."""
        return np.asarray(model * self.gains * delayed(z, self.delays))


def corners(spec: Spec, plant: LinearSystem, gain_errors: Array, delay_error: float) -> list[Errors]:
    """Seeded corners of the box of errors: all alike, alike for each input, and each entry on its own.

    A dead time grows by at least a sample, and an analyser adds half of its interval. Entries that share a mode which
    integrates or is unstable cannot be off on their own, so such a plant has errors on its inputs only.
    """
    delays = dead_times(spec)
    random = np.random.default_rng(0)
    waits = np.array([[max((each.interval or 0) / spec.sample_time - 1, 0) / 2] for each in spec.outputs])
    longer = np.maximum(delay_error * delays, delay_error > 0)
    shorter = min(delay_error, 1) * delays
    if not (separable := has_separate_entries(plant)):
        gain_errors = gain_errors.max(axis=0)
        longer = longer.max(axis=0)
        shorter = shorter.min(axis=0)
        waits = waits.max()
    inputs = delays.shape[1]
    whole = np.zeros(delays.shape)
    signs: list[tuple[Any, Any]] = [(gain, delay) for gain in (1, -1) for delay in (1, -1)]
    signs += [(random.choice([-1, 1], inputs), 1) for _ in range(min(2**inputs, 8))]
    for place in range(_CORNERS if delays.size > 1 else 0):
        shape = delays.shape if separable else inputs
        signs.append((random.choice([-1, 1], shape), random.choice([-1, 1], shape) if place % 2 else 1))
    found = [
        Errors(whole + 1 + gain * gain_errors, whole + waits + np.where(np.greater(delay, 0), longer, -shorter))
        for gain, delay in signs
    ]
    return list({each.gains.tobytes() + each.delays.tobytes(): each for each in found}.values())


def has_separate_entries(plant: LinearSystem) -> bool:
    """Whether each mode that is not stable belongs to one output, and merely integrates if inputs share it."""
    unstable = Modes(plant).unstable
    if not unstable.order or plant.D.size == 1:
        return True
    rows = np.count_nonzero(np.abs(unstable.C).max(axis=1))
    return bool(np.abs(unstable.A - np.eye(unstable.order)).max() < 1e-6 and rows == unstable.order)


def without_reversals(plants: Sequence[Errors], loops: Sequence[Loop]) -> tuple[list[Errors], float]:
    """The plants, with the entries' own errors cut where they reverse the steady gain; and the least share left.

    No controller with integral action is stable on both sides of such a reversal, however slow.
    """

    def reverses(plant: Errors) -> bool:
        ratios = (np.eye(len(Q[0])) - Q[0] @ (P[0] * (plant.gains - 1)) for _, P, Q, _ in loops)
        return any(np.linalg.eigvals(each).real.min() < _REVERSING * min(plant.gains.min(), 1) for each in ratios)

    kept = []
    least = 1.0
    for plant in plants:
        for share in np.linspace(1, 0, 21):
            common = plant.gains.mean(axis=0)
            cut = plant._replace(gains=common + share * (plant.gains - common))
            if not np.ptp(plant.gains, axis=0).any() or not reverses(cut):
                break
        kept.append(cut)
        least = min(least, float(share))
    return kept, least
