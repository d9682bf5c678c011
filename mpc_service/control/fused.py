"""A shortcut for the plain linear MPC: its three stages, multiplied out into one matrix."""

from struct import Struct

import numpy as np

from mpc_service.control.law import Law, Outcome
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.noise import NO_COVARIANCE
from mpc_service.estimation.observer import Observer
from mpc_service.solvers.base import OutOfTimeError, SolverError
from mpc_service.targets.linear import LinearTarget
from mpc_service.targets.selector import TargetSelector


class FusedStages:
    """A small step costs what its NumPy calls cost, whatever their arithmetic.

    At an ordinary sample the estimate, the target and the QP's terms are all linear in (the last estimate, the sample),
    so one product gives them. The result is that of the stages run in turn, which take every other sample.
    """

    def __init__(self, observer: Observer, selector: LinearTarget, law: LinearMpc) -> None:
        self._law, model = law, observer.model
        self._deviations = observer.standard_deviations(observer.starting_at(np.zeros(model.system.order)))
        layout, order = model.layout, model.system.order
        # Each quantity is first a matrix on (the point, 1).
        one = np.eye(order + len(layout.nominal) + 1)[-1:]
        point, target = np.eye(one.size - 1, one.size), np.pad(selector.linear_form(), ((0, 0), (0, 1)))
        terms = law.by_point @ point
        terms[: law.qp.variables] += law.by_target @ target[: law.by_target.shape[1]]
        estimates = observer.reported @ point + observer.nominal[:, None] * one
        targets = selector.scale[:, None] * target[: len(selector.names)] + selector.nominal[:, None] * one
        parts = (estimates, targets, np.vstack([selector.margins_form(), one]), point[:order], terms)
        ends = np.cumsum([len(part) for part in parts]).tolist()
        self._estimates, self._targets, self._margins, self._state, self._terms = map(slice, [0, *ends], ends)
        self._listed, self._pack = slice(self._margins.stop), Struct(f"{len(layout.nominal) + 1}d").pack
        self._estimate_names, self._target_names = observer.names, selector.names
        # Then put in the observer's update for z, and the scaling for the sample.
        self._matrix = np.vstack(parts)
        by_estimate = self._matrix[:, :order] @ observer.linear_form()
        self._matrix[:, :order] = 0
        self._matrix[:, :-1] += by_estimate
        self._matrix[:, order:-1] /= layout.scale
        self._origin = np.r_[np.zeros(order), layout.nominal, 0]

    def step(self, memory: Memory, sample: Sample) -> Outcome | None:
        """What `Stages.step` would give in automatic, or None if this sample is not an ordinary one."""
        unusual = sample.missed or sample.previews or sample.held or sample.uncontrolled or not sample.complete
        if unusual or sample.commands or sample.varying or not (memory and memory[0]):
            return None
        state, transient_covariance = memory[0]
        if transient_covariance.size:
            return None
        arguments = np.frombuffer(state.tobytes() + self._pack(*sample.values, 1.0))  # (z, the sample, 1)
        results = self._matrix.dot(arguments - self._origin)
        listed = results[self._listed].tolist()
        if min(listed[self._margins]) < 0:  # the target would pass a limit
            return None
        try:
            decision = self._law.first_move(self._law.qp.solve(results[self._terms], sample), sample)
        except OutOfTimeError as failure:
            decision = self._law.fall_back(memory[1], sample, failure)
        except SolverError:
            return None
        belief = (results[self._state], NO_COVARIANCE)
        return Outcome(
            (belief, decision.memory, ()),
            decision,
            dict(zip(self._estimate_names, listed[self._estimates])),  # noqa: B905 - strict is slow
            self._deviations.copy(),
            dict(zip(self._target_names, listed[self._targets])),  # noqa: B905
        )


def fuse(estimator: Estimator, selector: TargetSelector | None, law: Law) -> FusedStages | None:
    """The shortcut, if these stages are a plain linear MPC's."""
    plain = estimator.model.plant.is_linear and not estimator.model.signals.economic
    if plain and isinstance(estimator, Observer) and isinstance(selector, LinearTarget) and isinstance(law, LinearMpc):
        return FusedStages(estimator, selector, law)
    return None
