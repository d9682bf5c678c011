"""A Wiener model's network and its Jacobian, in NumPy."""

from collections.abc import Callable

import numpy as np

from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.spec.models import Network
from mpc_service.spec.signals import Signals


class StaticNetwork:
    """Layers with tanh between them, from the network's inputs to its outputs' deviations from nominal."""

    def __init__(self, network: Network, units: Array | float = 1.0) -> None:
        """The results are divided by `units`."""
        *self._hidden, (weights, biases) = [(np.array(each.weights), np.array(each.biases)) for each in network.layers]
        self._weights = (weights.T / units).T.copy()
        self._biases = biases / units
        # NumPy is quickest on arrays of one shape.
        self._layers = [(weights, biases, np.ones(len(biases))) for weights, biases in self._hidden]

    def __call__(self, inputs: Array) -> Array:
        """The outputs, with a row for each row of `inputs`."""
        for weights, biases in self._hidden:
            inputs = np.tanh(inputs @ weights.T + biases)
        return np.asarray(inputs @ self._weights.T + self._biases)

    def linearise(self, inputs: Array) -> tuple[Array, Array]:
        """The outputs at one point, and their Jacobian by the chain rule (Al Seyab and Cao, equation 7)."""
        slopes = []
        for weights, biases, ones in self._layers:
            inputs = np.tanh(weights.dot(inputs) + biases)
            slopes.append((ones - inputs * inputs, weights))
        jacobian = self._weights[0] if len(self._weights) == 1 else self._weights
        for slope, weights in reversed(slopes):
            jacobian = (jacobian * slope).dot(weights)
        return self._weights.dot(inputs) + self._biases, jacobian.reshape(len(self._weights), -1)


def network_inputs(network: Network, linear: LinearSystem) -> LinearSystem:
    """The system whose outputs are the network's inputs."""
    if network.inputs == "outputs":
        return linear
    return LinearSystem(linear.A, linear.B, np.eye(linear.order), np.zeros_like(linear.B))


def replaced_part(network: Network, linear: LinearSystem, signals: Signals) -> tuple[list[int], Array]:
    """The rows of the network's outputs, and the linear map from its inputs that it replaces in them."""
    rows = [[each.name for each in signals.outputs].index(name) for name in network.outputs]
    return rows, (np.eye(len(linear.C)) if network.inputs == "outputs" else linear.C)[rows]


def wiener_correction(network: Network, linear: LinearSystem, signals: Signals) -> Callable[[Array, Array], Array]:
    """What the network adds to the linear outputs, from the state and the drivers. Each may be a row per sample."""
    evaluate = StaticNetwork(network)
    source = network_inputs(network, linear)
    rows, replaced = replaced_part(network, linear, signals)
    spread = np.eye(len(linear.C))[rows]

    def added(state: Array, drivers: Array) -> Array:
        inputs = state @ source.C.T + drivers @ source.D.T
        return (evaluate(inputs) - inputs @ replaced.T) @ spread

    return added
