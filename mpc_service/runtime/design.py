"""A step from end to end: checked samples in, safe moves out."""

import numpy as np
from numpy.typing import ArrayLike

from mpc_service.control.move import Mode, Move, Plan, Status
from mpc_service.control.strategy import hand_over, make_strategy
from mpc_service.dynamics.memory import arrays
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.runtime.hard_limits import HardLimits
from mpc_service.runtime.reader import Names, Readings, SampleReader, Trajectories
from mpc_service.runtime.state import State
from mpc_service.spec.schema import Spec

_MANUAL = Mode.MANUAL  # looking up a member of an enum is slow


class Design:
    """Everything that is computed once from a spec. A step maps a state and a sample to a state and a move.

    Only the solver's warm start changes between steps, so one design serves one thread at a time.
    """

    def __init__(self, spec: Spec, revision: int = 1) -> None:
        self.spec, self.revision, self.layout = spec, revision, Layout(spec.signals)
        self._reader = SampleReader(spec.signals)
        self.strategy = make_strategy(spec)
        self._hard_limits = HardLimits(spec.signals)
        self._names = [each.name for each in spec.inputs]

    def initial_state(self, mode: Mode = Mode.AUTO) -> State:
        """Every signal at nominal, before the first sample."""
        values = self.layout.nominal.tolist()
        return State(0, mode, Sample(values, {}, True), values[self.layout.applied], ())

    def step(
        self,
        state: State,
        measurements: Readings,
        setpoints: Trajectories | None = None,
        disturbances: Trajectories | None = None,
        applied: Readings | None = None,
        out_of_service: Names | None = None,
        measured_ago: Readings | None = None,
        plan: bool = False,
        missed: int = 0,
    ) -> tuple[State, Move]:
        """Take the sample that comes `missed` + 1 samples after the last. Raises InputError."""
        manual = state.mode is _MANUAL
        # Check the signals.
        sample = self._reader.read(state.sample, state.inputs, missed, measurements, setpoints, disturbances, applied)
        # Estimate, choose the steady target, and plan the moves.
        memory, estimate, _, decision, design = self.strategy.step(state.memory, sample, manual)
        _, inputs, status, active_limits, warnings = decision
        if not manual:
            # Enforce the hard limits.
            inputs, hard = self._hard_limits.enforce(inputs, sample.values[self.layout.applied])
            active_limits = hard + active_limits
            if not sample.complete and status is not Status.FALLBACK:
                status = Status.DEGRADED
        state = State(state.sequence + missed + 1, state.mode, sample, inputs, memory)
        move = Move(
            dict(zip(self._names, inputs)),  # noqa: B905 - strict is slow
            status,
            estimate.values,
            estimate.standard_deviations,
            active_limits,
            state.sequence,
            self.revision,
            warnings,
            design,
            self.forecast(state) if plan else None,
            {},
        )
        return state, move

    def forecast(self, state: State) -> Plan | None:
        """The trajectories that the last step predicts, if its law predicts any."""
        return self.strategy.forecast(state.memory, state.sample)

    def adopt(self, old: "Design", state: State) -> State:
        """The state with which to take over from `old` without a bump."""
        if not state.sequence:
            return self.initial_state(state.mode)
        values, previews = state.sample.values.copy(), state.sample.previews.copy()
        pairs = zip(old.spec.disturbances, self.spec.disturbances, strict=True)
        for place, (before, after) in enumerate(pairs, self.layout.disturbances.start):
            if not (before.measured and after.measured):
                values[place] = after.nominal
                previews.pop(place, None)
        memory = hand_over(old.strategy, self.strategy, state.memory, state.sample)
        return state._replace(sample=state.sample._replace(values=values, previews=previews), memory=memory)

    def unpack(self, packed: bytes) -> State:
        """A stored state of this design, of any version. Raises ValueError."""
        return State.unpack(packed, self.strategy.from_version_1)

    def fits(self, state: State) -> bool:
        """Whether a stored state is one that this design could have made."""
        layout, values, previews = self.layout, state.sample.values, state.sample.previews
        numbers: list[ArrayLike] = [values[layout.applied.start :], state.inputs, *previews.values()]
        return (
            (len(values), len(state.inputs)) == (len(layout.nominal), len(self._names))
            and all(layout.disturbances.start <= place < len(values) and ahead for place, ahead in previews.items())
            and all((np.abs(each) < 1e120).all() for each in (*numbers, *arrays(state.memory)))
            and (not state.memory or self.strategy.fits(state.memory))
        )
