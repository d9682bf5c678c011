"""A shortcut for the plain linear MPC: its three stages, multiplied out into one matrix."""

from operator import sub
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
        self._layout = model.layout
        self._deviations = observer.standard_deviations(observer.starting_at(np.zeros(model.system.order)))
        layout, order = model.layout, model.system.order
        # Each quantity is first a matrix on (the point, the commands less the positions, the offsets, 1).
        size = order + len(layout.nominal)
        inputs = len(model.signals.inputs)
        point, leads, offsets, one = np.split(np.eye(size + 2 * inputs + 1), [size, size + inputs, -1])
        expected = point + model.select(layout.applied).T @ (leads + offsets)
        target = selector.linear_form() @ expected + selector.by_offsets @ offsets
        terms = law.by_point @ expected
        terms[: law.qp.variables] += law.by_target @ target[: law.by_target.shape[1]]
        estimates = observer.reported @ point + observer.nominal[:, None] * one
        target[:inputs] -= offsets
        targets = selector.scale[:, None] * target[: len(selector.names)] + selector.nominal[:, None] * one
        parts = (estimates, targets, np.vstack([selector.margins(target, expected, one), one]), point[:order], terms)
        ends = np.cumsum([len(part) for part in parts]).tolist()
        self._estimates, self._targets, self._margins, self._state, self._terms = map(slice, [0, *ends], ends)
        self._listed = slice(self._margins.stop)
        self._pack = Struct(f"{len(layout.nominal) + 1}d").pack
        self._estimate_names = observer.names
        self._target_names = selector.names
        # Then put in the observer's update for z, and the scaling for the sample.
        by_point, by_commands, constant = np.hsplit(np.vstack(parts), [size, -1])
        self._matrix = np.hstack([by_point, constant])
        self._by_commands = by_commands / np.tile(layout.scale[layout.applied], 2)
        by_estimate = self._matrix[:, :order] @ observer.linear_form()
        self._matrix[:, :order] = 0
        self._matrix[:, :-1] += by_estimate
        self._matrix[:, order:-1] /= layout.scale
        self._origin = np.r_[np.zeros(order), layout.nominal, 0]

    def step(self, memory: Memory, sample: Sample) -> Outcome | None:
        """What `Stages.step` would give in automatic, or None if this sample is not an ordinary one."""
        unusual = sample.missed or sample.previews or sample.held or sample.uncontrolled or not sample.complete
        if unusual or sample.varying or not (memory and memory[0]):
            return None
        state, transient_covariance = memory[0]
        if transient_covariance.size:
            return None
        arguments = np.frombuffer(state.tobytes() + self._pack(*sample.values, 1.0))  # (z, the sample, 1)
        results = self._matrix.dot(arguments - self._origin)
        if sample.commands:
            results += self._by_commands.dot(
                [*map(sub, sample.commands, sample.values[self._layout.applied]), *sample.offsets]
            )
        listed = results[self._listed].tolist()
        if min(listed[self._margins]) < 0:  # the target would pass a limit
            return None
        try:
            decision = self._law.first_move(self._law.qp.solve(results[self._terms], sample), sample)
        except OutOfTimeError as failure:
            decision = self._law.fall_back(memory[1], sample, failure)
        except SolverError:
            return None
        if sample.commands:
            decision.inputs[:] = self._layout.as_commands(sample, decision.inputs)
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
