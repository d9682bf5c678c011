"""The middle three stages of a step: estimate, choose the steady target, and plan the moves."""

import math
from copy import copy
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from mpc_service.control.fused import FusedStages, fuse
from mpc_service.control.law import Decision, Law, Outcome
from mpc_service.control.laws import LAWS, LAWS_WITHOUT_A_MODEL
from mpc_service.control.move import Plan, Status
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.models import linear_description, make_model
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.dynamics.varying import new_in_kind, with_places_for
from mpc_service.errors import InputError
from mpc_service.estimation.estimator import Estimate, Estimator
from mpc_service.estimation.estimators import ESTIMATORS
from mpc_service.spec.models import TransferMatrix
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Economics, TargetSelector
from mpc_service.targets.selectors import SELECTORS


class StageMemory(NamedTuple):
    """What each stage carries to the next sample."""

    estimator: Memory = ()
    law: Memory = ()
    target: Memory = ()


class Stages:
    """A model, with the estimator, the target selector and the law that work from it. Raises SpecError."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self._layout = Layout(spec.signals)
        self.estimator: Estimator | None = None
        self.selector: TargetSelector | None = None
        self.law: Law
        self.fused: FusedStages | None = None
        self._variants: dict[tuple[int, ...], tuple[TargetSelector | None, Law]] = {}
        if spec.controller.kind in LAWS_WITHOUT_A_MODEL:
            self.law = LAWS_WITHOUT_A_MODEL[spec.controller.kind](spec)
            return
        self.estimator = ESTIMATORS[spec.estimator.kind](spec, make_model(spec))
        self.selector, self.law = self._designed(spec)
        self.fused = fuse(self.estimator, self.selector, self.law)

    @property
    def parts(self) -> dict[str, "Stages"]:
        """Each design by its label. Only a schedule has labels."""
        return {"": self}

    def step(self, memory: Memory, sample: Sample, manual: bool) -> Outcome:
        """Take one sample. In manual, only follow the plant."""
        if self.fused and not manual and (outcome := self.fused.step(memory, sample)):
            return outcome
        last = StageMemory(*memory)
        if self.estimator:
            estimate = self.estimator.update(last.estimator, sample)
        else:
            sample = sample.with_late_readings()
            estimate = self._as_measured(sample)
        sample, point = self._expected(sample, estimate.point)
        target = None
        if manual:
            followed = self.law.follow(last.law, sample, point)
            decision = Decision(followed, sample.values[self._layout.applied], Status.MANUAL)
        else:
            selector, law = self._for(sample) if sample.varying else (self.selector, self.law)
            if selector:
                target = selector.select(last.target, sample, point)
            decision = law.decide(last.law, sample, point, target)
            if sample.stuck:
                decision = self._asking_the_stuck(decision, last, sample, point)
        if sample.commands:
            decision = decision._replace(inputs=self._layout.as_commands(sample, decision.inputs))
        if estimate.warnings:
            decision = decision._replace(warnings=(*estimate.warnings, *decision.warnings))
            if estimate.degraded and decision.status in (Status.OPTIMAL, Status.RELAXED):
                decision = decision._replace(status=Status.DEGRADED)
        memory = StageMemory(estimate.memory, decision.memory, target.memory if target else ())
        targets = self._as_commands(target.by_name, sample) if target else {}
        return Outcome(memory, decision, estimate.values, estimate.standard_deviations, targets)

    def forecast(self, memory: Memory, last: Sample) -> Plan | None:
        """The trajectories that the last step predicts, if its law predicts any."""
        own = StageMemory(*memory)
        if not (self.estimator and own.estimator):
            return None
        plan = self.law.forecast(own.law, *self._expected(last, self.estimator.recall(own.estimator, last).point))
        if plan:
            for signal, offset in zip(self.spec.inputs, last.offsets, strict=False):
                plan.inputs[signal.name] = [position - offset for position in plan.inputs[signal.name]]
            plan.economics = self.explain(own, last)
        return plan

    def explain(self, memory: StageMemory, last: Sample) -> Economics | None:
        """What holds the steady target, if there is one."""
        if not (self.estimator and self.selector and memory.estimator):
            return None
        sample, point = self._expected(last, self.estimator.recall(memory.estimator, last).point)
        if economics := (self._for(sample)[0] or self.selector).explain(sample, point, memory.target):
            economics.targets = self._as_commands(economics.targets, last)
        return economics

    def in_charge(self, memory: Memory) -> tuple["Stages", Memory]:
        """The stages that made the last move, with their memory. Only a schedule has a choice."""
        return self, memory

    def estimator_memories(self, memory: Memory) -> Memory:
        """The estimator's memory for each of the `parts`."""
        return (StageMemory(*memory).estimator,)

    def with_estimator_memories(self, memory: Memory, estimators: Memory) -> Memory:
        """`memory`, with others in the place of its `estimator_memories`."""
        return StageMemory(*memory)._replace(estimator=estimators[0])

    def with_health_of(self, spec: Spec) -> "Stages":
        """The same design, for a spec that differs only in health keys."""
        if not self.estimator:
            return Stages(spec)  # a PID reads `interval`, and has nothing to design
        twin = copy(self)
        twin.spec = spec
        return twin

    def adopt(self, old: "Stages", memory: Memory, last: Sample) -> Memory:
        """The memory with which to take over from `old` without a bump."""
        before = StageMemory(*memory)
        estimate = StageMemory().estimator
        if self.estimator and old.estimator and before.estimator:
            estimate = self.estimator.adopt(old.estimator, before.estimator, last, self.spec.lookahead)
        return StageMemory(estimate, self.law.adopt(old.law, before.law, last))

    def fits(self, memory: Memory) -> bool:
        """Whether stored memory has the form that these stages keep."""
        stages = (self.estimator, self.law, self.selector)
        if len(memory) > len(stages) or not all(isinstance(own, tuple) for own in memory):
            return False
        return all(not own or bool(stage and stage.fits(own)) for stage, own in zip(stages, memory, strict=False))

    def from_version_1(self, arrays: Memory) -> Memory:
        """The memory from its first stored form: an observer's two arrays if there is one, and then the law's."""
        short = arrays and self.estimator and arrays[0].size < self.estimator.model.system.order
        if short and isinstance(linear_description(self.spec), TransferMatrix):
            return StageMemory()  # release 0.1.0 dropped modes that rounding made look unstable: estimate afresh
        return StageMemory(arrays[:2], arrays[2:]) if self.estimator else StageMemory(law=arrays)

    def feedback(self, on_the_point: LinearSystem | None = None) -> LinearSystem | None:
        """All three stages with no limit at work, from scaled (measurements, applied inputs, setpoints) to the move.

        None if any of them has no linear form. The state is the last estimate z, followed by the law's own. A system
        `on_the_point` takes the place of the target and the law.
        """
        layout = self._layout
        law = on_the_point or self.law.linear_form()
        update = self.estimator.linear_form() if self.estimator else np.zeros((0, len(layout.nominal)))
        selector = None if on_the_point else self.selector
        target = selector.linear_form() if selector else np.zeros((0, 0))
        if law is None or update is None or target is None:
            return None
        # Each quantity is the matrix that takes (z, the law's state, the sample) to it.
        order = len(update) + law.order
        z, own, sample = np.split(np.eye(order + len(layout.nominal)), [len(update), order])
        estimate = update @ np.vstack([z, sample])
        point = np.vstack([estimate, sample])
        given = np.vstack([point, target @ point]) if selector else point
        following = np.vstack([estimate, law.A @ own + law.B @ given])
        move = law.C @ own + law.D @ given
        seen = order + np.r_[layout.measurements, layout.applied, layout.setpoints]
        return LinearSystem(following[:, :order], following[:, seen], move[:, :order], move[:, seen])

    def _designed(self, spec: Spec) -> tuple[TargetSelector | None, Law]:
        assert self.estimator
        assert spec.model
        law = LAWS[spec.controller.kind](spec, model := self.estimator.model)
        kind = "dynamic" if spec.signals.dynamic else spec.model.kind
        return resolve_name(SELECTORS[kind])(spec, model) if law.needs_target else None, law

    def _for(self, sample: Sample) -> tuple[TargetSelector | None, Law]:
        """An MPC is designed again when steps give a signal its first limit, or its first steady price."""
        keys = new_in_kind(self.spec.signals, sample.varying) if self.spec.controller.kind == "mpc" else ()
        if not keys:
            return self.selector, self.law
        if (variant := self._variants.get(keys)) is None:
            signals = with_places_for(self.spec.signals, keys)
            try:
                self.spec.controller.check(signals, "controller")
                with np.errstate(all="ignore"):
                    variant = self._designed(
                        self.spec.model_copy(update={"inputs": signals.inputs, "outputs": signals.outputs})
                    )
            except (ValueError, ArithmeticError) as failure:
                raise InputError(f"limits: the controller cannot be designed with them: {failure}") from None
            self._variants = {**dict(list(self._variants.items())[-3:]), keys: variant}
        return variant

    def _expected(self, sample: Sample, point: Array) -> tuple[Sample, Array]:
        """The sample and the point for the target and the law: each input is where its command will take it.

        A law without a model predicts nothing, so it is given the commands themselves.
        """
        if not sample.commands:
            return sample, point
        layout = self._layout
        values = sample.values.copy()
        point = point.copy()
        offsets = sample.offsets if self.estimator else (0.0,) * len(sample.commands)
        values[layout.applied] = [command + offset for command, offset in zip(sample.commands, offsets, strict=True)]
        point[-len(values) :][layout.applied] = layout.scaled(values)[layout.applied]
        return sample.with_values(values), point

    def _as_commands(self, targets: dict[str, float], sample: Sample) -> dict[str, float]:
        """With the commands that lead to the inputs' positions."""
        if not (sample.offsets and targets):
            return targets
        pairs = zip(self.spec.inputs, sample.offsets, strict=True)
        return targets | {signal.name: targets[signal.name] - offset for signal, offset in pairs}

    def _asking_the_stuck(self, decision: Decision, last: StageMemory, sample: Sample, point: Array) -> Decision:
        """`decision`, in which the stuck inputs hold, but with the moves that they would be given if they were free."""
        free = sample._replace(held=tuple(each for each in sample.held if each not in sample.stuck), stuck=())
        selector, law = self._for(sample)
        target = selector.select(last.target, free, point) if selector else None
        wanted = law.decide(last.law, free, point, target).inputs
        inputs = [wanted[i] if i in sample.stuck else planned for i, planned in enumerate(decision.inputs)]
        return decision._replace(inputs=inputs)

    def _as_measured(self, sample: Sample) -> Estimate:
        """Without a model, the estimates are the readings."""
        readings = zip(self.spec.outputs, sample.values[self._layout.measurements], strict=True)
        values = {output.name: value for output, value in readings if output.measured and not math.isnan(value)}
        return Estimate((), np.nan_to_num(self._layout.scaled(sample.values)), values, {})
