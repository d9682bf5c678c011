"""The ordinary sample of a nonlinear controller without economics: its setpoints can be met, near the last target."""

import numpy as np

from mpc_service.dynamics.model import STRIDE
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.system import Array
from mpc_service.kernels.library import call
from mpc_service.targets.priorities import Priorities

_CONVERGED = 1e-3  # scales: what is left after a Newton step of this size is about its square


class TrackingTarget:
    """The least inputs inside their limits for which y = r in a steady state, by undamped Newton steps.

    That meets every rank, so it needs no cost. The plant must not integrate.
    """

    def __init__(self, plant: NonlinearModel, priorities: Priorities) -> None:
        self._equations = plant.rates_and_outputs
        lengths = [np.inf, np.inf] if plant.is_affine else [STRIDE, _CONVERGED]
        self._settings = np.array(lengths), priorities.hard_limits.copy(), priorities.tracked.astype(float)

    def __call__(self, wanted: Array, loads: Array, state: Array, inputs: Array) -> Array | None:
        """(u, y, x), from a guess. None if the steps do not converge at once, and the SQP must take over."""
        found = np.empty(len(inputs) + len(wanted) + len(state))
        done = call("mpc_track", self._equations.spans, *self._settings, wanted, loads, state, inputs, found)
        return found if done else None
