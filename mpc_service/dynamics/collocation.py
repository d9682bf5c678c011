"""From a state to the next sample's: by Radau collocation, which suits stiff plants, or by a discrete map."""

from typing import Any

import numpy as np
from numpy.polynomial import Legendre

from mpc_service.dynamics.batched import Batched
from mpc_service.dynamics.system import Array
from mpc_service.kernels.library import call, spans


class Integrator:
    """A sample has `substeps` intervals. Each has `stages` nodes, which are states, and the last node is its end.

    Arrays have a leading axis over intervals. A result is NaN where the equations leave their domain.
    """

    composed_kernel = "mpc_composed_sample"

    def __init__(self, rates: Batched, D: Array, substeps: int) -> None:
        self._rates = rates
        self.D = D
        self.stages = max(len(D), 1)
        self.substeps = substeps
        self.__setstate__({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.spans = self._rates.spans + spans(self.D, self.substeps)

    def newton(self, starts: Array, nodes: Array, drivers: Array, inputs: int) -> Array:
        """S, with which the nodes, end to end, should change by S (1, change in the start, change in the inputs).

        The inputs are that many of the first drivers.
        """
        count, order = starts.shape
        S = np.empty((count, self.stages * order, 1 + order + inputs))
        call("mpc_newton", (*self.spans, 0, count, 0, inputs), starts, nodes, drivers, S)
        return S

    def sample(self, starts: Array, drivers: Array) -> Array:
        """[x[k+1], d/dx, d/dv], to convergence."""
        results = np.empty((len(starts), *self._rates.shape))
        call("mpc_sample", (*self.spans, 0, len(starts)), starts, drivers, results)
        return results


class DiscreteMap(Integrator):
    """x[k+1] = x[k] + rates(x[k], v)."""

    def __init__(self, rates: Batched) -> None:
        super().__init__(rates, np.zeros((0, 0)), 1)


class Radau(Integrator):
    """The polynomial through the start x and the nodes X_j has the plant's slope at each node:

        sum over j of D_ij (X_j - x) = h rates(X_i, v)

    where h is the interval's share of a sample. With s stages this is Radau IIA, of order 2 s - 1, and L-stable.
    """

    def __init__(self, rates: Batched, stages: int, substeps: int) -> None:
        super().__init__(rates, radau_matrix(stages), substeps)


def radau_matrix(stages: int) -> Array:
    """D, which takes a polynomial's values at the nodes, less that at the start, to its slopes there."""
    times = (Legendre.basis(stages, [0, 1]) - Legendre.basis(stages - 1, [0, 1])).roots().real[:, None]
    powers = np.arange(1, stages + 1)
    return np.asarray((powers * times ** (powers - 1)) @ np.linalg.inv(times**powers))
