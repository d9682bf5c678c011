"""What the measurements of a nonlinear plant reveal while it moves, although its operating point hides it."""

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import linalg

from mpc_service.dynamics.model import Model
from mpc_service.dynamics.modes import reachable
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.spec.signals import Disturbance, Signal, bounds

if TYPE_CHECKING:
    from mpc_service.dynamics.nonlinear import NonlinearModel


def shows_in_motion(plant: Model, columns: list[int]) -> list[int]:
    """Those of these drivers that reach a measurement, with an effect that changes as the plant moves."""
    slopes = _slopes(plant) if columns else np.zeros(0)
    order = plant.system.order
    if not len(slopes):
        return []
    visible = np.r_[np.zeros(order, dtype=bool), [each.measured for each in plant.signals.outputs]]
    for _ in range(order):
        visible[:order] |= slopes[:, visible, :order].any(axis=(0, 1))
    effects = slopes[:, visible, order:]
    varies = np.ptp(effects, axis=0) > 1e-6 * np.abs(effects).max(axis=0)
    return [column for column in columns if varies[:, column].any()]


def hidden_modes(plant: Model) -> Array:
    """A basis of the integrating or unstable modes that no measurement shows at the operating point.

    Raises SpecError unless motion reveals them, as it does what is left of a batch's reactant.
    """
    unstable, order = plant.modes.unstable, plant.system.order
    measured = np.array([output.measured for output in plant.signals.outputs])
    seen = reachable(unstable.A.T, unstable.C[measured].T)
    if seen.shape[1] == unstable.order:
        return np.zeros((order, 0))
    hidden = linalg.orth(
        plant.modes.unstable_basis @ (linalg.null_space(seen.T) if seen.size else np.eye(unstable.order))
    )
    for slopes in _slopes(plant):
        A = slopes[:order, :order] / max(np.abs(slopes[:order, :order]).max(), 1e-100)
        if (
            np.linalg.matrix_rank(reachable(A.T, slopes[order:, :order][measured].T).T @ hidden, 1e-6)
            == hidden.shape[1]
        ):
            return np.asarray(hidden)
    shows = np.abs(unstable.C - unstable.C @ seen @ seen.T).max(axis=1) > 1e-6
    names = ", ".join(each.name for each, shown in zip(plant.signals.outputs, shows, strict=True) if shown)
    remedy = f"measure one of {names}" if names else "remove it from the model"
    raise SpecError(f"model: undetectable: an integrating or unstable mode shows in no measurement; {remedy}")


def prior_deviation(parameter: Signal) -> float:
    """How well a parameter is known without data, in scales: one, or less if its nominal value or its range says so."""
    assert isinstance(parameter, Disturbance)
    low, high = bounds(parameter.min, parameter.max)
    return min(parameter.scale, abs(parameter.nominal) / 2 or np.inf, (high - low) / 4) / parameter.scale


def _slopes(plant: Model) -> Array:
    """Those of `slopes_in_motion`, or none for a plant whose dynamics are linear."""
    return np.zeros(0) if getattr(plant, "is_affine", True) else cast("NonlinearModel", plant).slopes_in_motion()
