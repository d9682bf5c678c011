"""From a state to the next sample's: by Radau collocation, which suits stiff plants, or by a discrete map."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Legendre

from mpc_service.dynamics.batched import solve_each
from mpc_service.dynamics.system import Array

_NEWTON_ROUNDS = 10
_SETTLED = 1e-7
_SPLITS = 8


class Integrator(ABC):
    """A sample has `substeps` intervals. Each has `stages` nodes, which are states, and the last node is its end.

    Arrays have a leading axis over intervals. A result is NaN where the equations leave their domain.
    """

    stages = substeps = 1

    def __init__(self, rates: Callable[[Array], Array]) -> None:
        self._rates = rates

    @abstractmethod
    def newton(self, starts: Array, nodes: Array, drivers: Array, inputs: int) -> Array:
        """S, with which the nodes, end to end, should change by S (1, change in the start, change in the inputs).

        The inputs are that many of the first drivers.
        """

    @abstractmethod
    def sample(self, starts: Array, drivers: Array) -> Array:
        """[x[k+1], d/dx, d/dv], to convergence."""


class DiscreteMap(Integrator):
    """x[k+1] = x[k] + rates(x[k], v)."""

    def newton(self, starts: Array, nodes: Array, drivers: Array, inputs: int) -> Array:
        S = self.sample(starts, drivers)[:, :, : 1 + starts.shape[1] + inputs]
        S[:, :, 0] -= nodes[:, 0]
        return S

    def sample(self, starts: Array, drivers: Array) -> Array:
        local, order = self._rates(np.concatenate((starts, drivers), axis=1)), starts.shape[1]
        local[:, :, 0] += starts
        local[:, :, 1 : 1 + order] += np.eye(order)
        return local


class Radau(Integrator):
    """The polynomial through the start x and the nodes X_j has the plant's slope at each node:

        sum over j of D_ij (X_j - x) = h rates(X_i, v)

    where h is the interval's share of a sample. With s stages this is Radau IIA, of order 2 s - 1, and L-stable.
    """

    def __init__(self, rates: Callable[[Array], Array], stages: int, substeps: int) -> None:
        super().__init__(rates)
        self.stages, self.substeps = stages, substeps
        times = (Legendre.basis(stages, [0, 1]) - Legendre.basis(stages - 1, [0, 1])).roots().real[:, None]
        powers = np.arange(1, stages + 1)
        self.D: Array = (powers * times ** (powers - 1)) @ np.linalg.inv(times**powers)
        self._constants: dict[tuple[int, int], tuple[Array, Array, Array]] = {}

    def newton(self, starts: Array, nodes: Array, drivers: Array, inputs: int) -> Array:
        return self._newton(starts, nodes, drivers, inputs, self.substeps)

    def sample(self, starts: Array, drivers: Array) -> Array:
        local = self._interval(starts, drivers, self.substeps, _SPLITS)
        for _ in range(self.substeps - 1):
            local = _then(local, self._interval(local[:, :, 0], drivers, self.substeps, _SPLITS))
        return local

    def _newton(self, starts: Array, nodes: Array, drivers: Array, moving: int, per_sample: int) -> Array:
        """(D/h ⊗ I - diag(rates_x)) ΔX = rates - D/h (X - x) + D/h 1 Δx + rates_v Δv, for the first `moving` of v."""
        count, stages, order = nodes.shape
        if (key := (order, per_sample)) not in self._constants:
            D, identity = self.D * per_sample, np.eye(order)
            self._constants[key] = D, np.kron(D, identity), D.sum(axis=1)[:, None, None] * identity
        D, slopes, by_start = self._constants[key]
        points = np.empty((count, stages, order + drivers.shape[1]))
        points[:, :, :order], points[:, :, order:] = nodes, drivers[:, None]
        right = self._rates(points.reshape(count * stages, -1)).reshape(count, stages, order, -1)
        left, values, by_nodes = slopes[None].repeat(count, axis=0), right[..., 0], right[..., 1 : 1 + order]
        diagonal = np.einsum("nsasb->nsab", left.reshape(count, stages, order, stages, order))
        diagonal -= by_nodes
        values -= D @ (nodes - starts[:, None])
        by_nodes[:] = by_start
        return solve_each(left, right.reshape(count, stages * order, -1)[:, :, : 1 + order + moving])

    @np.errstate(all="ignore")
    def _interval(self, starts: Array, drivers: Array, per_sample: int, splits: int) -> Array:
        """Newton's method from nodes at the start. An interval on which it does not settle is split in two.

        Once the steps shrink, what is left after one is at most about its size times the ratio of the last two.
        """
        nodes, order, last = starts[:, None].repeat(self.stages, axis=1), starts.shape[1], np.zeros(len(starts))
        for _ in range(_NEWTON_ROUNDS):
            S = self._newton(starts, nodes, drivers, drivers.shape[1], per_sample)
            nodes += (steps := S[:, :, 0]).reshape(nodes.shape)
            sizes = np.abs(steps).max(axis=1)
            left, last = sizes * np.fmin(sizes / last, 1), sizes
            if not np.count_nonzero(left >= _SETTLED):
                break
        local = S[:, -order:]
        local[:, :, 0] = nodes[:, -1]
        if not (settled := left < _SETTLED).all():
            local[~settled] = np.nan
            if splits and (again := ~settled & np.isfinite(starts).all(axis=1)).any():
                half = self._interval(starts[again], drivers[again], 2 * per_sample, splits - 1)
                local[again] = _then(half, self._interval(half[:, :, 0], drivers[again], 2 * per_sample, splits - 1))
        return local


def _then(first: Array, second: Array) -> Array:
    """Two intervals in a row, by the chain rule."""
    order = first.shape[1]
    both = second[:, :, 1 : 1 + order] @ first
    both[:, :, 0] = second[:, :, 0]
    both[:, :, 1 + order :] += second[:, :, 1 + order :]
    return np.asarray(both)
