"""The estimate and everything that is linear in it, from one matrix product per sample."""

import numpy as np

from mpc_service.control.law import Memory
from mpc_service.control.tracker import Tracker
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.observer import STEADY

NetworkPoint = tuple[Array, Array, Array]
"""A network's inputs, the correction that it makes there, and its Jacobian."""
Reading = tuple[Array, Array, Array, dict[str, float], dict[str, float], NetworkPoint | None]
"""The estimate, its covariance, the law's quantities, a move's estimates and deviations, and any network's point."""

_ONE = np.ones(1)


class Readout:
    """Takes a sample, and gives a law the quantities `wanted` times the point (estimate, scaled sample).

    A step of this size costs what its NumPy calls cost, whatever their arithmetic. So while the filter is on its
    steady gain, the scaling, the filter, the report and the law's matrix are multiplied out into one.
    """

    def __init__(self, tracker: Tracker, wanted: Array, by_network: Array | None = None) -> None:
        """`by_network` takes a network's correction to what it adds to those quantities."""
        layout, order, self._correction = tracker.layout, len(tracker.update), tracker.correction
        self._tracker, self._names, self._deviations = tracker, tracker.reported_names, tracker.steady_deviations
        parts = (np.eye(order, wanted.shape[1]), tracker.reported, tracker.network_inputs, wanted)
        ends = np.cumsum([len(part) for part in parts]).tolist()
        self._state, self._reported, self._inputs, self._wanted = map(slice, [0, *ends], ends)
        whole, constant = np.vstack(parts), np.zeros((ends[-1], 1))
        constant[self._reported, 0] = tracker.reported_nominal
        self._by_point = np.hstack([whole, constant])[order:]

        fused = whole[:, :order] @ tracker.update
        fused[:, order:] = (fused[:, order:] + whole[:, order:]) / layout.scale
        self._fused, self._origin = np.hstack([fused, constant]), np.r_[np.zeros(order), layout.nominal, 0]
        if correction := self._correction:
            self._direct = np.zeros((ends[-1], len(correction.rows)))
            self._direct[self._reported][correction.rows] = np.diag(layout.scale[correction.rows])
            self._direct[self._wanted] = 0 if by_network is None else by_network
            self._through_filter = self._direct - whole[:, :order] @ tracker.network_gain

    def read(self, memory: Memory, sample: Sample) -> Reading:
        """Advance the estimate in `memory` to this sample."""
        values, _, complete, missed = sample
        if steady := memory and complete and not (missed or len(memory[1]) or self._tracker.extended):
            point = np.concatenate((memory[0], values, _ONE))
            point -= self._origin
            results, covariance, deviations = self._fused.dot(point), STEADY, self._deviations.copy()
        else:
            point, covariance = self._tracker.track(memory, sample)
            results = np.concatenate((point[self._state], self._by_point.dot(np.concatenate((point, _ONE)))))
            deviations = self._tracker.deviations(covariance)
        network = None
        if self._correction:
            inputs = results[self._inputs]
            added, jacobian = self._correction.at(inputs)
            results += (self._through_filter if steady else self._direct).dot(added)
            network = inputs, added, jacobian
        estimates = dict(zip(self._names, results[self._reported].tolist()))  # noqa: B905 - strict is slow
        return results[self._state], covariance, results[self._wanted], estimates, deviations, network
