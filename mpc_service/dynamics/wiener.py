"""A linear model followed by a static network, and how far the network's slope can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.linear import LinearModel, dynamic_matrix
from mpc_service.dynamics.model import Local
from mpc_service.dynamics.network import StaticNetwork, network_inputs, replaced_part
from mpc_service.dynamics.system import Array, LinearSystem, scales
from mpc_service.errors import SpecError
from mpc_service.spec import limits
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.models import Wiener
from mpc_service.spec.schema import Spec

_OUT_OF_RANGE = "model.network: the state is far outside the training range; using the linear model's gain"
_IMPLAUSIBLE = "model.network: the gain is reversed or past gain_limit; using the linear model's gain"


class NetworkPoint(NamedTuple):
    """The network, linearised where its inputs are."""

    features: Array
    """φ, the network's inputs."""
    correction: Array
    """c(φ)."""
    slope: Array
    """dc/dφ."""
    trusted_slope: Array
    """The slope to predict with. It fades to zero, which leaves the linear model's gain, where it is implausible."""
    warnings: tuple[str, ...]
    """Why the two slopes differ."""


class WienerModel(LinearModel):
    """h = C x + D v + c(φ) on the network's rows, with φ = C_φ x + D_φ v and c(φ) = network(φ) - L φ.

    L φ is the part of the linear outputs that the network replaces.
    """

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        assert isinstance(spec.model, Wiener)
        network, signals = spec.model.network, spec.signals
        self.rows, replaced = replaced_part(network, self.unscaled, signals)
        """Which outputs the network gives."""
        units = scales(signals.outputs)[self.rows]
        self._L = replaced / units[:, None]
        self._network = StaticNetwork(network, units)
        source = network_inputs(network, self.unscaled)
        self.features = LinearSystem(self.system.A, self.system.B, source.C, source.D * scales(signals.drivers))
        """The system whose outputs are φ."""

        self._gain_limit = network.gain_limit
        count = len(source.C)
        low, high = np.array(network.input_min or [-1e100] * count), np.array(network.input_max or [1e100] * count)
        self._centre = (low + high) / 2
        self._half_range = np.where(high > low, (high - low) / 2, np.inf)
        # A row J of slopes has the response J G_φ to the moves, of squared length J (G_φ G_φ') J'.
        G = self._feature_response(spec)
        self._gram = G @ G.T
        self._linear_responses = [(row @ self._gram, float(row @ self._gram @ row)) for row in self._L]
        self._last: tuple[bytes, NetworkPoint] | None = None

    @property
    def is_linear(self) -> bool:
        return False

    def outputs(self, state: Array, drivers: Array) -> Local:
        features = self.features
        at = self.network_at(features.C @ state + features.D @ drivers)
        y, C, D = (np.array(each) for each in super().outputs(state, drivers))
        y[self.rows] += at.correction
        C[self.rows] += at.slope @ features.C
        D[self.rows] += at.slope @ features.D
        return Local(y, C, D)

    def network_at(self, features: Array) -> NetworkPoint:
        """The linearisation at φ. Each stage of a step asks for the same one, so the last is kept."""
        key = features.tobytes()
        last = self._last
        if last is None or last[0] != key:
            values, jacobian = self._network.linearise(features)
            slope = jacobian - self._L
            (trust, warnings) = self._trust(features, jacobian)
            trusted = slope * np.array(trust)[:, None] if warnings else slope
            self._last = last = key, NetworkPoint(features, values - self._L.dot(features), slope, trusted, warnings)
        return last[1]

    def trust_in_gain(self, least: float, most: float) -> float:
        """1 for ratios to the linear gain that are within `gain_limit` either way, falling to 0 at twice that."""
        limit = self._gain_limit
        if least * limit >= 1 and most <= limit:
            return 1.0
        return max(0.0, min(1.0, 2 * limit * least - 1, 2 - most / limit))

    def _trust(self, features: Array, jacobian: Array) -> tuple[list[float], tuple[str, ...]]:
        """The share of each row's slope that is used, and why it is not all."""
        # Full trust up to a quarter of the training range beyond either end, and none from a half.
        farthest = max(map(abs, ((features - self._centre) / self._half_range).tolist()))
        in_range = min(1.0, max(0.0, 4 - 2 * farthest))
        plausible = []
        for own, (response, size) in zip(jacobian, self._linear_responses, strict=True):
            along = float(own.dot(response))
            length = float(own.dot(self._gram).dot(own))
            plausible.append(self.trust_in_gain(along / size, math.sqrt(abs(length) / size)) if size else 0.0)
        warnings = (_OUT_OF_RANGE,) * (in_range < 1) + (_IMPLAUSIBLE,) * (min(plausible) < 1)
        return [each * in_range for each in plausible], warnings

    def _feature_response(self, spec: Spec) -> Array:
        """G_φ: a row for each of φ, of its response over the prediction horizon to each planned move."""
        settings = spec.controller
        features = self.features
        inputs = len(spec.inputs)
        horizon = spec.lookahead
        times = settings.move_times if isinstance(settings, Mpc) else [0]
        if (entries := len(features.C) * horizon * (features.order + len(times) * inputs)) > limits.WIENER_ENTRIES:
            raise SpecError(
                f"model.network: {entries} (network inputs x horizon x (states + QP variables)) is more than the "
                f"limit of {limits.WIENER_ENTRIES}"
            )
        response = features.step_response(features.observability(horizon))[:, :, :inputs]
        return dynamic_matrix(response, times).swapaxes(0, 1).reshape(len(features.C), -1)
