"""The terminal cost: what the unconstrained controller would still spend after the horizon."""

import numpy as np

from mpc_service.dynamics.modes import Modes, reachable
from mpc_service.dynamics.riccati import riccati
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.errors import SpecError


def terminal_root(plant: LinearSystem, Q: Array, R: Array, T: Array) -> Array:
    """L, with which the cost after the horizon is |L s|^2 for s = (x[P] - x_t, u[P-1] - u_t).

    With the diagonal weights Q, R and T of the outputs, the moves and the inputs, each further sample is

        s⁺ = [[A, B], [0, I]] s + [B; I] Δu    and costs    s⁺' W s⁺ + Δu' R Δu,    W = [C D]' Q [C D] + diag(0, T)

    The Riccati equation of that problem gives Π = W + L' L. Raises SpecError.
    """
    unstable = Modes(plant).unstable
    order = plant.order
    inputs = len(R)
    B = np.vstack([plant.B[:, :inputs], np.eye(inputs)])
    outputs = np.hstack([plant.C, plant.D[:, :inputs]])
    A = np.hstack([np.vstack([plant.A, np.zeros((inputs, order))]), B])
    W = outputs.T * Q @ outputs + np.diag(np.r_[np.zeros(order), T])
    stabilisable = reachable(unstable.A, unstable.B[:, :inputs]).shape[1] == unstable.order
    # A spare input can rest anywhere, which is a pole at 1 that no cost sees. A trace of cost settles it.
    traces = (np.diag(np.r_[np.zeros(order), share * R]) for share in (1e-13, 1e-10, 1e-7) if stabilisable)
    total = next((found for trace in traces if (found := riccati(A, B / np.sqrt(R), W + trace)) is not None), None)
    if total is None:
        raise SpecError(
            "controller.terminal_cost: the inputs cannot hold every integrating or unstable mode, so the cost after "
            "the horizon is infinite; leave it out"
        )
    # Equilibrated, so that the states' units do not decide which directions count.
    sizes = np.sqrt(np.where(total.diagonal() > 0, total.diagonal(), 1))
    costs, directions = np.linalg.eigh((total - W) / np.outer(sizes, sizes))
    kept = costs > 1e-14
    return np.asarray(np.sqrt(costs[kept, None]) * directions[:, kept].T * sizes)
