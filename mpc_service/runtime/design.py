"""The frame around every control law: checked samples in, safe moves out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mpc_service.control.laws import make_law
from mpc_service.control.move import Mode, Move, Status
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.errors import SpecError
from mpc_service.runtime.reader import Courses, Readings, SampleReader
from mpc_service.runtime.state import State
from mpc_service.spec.schema import Spec

_MANUAL = Mode.MANUAL  # looking up a member of an enum is slow


class Design:
    """Everything that is computed once from a spec. A step maps a state and a sample to a state and a move.

    Only the solver's warm start changes between steps, so one design serves one thread at a time.
    """

    def __init__(self, spec: Spec, revision: int = 1) -> None:
        self.spec, self.revision = spec, revision
        try:
            with np.errstate(all="ignore"):
                self.law = make_law(spec)
        except SpecError:
            raise
        except (np.linalg.LinAlgError, ValueError, ArithmeticError) as failure:
            raise SpecError(f"model: too badly scaled to design with ({failure}); check units and scales") from None
        self.layout = Layout(spec.signals)
        self._reader = SampleReader(spec.signals)
        self._names = [each.name for each in spec.inputs]
        self._limits = [
            (
                -math.inf if each.min is None else each.min,
                math.inf if each.max is None else each.max,
                (each.max_rate or math.inf) * spec.sample_time,
                1e-7 * each.scale,
                [(f"inputs.{each.name}.{side}",) for side in ("min", "max", "max_rate")],
            )
            for each in spec.inputs
        ]

    def initial_state(self, mode: Mode = Mode.AUTO) -> State:
        """Every signal at nominal, before the first sample."""
        values = self.layout.nominal.tolist()
        return State(0, mode, Sample(values, {}, True), values[self.layout.applied], ())

    def step(
        self,
        state: State,
        measurements: Readings,
        setpoints: Courses | None = None,
        disturbances: Courses | None = None,
        applied: Readings | None = None,
        plan: bool = False,
        missed: int = 0,
    ) -> tuple[State, Move]:
        """Take the sample that comes `missed` + 1 samples after the last. Raises InputError."""
        sequence, mode, last, last_move, memory = state
        sample = self._reader.read(last, last_move, missed, measurements, setpoints, disturbances, applied)
        manual = mode is _MANUAL
        memory, wanted, status, estimates, deviations, soft, warnings, design = self.law.decide(memory, sample, manual)
        inputs = sample.values[self.layout.applied]
        limits: tuple[str, ...] = ()
        if manual:
            status = Status.MANUAL
        else:
            inputs, limits = self._make_safe(wanted, inputs)
            if not sample.complete and status is not Status.FALLBACK:
                status = Status.DEGRADED
        sequence += missed + 1
        predicted = self.law.forecast(memory, sample) if plan and memory else None
        by_name = dict(zip(self._names, inputs))  # noqa: B905 - strict is slow
        move = Move(
            by_name, status, estimates, deviations, limits + soft, sequence, self.revision, warnings, design, predicted
        )
        return State(sequence, mode, sample, inputs, memory), move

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
        with np.errstate(all="ignore"):
            memory = self.law.adopt(old.law, state.memory, state.sample) if state.memory else ()
        if not all((np.abs(each) < 1e50).all() for each in memory):  # the new scales make nonsense of it
            memory = ()
        return state._replace(sample=state.sample._replace(values=values, previews=previews), memory=memory)

    def fits(self, state: State) -> bool:
        """Whether a stored state is one that this design could have made."""
        layout, (values, previews, _, _) = self.layout, state.sample
        numbers: list[ArrayLike] = [values[layout.applied.start :], state.inputs, *previews.values(), *state.memory]
        return (
            (len(values), len(state.inputs)) == (len(layout.nominal), len(self._names))
            and all(layout.disturbances.start <= place < len(values) and course for place, course in previews.items())
            and all((np.abs(each) < 1e120).all() for each in numbers)
            and (not state.memory or self.law.fits(state.memory))
        )

    def _make_safe(self, wanted: list[float], applied: list[float]) -> tuple[list[float], tuple[str, ...]]:
        """Finite inputs inside their limits and rates, and the limits at work. The rate limit wins."""
        inputs: list[float] = []
        active: tuple[str, ...] = ()
        for value, now, (low, high, rate, near, labels) in zip(wanted, applied, self._limits):  # noqa: B905
            if not low + near < value < high - near:
                if not math.isfinite(value):
                    value = now
                if value >= high - near:
                    value, active = min(value, high), active + labels[1]
                if value <= low + near:
                    value, active = max(value, low), active + labels[0]
            if not near - rate < value - now < rate - near:
                value = now + rate if value > now + rate else now - rate if value < now - rate else value
                active += labels[2]
            inputs.append(value)
        return inputs, active
