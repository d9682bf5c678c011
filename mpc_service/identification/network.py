"""Training the network of a Wiener model on recorded runs."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import Any, Literal

import numpy as np

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.network import network_inputs, replaced_part, wiener_correction
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.errors import InputError, SpecError, require_extra
from mpc_service.identification.network_loss import HorizonError
from mpc_service.identification.network_runs import Examples, Run, nonzero, read_runs
from mpc_service.spec import limits
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.models import Network, StateSpace, Wiener
from mpc_service.spec.schema import Spec

_log = logging.getLogger(__name__)

_HELD_OUT = 0.2
_LEAST_SAMPLES = 10
_CLEARLY_BETTER = 0.95  # of the linear model's mean square error; picking the best round gains a little by luck


def train_network(
    spec: SpecSource,
    runs: Sequence[Run],
    outputs: Sequence[str],
    *,
    validation: Sequence[Run] | None = None,
    layers: Sequence[int] = (10, 10),
    inputs: Literal["state", "outputs"] = "state",
    train_linear: bool = False,
    seed: int = 0,
) -> Spec:
    """A copy of a spec with a `wiener` model: its linear model, and a network that is fitted to recorded runs.

    No output is predicted worse over the horizon in the validation runs. One that the network does not improve stays
    linear, and a warning is logged. Training needs the extra `train`. The result is plain data, and runs without it.

    Each output's error is divided by its `band`, or else by a `scale` other than 1, or else by its standard deviation.
    The loss adds a thousandth of the free run's error variance, and a light penalty on the weights. L-BFGS stops after
    250 iterations without a better validation loss, or after 750, and keeps the best weights. An output keeps the
    network if that lowers its mean square error by 5%, both over the horizon and running free. In each hidden layer one
    unit per output carries a linear map through, so give the layers more units than that.

    Args:
        spec: A spec with a linear model, as for `load_spec`. A network that it has already is replaced.
        runs: Each is a mapping or a DataFrame from signal names to absolute values, one per sample, and starts with
            the plant at steady state. An output may be NaN, and an unmeasured disturbance may be left out.
        outputs: The outputs that the network is to give.
        validation: Other runs, which decide when training stops. By default, the last fifth of each of `runs`.
        layers: The number of units in each hidden layer.
        inputs: What the network is fed: the `state` of a state-space model, or the linear model's `outputs`.
        train_linear: Train the linear model's poles and gains with the network. It becomes a discrete state-space
            model, and the runs must hold every output. Each stable mode's speed changes by at most a factor of 4, and
            dead times and integrators stay. The result is dropped if it predicts any output worse.
        seed: Sets the initial weights.

    Raises:
        InputError: A run or an argument is invalid.
        SpecError: The spec has no model that such a network can follow.
    """
    require_extra("train", "torch")
    spec = load_spec(spec)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number of at least 0, got {seed!r}")
    if not isinstance(train_linear, bool | np.bool_):
        raise InputError(f"train_linear: must be True or False, got {train_linear!r}")
    outputs = [outputs] if isinstance(outputs, str) else list(outputs)
    trainer = Trainer(spec, blank_network(spec, outputs, layers, inputs), runs, validation, train_linear)
    trained = trainer.train(int(seed), train_linear=True) if train_linear else None
    if train_linear and not trained:
        _log.warning("The linear model stays as it was: training it gave no better model on the validation runs.")
    trained = trained or trainer.train(int(seed))
    kept = trained.model.network.outputs if trained and isinstance(trained.model, Wiener) else ()
    for name in outputs:
        if name not in kept:
            _log.warning("%s stays linear: the network does not predict it better on the validation runs.", name)
    return trained or trainer.linear()


class Trainer:
    """Fits a model, and keeps of it what beats the spec's linear model on the validation runs."""

    def __init__(
        self, spec: Spec, blank: Network, runs: Sequence[Run], validation: Sequence[Run] | None, every_output: bool
    ) -> None:
        self._spec, self._blank = spec, blank
        self._system = system = discretise(spec.linear_model, spec.signals, spec.sample_time)
        if Modes(system).radius > 1 + 1e-6:
            raise SpecError("model: is unstable, so it cannot be run open loop to give a network its inputs")
        rows, self._replaced = replaced_part(blank, system, spec.signals)
        self._rows = rows + [row for row in range(len(spec.outputs)) if every_output and row not in rows]
        """The outputs that count, with the network's first."""
        self._outputs = outputs = [spec.outputs[row] for row in self._rows]

        self._training = read_runs("runs", runs, spec, outputs)
        if validation is None:
            self._training, self._validation = self._training.split(1 - _HELD_OUT)
        else:
            self._validation = read_runs("validation", validation, spec, outputs)
        checking = "runs: the last fifth of" if validation is None else "validation:"
        for where, examples in (("runs:", self._training), (checking, self._validation)):
            counts = np.isfinite(examples.outputs).sum(axis=0)
            if (count := counts.min()) < _LEAST_SAMPLES:
                name = outputs[counts.argmin()].name
                raise InputError(f"{where} {name} has {count} readings; at least {_LEAST_SAMPLES} are needed")

    def train(self, seed: int = 0, train_linear: bool = False) -> Spec | None:
        """The spec with a network on the outputs that it improves. None if there are none, or if any got worse."""
        from mpc_service.identification.network_fit import Problem, fit

        spec = self._spec
        blank = self._blank
        given = self._system
        rows = self._rows
        spreads = nonzero(np.nanstd(self._training.outputs, axis=0))
        bands = [
            y.band or (y.scale if y.scale != 1 else spread) for y, spread in zip(self._outputs, spreads, strict=True)
        ]
        counted = replace(given, C=given.C[rows], D=given.D[rows])
        features = network_inputs(blank, given)
        problem = Problem(
            counted, features, self._replaced, np.array(bands), spec.lookahead, self._training, self._validation
        )
        fitted = fit(problem, [len(each.biases) for each in blank.layers[:-1]], train_linear, seed)
        system = replace(given, A=fitted.system.A, B=fitted.system.B, C=given.C.copy())
        if train_linear and blank.inputs == "state":
            system.C[rows] += fitted.correction

        before = self._errors(given)
        after = self._errors(system, Network.from_dict(self._network(system, fitted.layers, blank.outputs)))
        better = np.asarray((after <= _CLEARLY_BETTER * before).all(axis=0) & before.any(axis=0))
        better[len(blank.outputs) :] = False
        if not better.any() or (self._errors(system)[0] > (1 + 1e-9) * before[0])[~better].any():
            return None
        kept = np.flatnonzero(better)
        *layers, (weights, biases) = fitted.layers
        names = [blank.outputs[index] for index in kept]
        network = self._network(system, [*layers, (weights[kept], biases[kept])], names)
        linear = {"kind": "state_space", "time": "discrete", "A": system.A, "B": system.B, "C": system.C, "D": system.D}
        return _with_network(spec, network, linear if train_linear else None)

    def linear(self) -> Spec:
        """The spec with a network that is the linear model itself."""
        layer = {"weights": self._replaced, "biases": np.zeros(len(self._replaced))}
        return _with_network(self._spec, self._blank.to_dict() | {"layers": [layer]})

    def _network(
        self, system: LinearSystem, layers: Sequence[tuple[Array, Array]], outputs: Sequence[str]
    ) -> dict[str, Any]:
        """The network's document, with the range of its inputs in training."""
        examples = self._training
        source = network_inputs(self._blank, system)
        features = examples.states(system) @ source.C.T + examples.seen @ source.D.T
        features = features[np.isfinite(examples.outputs).any(axis=1)]
        return self._blank.to_dict() | {
            "outputs": outputs,
            "layers": [{"weights": weights, "biases": biases} for weights, biases in layers],
            "input_min": features.min(axis=0),
            "input_max": features.max(axis=0),
        }

    def _errors(self, system: LinearSystem, network: Network | None = None) -> Array:
        """Each output's mean square errors on the validation runs: a row over the horizon, and a row running free."""
        return prediction_errors(self._spec, system, network, self._validation, self._rows)


def prediction_errors(
    spec: Spec, system: LinearSystem, network: Network | None, examples: Examples, rows: Sequence[int]
) -> Array:
    """The mean square errors of these outputs: a row over the horizon, and a row running free."""
    states = examples.states(system)
    outputs = states @ system.C.T + examples.seen @ system.D.T
    if network:
        outputs += wiener_correction(network, system, spec.signals)(states, examples.seen)
    errors = outputs[:, rows] - examples.outputs
    ahead = [HorizonError(examples, index, spec.lookahead)(np.nan_to_num(each)) for index, each in enumerate(errors.T)]
    return np.array([ahead, np.nanmean(errors**2, axis=0)])


def _with_network(spec: Spec, network: Mapping[str, Any], linear: Mapping[str, Any] | None = None) -> Spec:
    model = {"kind": "wiener", "linear": linear or spec.linear_model, "network": network}
    return Spec.from_dict(spec.to_dict() | {"model": model})


def blank_network(spec: Spec, outputs: list[str], layers: Sequence[int], inputs: str) -> Network:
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
