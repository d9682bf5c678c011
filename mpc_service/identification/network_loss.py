"""The error of a model's predictions over a controller's horizon."""

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.identification.network_runs import Examples


class HorizonError:
    """One output's mean square error of prediction, 1 to P samples ahead of every reading.

    A controller corrects its model by the present error e[k], so j samples ahead it errs by e[k+j] - e[k]. The sum of
    the squares over all such pairs is a quadratic form e' M e, which running sums give in one pass:

        Σ_k Σ_j (e[k+j] - e[k])² = Σ_k e[k] Σ_i (e[k] - e[i])       over the readings i within P samples of k

    The variance of e is added, times `level_weight`.
    """

    def __init__(self, examples: Examples, output: int, horizon: int, level_weight: float = 0) -> None:
        now = np.arange(len(examples.age))
        age = examples.age
        self._first = now - np.minimum(age, horizon)
        self._end = now + np.minimum(examples.length - age, horizon + 1)
        self._read = np.isfinite(examples.outputs[:, output])
        self._shares = self._read / self._read.sum()
        near = self._sum_nearby(self._read * 1.0)
        self._per_pair = self._read / max(1, (near - 1) @ self._read / 2)
        self._diagonal = near * self._per_pair + level_weight * self._shares

    def __call__(self, errors: Array) -> float:
        """From a finite error for each sample. Those without a reading are ignored."""
        return max(0.0, float((errors - self.mean(errors)) @ self.weighted(errors)))

    def weighted(self, errors: Array) -> Array:
        """M e, which is half the gradient, for the errors or for each row of them."""
        e = (errors - self.mean(errors)[..., None]) * self._read
        return np.asarray(self._diagonal * e - self._per_pair * self._sum_nearby(e))

    def mean(self, errors: Array) -> Array:
        """Over the readings."""
        return np.asarray(errors @ self._shares)

    def _sum_nearby(self, values: Array) -> Array:
        sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        np.cumsum(values, axis=-1, out=sums[..., 1:])
        return np.asarray(sums.take(self._end, axis=-1) - sums.take(self._first, axis=-1))
