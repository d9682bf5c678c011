"""A step from end to end: checked samples in, safe moves out."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mpc_service.control.law import Decision
from mpc_service.control.move import Mode, Move, Plan, Status
from mpc_service.control.strategy import Strategy, hand_over, make_strategy
from mpc_service.dynamics.memory import Memory, arrays, shapes
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.varying import Varying
from mpc_service.estimation.late import Checkpoint, Replayer, carried_over
from mpc_service.runtime.arguments import StepArguments
from mpc_service.runtime.hard_limits import HardLimits
from mpc_service.runtime.monitor import Checked, Monitor
from mpc_service.runtime.reader import SampleReader
from mpc_service.runtime.setpoints import checked_setpoints, surviving, with_entered
from mpc_service.runtime.signals.oscillation import OscillationAlarm, Swings
from mpc_service.runtime.signals.watch import Watch
from mpc_service.runtime.state import State
from mpc_service.runtime.varying import VaryingReader
from mpc_service.solvers import deadline
from mpc_service.solvers.base import OutOfTimeError
from mpc_service.spec.schema import Spec
from mpc_service.spec.service import same_design, with_time_limits

_MANUAL = Mode.MANUAL  # looking up a member of an enum is slow


class Design:
    """Everything that is computed once from a spec. A step maps a state and a sample to a state and a move.

    Only the solver's warm start changes between steps, so controllers can share a design if they take turns. A server
    builds designs in other processes, so every part must pickle: `Solver.__getstate__` shows how for a workspace.
    """

    def __init__(
        self, spec: Spec, revision: int = 1, strategy: Strategy | None = None, *, time_limited: bool = False
    ) -> None:
        """`strategy` is the spec's, if it has been designed already. `time_limited` gives a server's default limit."""
        self.time_limited = time_limited
        self.spec = spec
        self.revision = revision
        self.layout = Layout(spec.signals)
        self._reader = SampleReader(spec.signals)
        self._varying = VaryingReader(spec)
        self.strategy = strategy or make_strategy(with_time_limits(spec) if time_limited else spec)
        estimators = [each.estimator for each in self.strategy.parts.values()]
        self._monitor = Monitor(spec.signals, any(estimators))
        self._replayer = Replayer(spec.signals, estimators) if any(estimators) else None
        self._hard_limits = HardLimits(spec.signals)
        self._alarm = OscillationAlarm(spec)
        self._names = [each.name for each in spec.inputs]
        allowed = [getattr(each.spec.controller, "time_limit", None) for each in self.strategy.parts.values()]
        self._time_limit = max(filter(None, allowed), default=None)

    def initial_state(self, mode: Mode = Mode.AUTO) -> State:
        """Every signal at nominal, before the first sample."""
        values = self.layout.nominal.tolist()
        return State(0, mode, Sample(values, {}, True), values[self.layout.applied], ())

    def step(self, state: State, given: StepArguments, missed: int = 0) -> tuple[State, Move]:
        """Take the sample that comes `missed` + 1 samples after the last. Raises InputError."""
        deadline.start(self._time_limit)
        try:
            return self._step(state, given, missed)
        finally:
            deadline.start(None)

    def _step(self, state: State, given: StepArguments, missed: int) -> tuple[State, Move]:
        manual = state.mode is _MANUAL
        # Check the signals.
        last = with_entered(state.sample, entered) if (entered := state.entered) else state.sample
        sample = self._reader.read(last, state.inputs, missed, given)
        varying = last.varying
        if varying or given.limits is not None or given.prices is not None:
            varying = self._varying.read(varying, missed, given)
        positions = sample.values[self.layout.applied]
        memory = state.memory
        seen = sample
        checked = None
        usual = (
            sample.complete
            and positions == state.inputs
            and given.out_of_service is None
            and given.measured_ago is None
        )
        if not (usual and self._monitor.idle and state.watch is None and not (missed or manual)):
            out = self._reader.out_of_service(given.out_of_service)
            ages = self._reader.ages(given.measured_ago)
            checked = self._monitor.check(state, sample, given, out, ages)
            sample = checked.sample
            manual = manual or checked.halted
            memory, seen = self._caught_up(state, checked)
        if varying:
            sample = sample._replace(varying=varying)
            seen = seen._replace(varying=varying)
        # Estimate, choose the steady target, and plan the moves.
        memory, decision, estimates, deviations, targets, design = self.strategy.step(memory, seen, manual)
        _, inputs, status, active_limits, warnings = decision
        # Enforce the hard limits.
        if checked:
            _, inputs, status, active_limits, warnings = self._enforced(decision, state, checked, varying)
        else:
            inputs, hard, outside = self._hard_limits.enforce(inputs, positions, varying)
            active_limits = hard + active_limits
            warnings += outside
        watch = checked.watch if checked and any(checked.watch) else None
        if entered:
            entered, overwritten = surviving(self.layout, sample, entered)
            warnings += overwritten
        sequence = state.sequence + missed + 1
        swings = None
        if not (manual or given.advisory):
            swings = self._alarm.update(state.swings, sample.values, sequence)
            warnings += swings.warnings
        state = State(sequence, state.mode, sample, inputs, memory, watch, entered, swings)
        move = Move(
            dict(zip(self._names, inputs)),  # noqa: B905 - strict is slow
            status,
            estimates,
            deviations,
            active_limits,
            state.sequence,
            self.revision,
            warnings,
            design,
            self.forecast(state) if given.plan or given.trial else None,
            checked.health if checked else {},
            targets,
        )
        return state, move

    def _caught_up(self, state: State, checked: Checked) -> tuple[Memory, Sample]:
        """The memory once the estimators have had the late readings, and the sample as it follows on from that."""
        sample = checked.with_positions(self.layout)
        journal = checked.watch.journal
        if not self._replayer or (sample.complete and not (journal or sample.missed or sample.late)):
            return state.memory, sample
        last = Checkpoint(state.sequence, np.array(state.sample.values), self.strategy.estimator_memories(state.memory))
        try:
            journal, memories, missed = self._replayer.take(journal, last, sample)
        except OutOfTimeError:
            checked.warnings.append("time_limit: there was no time to go back for the late readings; they are not used")
            sample = sample._replace(late=())
            journal, memories, missed = self._replayer.take(journal, last, sample)
        checked.watch = checked.watch._replace(journal=journal)
        if not sample.late:
            return state.memory, sample
        return self.strategy.with_estimator_memories(state.memory, memories), sample._replace(missed=missed)

    def _enforced(self, decision: Decision, state: State, checked: Checked, varying: Varying) -> Decision:
        """The decision inside the hard limits, with held inputs held whatever the law wants, and with its status."""
        memory, inputs, status, active_limits, warnings = decision
        if state.mode is not _MANUAL:
            wanted, still = self._monitor.overrule(checked, inputs)
            commands = [each.command for each in checked.positions]
            for index, each in enumerate(checked.positions if varying else ()):
                if each.displaced:  # no read-back takes a move past a step's limit
                    commands[index] = self._hard_limits.no_further_out(
                        index, each.command, state.inputs[index], varying
                    )
            inputs, hard, outside = self._hard_limits.enforce(wanted, commands, varying)
            for index in still:
                inputs[index] = wanted[index]
                own = f"inputs.{self._names[index]}"
                hard = tuple(each for each in hard if each.rpartition(".")[0] != own)
                outside = tuple(each for each in outside if not each.startswith((f"{own}.min:", f"{own}.max:")))
            active_limits = hard + active_limits
            warnings += outside
            if checked.halted:
                status = Status.FALLBACK
            elif checked.degraded and status is not Status.FALLBACK:
                status = Status.DEGRADED
        return Decision(memory, inputs, status, active_limits, (*checked.warnings, *warnings))

    def with_setpoints(self, state: State, setpoints: Mapping[str, float]) -> State:
        """The state whose next step has these setpoints, unless it sends its own. Raises InputError."""
        return state._replace(entered=(state.entered or {}) | checked_setpoints(self.layout, setpoints))

    def setpoints(self, state: State) -> dict[str, float]:
        """The last step's, or those entered since."""
        values = with_entered(state.sample, state.entered or {}).values[self.layout.setpoints]
        return {each.name: value for each, value in zip(self.spec.outputs, values, strict=True)}

    def forecast(self, state: State) -> Plan | None:
        """The trajectories that the last step predicts, if its law predicts any."""
        return self.strategy.forecast(state.memory, state.sample)

    def adopt(self, old: "Design", state: State) -> State:
        """The state with which to take over from `old` without a bump."""
        if not state.sequence:
            return self.initial_state(state.mode)._replace(entered=state.entered)
        if same_design(old.spec, self.spec):
            return state
        values = state.sample.values.copy()
        previews = state.sample.previews.copy()
        pairs = zip(old.spec.disturbances, self.spec.disturbances, strict=True)
        for place, (before, after) in enumerate(pairs, self.layout.disturbances.start):
            if not (before.measured and after.measured):
                values[place] = after.nominal
                previews.pop(place, None)
        memory = hand_over(old.strategy, self.strategy, state.memory, state.sample)
        sample = state.sample._replace(values=values, previews=previews)
        watch = self._adopted_watch(old, state, bool(memory))
        swings = state.swings and Swings(state.swings.by_place)
        return state._replace(sample=sample, memory=memory, watch=watch, swings=swings)

    def _adopted_watch(self, old: "Design", state: State, estimated: bool) -> Watch | None:
        """The signals' tracks stay, and the journal's checkpoints are handed over as the present estimates are."""
        if not (state.watch and state.watch.journal and self._replayer and estimated):
            return state.watch and state.watch._replace(journal=None)

        def handed_over(memories: Memory, last: Sample) -> Memory:
            memory = old.strategy.with_estimator_memories(state.memory, memories)
            return self.strategy.estimator_memories(hand_over(old.strategy, self.strategy, memory, last))

        journal = carried_over(state.watch.journal, old.spec.signals, self.spec.signals, handed_over)
        return state.watch._replace(journal=journal)

    def unpack(self, packed: bytes) -> State:
        """A stored state of this design, of any version. Raises ValueError."""
        state = State.unpack(packed, self.strategy.from_version_1)
        return (
            self.converted(state, from_version_2=True) if State.version_of(packed) < 3 and self.fits(state) else state
        )

    def converted(self, state: State, from_version_2: bool) -> State:
        """With its estimates, and those in its journal, in the coordinates of this release or of release 0.2.0."""
        estimators = [each.estimator for each in self.strategy.parts.values()]

        def convert(memories: Memory, last: Sample) -> Memory:
            return tuple(
                each.converted(own, last, from_version_2) if each else own
                for each, own in zip(estimators, memories, strict=True)
            )

        if not state.memory:
            return state
        memory = self.strategy.with_estimator_memories(
            state.memory, convert(self.strategy.estimator_memories(state.memory), state.sample)
        )
        watch, signals = state.watch, self.spec.signals
        if watch and watch.journal:
            watch = watch._replace(journal=carried_over(watch.journal, signals, signals, convert))
        return state._replace(memory=memory, watch=watch)

    def fits(self, state: State) -> bool:
        """Whether a stored state is one that this design could have made."""
        layout, values, previews = self.layout, state.sample.values, state.sample.previews
        numbers: list[ArrayLike] = [values[layout.applied.start :], state.inputs, *previews.values()]
        numbers += (state.sample.commands, state.sample.offsets)
        return (
            (len(values), len(state.inputs)) == (len(layout.nominal), len(self._names))
            and all(layout.disturbances.start <= place < len(values) and ahead for place, ahead in previews.items())
            and bool((np.abs(np.concatenate((*numbers, *arrays(state.memory)), axis=None)) < 1e120).all())
            and (not state.memory or self.strategy.fits(state.memory))
            and all(layout.setpoints.start <= place < len(values) for place in state.entered or ())
            and all(0 <= place < len(values) for place in (state.swings.by_place if state.swings else ()))
            and self._varying.fits(state.sample.varying)
            and len(state.sample.commands) == len(state.sample.offsets) in (0, len(self._names))
            and all(index < len(self._names) for index in state.sample.held)
            and all(index < len(self.spec.outputs) for index in state.sample.uncontrolled)
            and (not state.watch or self._watch_fits(state.watch, state))
        )

    def _watch_fits(self, watch: Watch, state: State) -> bool:
        if not all(track.sound for track in watch.sensors.values()):
            return False
        if not (journal := watch.journal):
            return True
        strategy = self.strategy
        memories = [each.memories for each in journal.checkpoints]
        return (
            bool(state.memory)
            and journal.leads_to(state.sequence, self.layout)
            and all(shapes(each) == [None] * len(strategy.parts) for each in memories)
            and all((np.abs(each) < 1e120).all() for each in arrays(tuple(memories)))
            and all(strategy.fits(strategy.with_estimator_memories(state.memory, each)) for each in memories)
        )
