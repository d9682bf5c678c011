"""Fitting a Wiener model to examples with PyTorch, on the error of its predictions over the horizon."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from rich.console import Console
from rich.progress import track
from scipy.linalg import block_diag
from torch import Tensor

from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.identification.network_loss import HorizonError
from mpc_service.identification.network_modes import TrainedModes
from mpc_service.identification.network_runs import Examples, nonzero, whitening

Layers = list[tuple[Array, Array]]

_ROUNDS, _STEPS_PER_ROUND = 30, 25
_PATIENCE = 10  # rounds without a validation loss that is a thousandth lower
_LEVEL_WEIGHT = 1e-3  # an estimator removes an error that lasts, so it counts for little
_RIDGE, _LINEAR_RIDGE = 3e-5, 1e-8  # the price of the last layer's squared weights, on hidden units and on inputs
_NEARLY_LINEAR = 1e-3  # tanh is within 4e-7 of a straight line, relatively, this far from zero


class Problem(NamedTuple):
    """What is to be fitted."""

    system: LinearSystem
    """The linear model, with an output for each column of the examples."""
    features: LinearSystem
    """The same, with the network's inputs φ as its outputs."""
    replaced: Array
    """L, where L φ is what the network replaces in the first outputs. The others stay linear."""
    bands: Array
    """Each output's errors are divided by this."""
    horizon: int
    training: Examples
    validation: Examples


class Fitted(NamedTuple):
    """A Wiener model."""

    system: LinearSystem
    layers: Layers
    correction: Array
    """The matrix on φ that, with no network, would correct each of the linear model's outputs best."""


def fit(problem: Problem, hidden: Sequence[int], train_linear: bool, seed: int) -> Fitted:
    """The model, of those that L-BFGS passes through, that does best on the validation examples."""
    model = _Wiener(problem, hidden, train_linear, np.random.default_rng(seed))
    least, best = model.validate()
    if not model.parameters:
        return best
    optimiser = torch.optim.LBFGS(
        [each.requires_grad_() for each in model.parameters],
        max_iter=_STEPS_PER_ROUND,
        history_size=50,
        tolerance_grad=0,
        tolerance_change=1e-14,
        line_search_fn="strong_wolfe",
    )

    def closure() -> Tensor:
        optimiser.zero_grad()
        torch.autograd.backward(value := model.loss())
        return value

    stale = 0
    console = Console(stderr=True)
    for _ in track(range(_ROUNDS), "Training", console=console, transient=True, disable=not console.is_terminal):
        optimiser.step(closure)  # type: ignore[no-untyped-call]
        value, candidate = model.validate()
        stale = 0 if value < 0.999 * least else stale + 1
        if value < least:
            least = value
            best = candidate
        if stale == _PATIENCE:
            break
    return best


class _Data(NamedTuple):
    """Examples, ready for training."""

    examples: Examples
    untrained: Tensor
    """The part of (z, the linear model's errors in bands) that training leaves alone, with a column for each sample."""
    losses: list[HorizonError]
    """One for each output."""


class _Wiener:
    """y = (the linear model) + band W (z, h(z)) + offset, where z is φ whitened and h is the hidden layers.

    The loss is quadratic in W, so least squares gives it at each evaluation (variable projection), and the optimiser
    is left with the hidden layers and the modes. The spec's network has no path around its layers, so one unit per
    output and layer carries the part that is linear in z. Layers with no room for that learn the whole output.
    """

    def __init__(
        self, problem: Problem, hidden: Sequence[int], train_linear: bool, random: np.random.Generator
    ) -> None:
        self._problem = problem
        self._bent = len(problem.replaced)
        self._centre, self._whiten, self._colour = whitening(self._linear_response(problem.training)[0])
        self._carried = all(width > self._bent for width in hidden)
        widths = [len(self._centre), *(width - self._bent * self._carried for width in hidden)]
        self._layers = [
            (torch.tensor(random.normal(0, 0.5 / m**0.5, (n, m))), torch.tensor(random.normal(0, 0.5, n)))
            for m, n in pairwise(widths)
        ]
        to_z = self._whiten @ problem.features.C
        self._modes = TrainedModes(problem.system, problem.training, to_z) if train_linear else None
        self._by_state = torch.tensor(np.vstack([to_z, problem.system.C / problem.bands[:, None]]))
        replaced = np.eye(len(problem.bands), self._bent) @ problem.replaced @ self._colour
        self._replaced = torch.tensor(replaced / problem.bands[:, None])
        self.parameters = [each for layer in self._layers for each in layer]
        self.parameters += self._modes.parameters if self._modes else []

        self._training = self._prepare(problem.training)
        self._validation = self._prepare(problem.validation)
        self._ridges = np.r_[[_LINEAR_RIDGE] * (widths[0] * self._carried), [_RIDGE] * (widths[-1] * bool(hidden))]
        # Outputs that were read at the same samples share their normal equations.
        self._groups: dict[bytes, list[int]] = {}
        for output, readings in enumerate(problem.training.outputs.T[: self._bent]):
            self._groups.setdefault(np.isfinite(readings).tobytes(), []).append(output)

    def loss(self) -> Tensor:
        """Its logarithm, so that the optimiser's tolerances and the other terms are relative."""
        data = self._training
        basis, left = self._evaluate(data)
        W = self._last_layer(basis, left)
        value = (_total(data, left + W @ basis) + (torch.tensor(self._ridges) * W.square()).sum()).log()
        return value + sum(weights.square().sum() for weights, _ in self._layers) / basis.shape[1]

    @torch.no_grad()
    def validate(self) -> tuple[float, Fitted]:
        """The loss on the validation examples, and the model as it stands."""
        basis, left = self._evaluate(self._training)
        W = self._last_layer(basis, left)
        errors = (left + W @ basis).numpy()
        offsets = np.array([loss.mean(each) for loss, each in zip(self._training.losses, errors, strict=True)])
        basis, left = self._evaluate(self._validation)
        return float(_total(self._validation, left + W @ basis)), self._fitted(W.numpy(), offsets)

    def _evaluate(self, data: _Data) -> tuple[Tensor, Tensor]:
        """What W multiplies, and the errors with W = 0."""
        z, linear = self._linear_part(data)
        hidden = z
        for weights, biases in self._layers:
            hidden = torch.addmm(biases[:, None], weights, hidden).tanh()
        if not self._carried:
            return hidden, linear - self._replaced @ z
        return torch.vstack([z, hidden]) if self._layers else z, linear

    def _linear_part(self, data: _Data) -> tuple[Tensor, Tensor]:
        """z, and the linear model's errors."""
        both = data.untrained + self._modes.outputs(self._by_state, data.examples) if self._modes else data.untrained
        return both[: len(self._centre)], both[len(self._centre) :]

    def _last_layer(self, basis: Tensor, errors: Tensor) -> Tensor:
        """The W with the least loss, with a row of zeros for each output that stays linear."""
        W = np.zeros((len(errors), len(basis)))
        for outputs in self._groups.values():
            loss = self._training.losses[outputs[0]]
            W[outputs] = _least_squares(loss, basis.detach().numpy(), errors.detach().numpy()[outputs], self._ridges)
        return torch.tensor(W)

    def _fitted(self, W: Array, offsets: Array) -> Fitted:
        """The model in the spec's form, less these mean errors."""
        problem = self._problem
        bands = self._problem.bands[: self._bent]
        W = bands[:, None] * W[: self._bent]
        biases = problem.replaced @ self._centre - bands * offsets[: self._bent]
        layers = [(weights.detach().numpy().copy(), biases.detach().numpy().copy()) for weights, biases in self._layers]
        if self._carried:
            straight, W = np.hsplit(W, [len(self._centre)])
            straight = straight + problem.replaced @ self._colour
            layers = _with_carriers([*layers, (W, biases)], straight) if layers else [(straight, biases)]
        else:
            layers.append((W, biases))
        weights, biases = layers[0]
        layers[0] = weights @ self._whiten, biases - weights @ self._whiten @ self._centre
        return Fitted(self._modes.system() if self._modes else problem.system, layers, self._linear_correction())

    def _linear_correction(self) -> Array:
        z, errors = (each.numpy() for each in self._linear_part(self._training))
        ridges = np.full(len(z), _LINEAR_RIDGE)
        rows = [_least_squares(loss, z, each, ridges) for loss, each in zip(self._training.losses, errors, strict=True)]
        return np.asarray(self._problem.bands[:, None] * rows @ self._whiten)

    def _prepare(self, examples: Examples) -> _Data:
        problem = self._problem
        (features, errors) = self._linear_response(examples)
        z = (features - self._centre) @ self._whiten.T
        errors = np.nan_to_num(errors) / problem.bands
        both = torch.tensor(np.hstack([z, errors]).T.copy())
        if self._modes:
            both -= self._modes.outputs(self._by_state, examples)
        losses = [
            HorizonError(examples, output, problem.horizon, _LEVEL_WEIGHT * (output < self._bent))
            for output in range(len(problem.bands))
        ]
        return _Data(examples, both, losses)

    def _linear_response(self, examples: Examples) -> tuple[Array, Array]:
        """φ, and the errors of the linear model as it was given."""
        system, features = self._problem.system, self._problem.features
        states = examples.states(system)
        seen = examples.seen
        return states @ features.C.T + seen @ features.D.T, states @ system.C.T + seen @ system.D.T - examples.outputs


def _least_squares(loss: HorizonError, basis: Array, errors: Array, ridges: Array) -> Array:
    """The w, for the errors or for each row of them, with the least loss(errors + w basis) + Σ ridges w²."""
    weighted = loss.weighted(basis)
    return np.asarray(-np.linalg.solve(weighted @ basis.T + np.diag(ridges), weighted @ errors.T).T)


def _total(data: _Data, errors: Tensor) -> Tensor:
    """The sum of e' M e over the outputs. With M e held constant, 2 e' M e - (its value) has the right gradient."""
    rows = zip(data.losses, errors.detach().numpy(), strict=True)
    value = (errors * torch.from_numpy(np.array([loss.weighted(each) for loss, each in rows]))).sum()
    return (2 * value - value.detach()).clamp(min=0) + 1e-20


def _with_carriers(layers: Layers, straight: Array) -> Layers:
    """The network plus the linear map `straight`, which passes through further units in the middle of their range."""
    shrink = _NEARLY_LINEAR / nonzero(np.linalg.norm(straight, axis=1))
    none = np.zeros(len(straight))
    (first, first_biases), *middle, (last, last_biases) = layers
    return [
        (np.vstack([shrink[:, None] * straight, first]), np.r_[none, first_biases]),
        *((block_diag(np.eye(len(none)), weights), np.r_[none, biases]) for weights, biases in middle),
        (np.hstack([np.diag(1 / shrink), last]), last_biases),
    ]
