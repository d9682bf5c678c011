"""Recorded runs as examples for a network, and the linear model's response to them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.system import Array, LinearSystem, nominals
from mpc_service.errors import InputError
from mpc_service.spec import limits
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Output, Signal

if TYPE_CHECKING:
    from pandas import DataFrame

Run: TypeAlias = "Mapping[str, ArrayLike] | DataFrame"

_FAINT = 1e-3  # of the inputs' largest spread; directions with less are not magnified further


class Examples(NamedTuple):
    """Runs end to end, with a row for each sample, in deviations from nominal."""

    drivers: Array
    seen: Array
    """The drivers that each measurement sees: the previous input, and the present disturbance."""
    outputs: Array
    """NaN where there is no reading."""
    age: NDArray[np.intp]
    """Samples since the start of the run."""
    length: NDArray[np.intp]
    """Of the whole run."""

    def split(self, share: float) -> tuple[Self, Self]:
        """The examples with only the readings in this first share of each run, and with only the others."""
        early = (self.age < np.round(share * self.length))[:, None]
        first, last = (self._replace(outputs=np.where(each, self.outputs, np.nan)) for each in (early, ~early))
        return first, last

    def states(self, system: LinearSystem) -> Array:
        """The states of a model that runs open loop, from rest under each run's first drivers."""
        states = np.empty((len(self.age), system.order))
        rest = Modes(system).steady_state
        pushes = self.drivers @ system.B.T
        for index, age in enumerate(self.age):
            states[index] = system.A @ states[index - 1] + pushes[index - 1] if age else rest @ self.drivers[index]
        return states


def read_runs(field: str, runs: Sequence[Run], spec: Spec, outputs: Sequence[Output]) -> Examples:
    """The drivers of `spec` and these outputs. An error names `field`."""
    if not isinstance(runs, Sequence) or not runs:
        raise InputError(f"{field}: expected a list of one or more runs")
    parts = [_read_run(f"{field}[{index}]", run, spec, outputs) for index, run in enumerate(runs)]
    return Examples(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _read_run(field: str, run: Run, spec: Spec, outputs: Sequence[Output]) -> Examples:
    if not hasattr(run, "keys"):
        raise InputError(f"{field}: expected a mapping from signal names to values, got {type(run).__name__}")
    first = spec.inputs[0]
    signals = (*spec.signals.drivers, *outputs)
    length = len(_column(field, run, first, gaps=False))
    absent = {each.name for each in spec.disturbances if not each.measured and each.name not in run}
    columns = []
    for signal in signals:
        gaps = signal in outputs
        column = np.full(length, signal.nominal) if signal.name in absent else _column(field, run, signal, gaps)
        if len(column) != length:
            raise InputError(f"{field}.{signal.name}: has {len(column)} values, but {first.name} has {length}")
        columns.append(column)
    drivers, measured = np.hsplit(np.column_stack(columns) - nominals(signals), [len(spec.signals.drivers)])
    seen = drivers.copy()
    seen[1:, : len(spec.inputs)] = drivers[:-1, : len(spec.inputs)]
    return Examples(drivers, seen, measured, np.arange(length), np.full(length, length))


def _column(field: str, run: Run, signal: Signal, gaps: bool) -> Array:
    at = f"{field}.{signal.name}"
    if signal.name not in run:
        raise InputError(f"{at}: is required")
    try:
        values = np.asarray(run[signal.name], dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{at}: must hold only numbers") from None
    if values.ndim != 1 or not values.size:
        raise InputError(f"{at}: expected one value per sample, got an array of shape {values.shape}")
    usable = (np.abs(values - signal.nominal) <= limits.MAGNITUDE * signal.scale) | (gaps & np.isnan(values))
    if not usable.all():
        index = int(usable.argmin())
        raise InputError(f"{at}[{index}]: must be finite and within 1e12 scales of nominal, got {values[index]}")
    return values


def whitening(inputs: Array) -> tuple[Array, Array, Array]:
    """The mean, the matrix that makes the deviations from it uncorrelated and of size 1, and its inverse.

    A model's states move nearly in step, and the optimiser would crawl along the directions in which they differ.
    """
    centre = inputs.mean(axis=0)
    spread = inputs.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(centre), spread, 1.0)
    standard = (inputs - centre) / spread
    variances, axes = np.linalg.eigh(standard.T @ standard / len(inputs))
    sizes = np.sqrt(np.maximum(variances, _FAINT**2 * max(1.0, variances.max())))
    return centre, (axes / sizes) @ axes.T / spread, spread[:, None] * (axes * sizes) @ axes.T


def nonzero(sizes: Array) -> Array:
    """The sizes, with 1 in place of 0, to divide by."""
    return np.where(sizes > 0, sizes, 1.0)
