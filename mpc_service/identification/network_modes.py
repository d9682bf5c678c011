"""A linear model's poles and gains as PyTorch parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.linalg import eig, lapack, matrix_balance
from torch import Tensor

from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.identification.network_runs import Examples, nonzero, whitening

_SPEED_RANGE = 4  # a mode may become so many times faster or slower
_DISTINCT = 1e-5  # the least cosine between a mode's left and right eigenvectors


class TrainedModes:
    """The state is x = Σ v ξ over the eigenvectors v of A, and each mode is a lag of the drivers d:

        ξ[k+1] = λ ξ[k] + (1 - λ) b d[k]

    Training sets each mode's steady gains b and its speed s, with λ = λ0^s, so a stable model stays stable. Dead
    times, integrators and chains of equal poles are no such lags, and stay as they are.
    """

    def __init__(self, system: LinearSystem, examples: Examples, to_features: Array) -> None:
        """`to_features` takes the state to the network's whitened inputs."""
        self._system = system
        self._poles, self._right, self._left = map(torch.tensor, _lags(system.A))
        self._gains = self._left @ torch.tensor(system.B).to(self._left.dtype) / (1 - self._poles[:, None])

        # Each parameter is scaled so that a change of 1 moves the network's inputs by about 1.
        reach = nonzero(np.linalg.norm(to_features @ self._right.numpy(), axis=0))
        drivers = examples.drivers
        lagging = _response(self._poles, self._gains, examples).numpy() - self._gains.numpy() @ drivers.T
        self._speed_scale = torch.tensor(1 / np.maximum(1, reach * lagging.std(axis=1)))
        self._gain_scale = torch.tensor(1 / reach[:, None])
        self._whiten = torch.tensor(whitening(drivers)[1] * (np.ptp(drivers, axis=0) > 0)).to(self._gains.dtype)
        self.parameters = [torch.zeros(len(reach), dtype=torch.float64), torch.zeros_like(self._gains)]

    def outputs(self, C: Tensor, examples: Examples) -> Tensor:
        """These modes' part of C x, with a column for each sample."""
        return torch.real(C.to(self._right.dtype) @ self._right @ _response(*self._trained(), examples))

    def system(self) -> LinearSystem:
        """The model with the trained modes."""
        poles, gains = (each.detach() for each in self._trained())
        A = torch.real(self._right * (poles - self._poles) @ self._left)
        B = torch.real(self._right @ ((1 - poles[:, None]) * gains - (1 - self._poles[:, None]) * self._gains))
        return replace(self._system, A=self._system.A + A.numpy(), B=self._system.B + B.numpy())

    def _trained(self) -> tuple[Tensor, Tensor]:
        speeds, gains = self.parameters
        speeds = _SPEED_RANGE ** (self._speed_scale * speeds).tanh()
        return (speeds * self._poles.log()).exp(), self._gains + self._gain_scale * (gains @ self._whiten)


def _lags(A: Array) -> tuple[Array, Array, Array]:
    """The poles that can be trained, their eigenvectors as columns, and the rows that take x to their ξ.

    Of a complex pair one is kept, with its eigenvector doubled, so that the real part of v ξ stands for both.
    """
    balanced, scaling = matrix_balance(A, permute=False)
    poles, left, right = eig(balanced, left=True)  # type: ignore[misc]
    distinct = np.abs((left.conj() * right).sum(axis=0)) > _DISTINCT
    kept = distinct & (np.abs(poles) < 1 - 1e-9) & ((poles.imag > 0) | ((poles.imag == 0) & (poles.real > 1e-6)))
    poles = poles[kept]
    left = left[:, kept].conj().T
    right = right[:, kept]
    left = np.linalg.solve(left @ right, left) / scaling.diagonal()
    right = scaling @ right * np.where(poles.imag > 0, 2, 1)
    return (poles, right, left) if poles.imag.any() else (poles.real, right.real, left.real)


def _response(poles: Tensor, gains: Tensor, examples: Examples) -> Tensor:
    """ξ, with a row for each mode. Each run starts at rest, where ξ = b d."""
    running = examples.age > 0
    drivers = torch.tensor(examples.drivers[np.arange(len(running)) - running].T).to(gains.dtype)
    decay = poles[:, None] * torch.tensor(running)
    response: Tensor = _Recurrence.apply(decay, (1 - decay) * (gains @ drivers))  # type: ignore[no-untyped-call]
    return response


class _Recurrence(torch.autograd.Function):
    """z[k] = a[k] z[k-1] + p[k] along each row, with a[0] = 0.

    That is a bidiagonal system in z, and the gradient solves its adjoint. LAPACK does each in one call, where a loop
    in PyTorch would record a step for every sample.
    """

    @staticmethod
    def forward(context: Any, a: Tensor, p: Tensor) -> Tensor:
        context.band = np.ones((2, a.numel()), a.numpy().dtype, order="F")
        context.band[1, :-1] = -a.numpy().ravel()[1:]
        context.save_for_backward(z := _solve(context.band, p, "N"))
        return z

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        by_p = _solve(context.band, gradients[0], "C")
        return by_p * context.saved_tensors[0].roll(1, dims=1).conj(), by_p


def _solve(band: Array, values: Tensor, transpose: str) -> Tensor:
    solve = lapack.ztbtrs if np.iscomplexobj(band) else lapack.dtbtrs
    if not values.numel():
        return values.clone()
    solution, _ = solve(band, values.numpy(force=True).ravel(), uplo="L", trans=transpose, diag="U")
    return torch.from_numpy(solution.reshape(values.shape))
