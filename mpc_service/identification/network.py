"""Training the network of a Wiener model on recorded runs."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.network import network_inputs, replaced_part
from mpc_service.dynamics.system import Array, nominals
from mpc_service.errors import InputError, SpecError, require_extra
from mpc_service.identification.network_fit import Examples, fit
from mpc_service.spec import limits
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.models import Network, StateSpace, Wiener
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal

if TYPE_CHECKING:
    from pandas import DataFrame

Run: TypeAlias = "Mapping[str, ArrayLike] | DataFrame"

_HELD_OUT = 0.2
_LEAST_SAMPLES = 10


def train_network(
    spec: SpecSource,
    runs: Sequence[Run],
    outputs: Sequence[str],
    *,
    validation: Sequence[Run] | None = None,
    layers: Sequence[int] = (10, 10),
    inputs: Literal["state", "outputs"] = "state",
    seed: int = 0,
) -> Spec:
    """A copy of a spec with a `wiener` model: its linear model, and a network that is fitted to recorded runs.

    It needs the extra `train`. The result is plain data, and runs without it.

    Args:
        spec: A spec with a linear model, as for `load_spec`. A network that it has already is replaced.
        runs: Each is a mapping or a DataFrame from signal names to absolute values, one per sample, and starts with
            the plant at steady state. An output may be NaN, and an unmeasured disturbance may be left out.
        outputs: The outputs that the network is to give.
        validation: Other runs, which decide when training stops. By default, the last fifth of each of `runs`.
        layers: The number of units in each hidden layer.
        inputs: What the network is fed: the `state` of a state-space model, or the linear model's `outputs`.
        seed: Sets the initial weights.

    Raises:
        InputError: A run or an argument is invalid.
        SpecError: The spec has no model that such a network can follow.
    """
    require_extra("train", "torch")
    spec = load_spec(spec)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number of at least 0, got {seed!r}")
    blank = _blank(spec, [outputs] if isinstance(outputs, str) else list(outputs), layers, inputs)
    source = _ExampleSource(spec, blank)
    training = source.read("runs", runs)
    if validation is None:
        splits = [round(len(each.inputs) * (1 - _HELD_OUT)) for each in training]
        checking = [each.part(slice(split, None)) for each, split in zip(training, splits, strict=True)]
        training = [each.part(slice(split)) for each, split in zip(training, splits, strict=True)]
    else:
        checking = source.read("validation", validation)
    for field, examples in (("runs", training), ("validation", checking)):
        counts = sum(np.isfinite(each.targets).sum(axis=0) for each in examples)
        if (count := np.min(counts)) < _LEAST_SAMPLES:
            name = blank.outputs[int(np.argmin(counts))]
            where = f"runs: the last fifth of {name}" if examples is checking and validation is None else None
            raise InputError(
                f"{where or f'{field}: {name}'} has {count} readings; at least {_LEAST_SAMPLES} are needed"
            )

    fitted = fit(training, checking, source.linear, [int(each) for each in layers], spec.lookahead, int(seed))
    seen = np.vstack([each.inputs for each in training])
    trained = {
        "layers": [{"weights": weights, "biases": biases} for weights, biases in fitted],
        "input_min": seen.min(axis=0),
        "input_max": seen.max(axis=0),
    }
    return _with_network(spec, blank.to_dict() | trained)


def _with_network(spec: Spec, network: Mapping[str, Any]) -> Spec:
    model = {"kind": "wiener", "linear": spec.linear_model, "network": network}
    return Spec.from_dict(spec.to_dict() | {"model": model})


def _blank(spec: Spec, outputs: list[str], layers: Sequence[int], inputs: str) -> Network:
    """A network of zeros, so that the spec refuses what it cannot hold before any time is spent."""
    if not isinstance(layers, Sequence) or not all(isinstance(each, Integral) and each > 0 for each in layers):
        raise InputError(f"layers: expected a list of positive whole numbers, such as (10, 10), got {layers!r}")
    linear = spec.linear_model
    count = len(linear.A if inputs == "state" and isinstance(linear, StateSpace) else spec.outputs)
    shapes = list(pairwise([count, *layers, len(outputs)]))
    if (weights := sum(before * after for before, after in shapes)) > limits.NETWORK_WEIGHTS:
        raise InputError(f"layers: {weights} weights is more than the limit of {limits.NETWORK_WEIGHTS}")
    zeros = [{"weights": np.zeros((after, before)), "biases": np.zeros(after)} for before, after in shapes]
    network = {"outputs": outputs, "inputs": inputs, "layers": zeros}
    if isinstance(spec.model, Wiener):
        network["gain_limit"] = spec.model.network.gain_limit  # type: ignore[assignment]
    model = _with_network(spec, network).model
    assert isinstance(model, Wiener)
    return model.network


class _ExampleSource:
    """Runs the linear model through recorded runs, for the network's inputs and what it should give."""

    def __init__(self, spec: Spec, network: Network) -> None:
        self._spec, signals = spec, spec.signals
        plant = discretise(spec.linear_model, signals, spec.sample_time)
        modes = Modes(plant)
        if modes.radius > 1 + 1e-6:
            raise SpecError("model: is unstable, so it cannot be run open loop to give a network its inputs")
        self._rest, self._system = modes.steady_state, network_inputs(network, plant)
        rows, self.linear = replaced_part(network, plant, signals)
        self._outputs = tuple(spec.outputs[row] for row in rows)
        self._feedthrough = plant.D[rows] - self.linear @ self._system.D

    def read(self, field: str, runs: Sequence[Run]) -> list[Examples]:
        if not isinstance(runs, Sequence) or not runs:
            raise InputError(f"{field}: expected a list of one or more runs")
        return [self._examples(f"{field}[{index}]", run) for index, run in enumerate(runs)]

    def _examples(self, field: str, run: Run) -> Examples:
        if not hasattr(run, "keys"):
            raise InputError(f"{field}: expected a mapping from signal names to values, got {type(run).__name__}")
        spec, system, signals = self._spec, self._system, self._spec.signals
        first = spec.inputs[0]
        length = len(_column(field, run, first, gaps=False))
        absent = {each.name for each in spec.disturbances if not each.measured and each.name not in run}
        columns = []
        for signal in (*signals.drivers, *self._outputs):
            gaps = signal in self._outputs
            column = np.full(length, signal.nominal) if signal.name in absent else _column(field, run, signal, gaps)
            if len(column) != length:
                raise InputError(f"{field}.{signal.name}: has {len(column)} values, but {first.name} has {length}")
            columns.append(column)
        deviations = np.column_stack(columns) - nominals((*signals.drivers, *self._outputs))
        drivers, measured = np.hsplit(deviations, [len(signals.drivers)])

        states, state = np.empty((length, system.order)), self._rest @ drivers[0]
        for index, push in enumerate(drivers @ system.B.T):
            states[index], state = state, system.A @ state + push
        seen = drivers.copy()  # a measurement sees the previous input
        seen[1:, : len(spec.inputs)] = drivers[:-1, : len(spec.inputs)]
        return Examples(states @ system.C.T + seen @ system.D.T, measured - seen @ self._feedthrough.T)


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
