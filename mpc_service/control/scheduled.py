"""Several designs, of which a scheduling signal chooses one."""

import math
from copy import copy

import numpy as np

from mpc_service.control.law import Outcome
from mpc_service.control.move import Plan
from mpc_service.control.stages import Stages
from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.errors import SpecError
from mpc_service.spec.controllers import Scheduled
from mpc_service.spec.schema import Spec


class Schedule:
    """Stands where `Stages` does, with the same methods, and holds the stages of each design.

    The designs that are not in charge run in manual mode, so each is ready to take over without a bump. The memory is
    the index of the one in charge, followed by each design's own.
    """

    def __init__(self, spec: Spec, settings: Scheduled) -> None:
        self.spec = spec
        self._names = [design.name for design in settings.designs]
        self.parts: dict[str, Stages] = {}
        for name, part in zip(self._names, spec.parts(), strict=True):
            try:
                self.parts[name] = Stages(part)
            except SpecError as error:
                raise SpecError(f"controller.designs.{name}.{error}") from None
        self._edges = [-math.inf, *(design.up_to or 0.0 for design in settings.designs[:-1]), math.inf]
        self._margin = settings.hysteresis / 2
        layout = Layout(spec.signals)
        places = [place for place, signal in enumerate(layout.signals) if signal.name == settings.signal]
        is_output = places[0] < layout.measurements.stop
        self._place = places[0] if is_output and not settings.use_setpoint else places[-1]
        self._nominal = float(layout.nominal[self._place])

    def step(self, memory: Memory, sample: Sample, manual: bool) -> Outcome:
        previous, memories = self._named(memory)
        chosen = self._choose(previous, sample)
        outcomes = {
            name: stages.step(memories[name], sample, manual or name != chosen) for name, stages in self.parts.items()
        }
        memory = self._joined(chosen, [outcome.memory for outcome in outcomes.values()])
        return outcomes[chosen]._replace(memory=memory, design=chosen)

    def forecast(self, memory: Memory, last: Sample) -> Plan | None:
        stages, own = self.in_charge(memory)
        return stages.forecast(own, last)

    def in_charge(self, memory: Memory) -> tuple[Stages, Memory]:
        name, memories = self._named(memory)
        name = name or self._names[0]
        return self.parts[name], memories[name]

    def estimator_memories(self, memory: Memory) -> Memory:
        memories = self._named(memory)[1]
        return sum((stages.estimator_memories(memories[name]) for name, stages in self.parts.items()), ())

    def with_estimator_memories(self, memory: Memory, estimators: Memory) -> Memory:
        if not (memory or any(estimators)):
            return memory
        chosen, memories = self._named(memory)
        pairs = zip(self.parts.items(), estimators, strict=True)
        replaced = [stages.with_estimator_memories(memories[name], (own,)) for (name, stages), own in pairs]
        return self._joined(chosen or self._names[0], replaced)

    def with_health_of(self, spec: Spec) -> "Schedule":
        twin = copy(self)
        pairs = zip(self.parts.items(), spec.parts(), strict=True)
        twin.spec = spec
        twin.parts = {name: stages.with_health_of(part) for (name, stages), part in pairs}
        return twin

    def adopt(self, old: "Stages | Schedule", memory: Memory, last: Sample) -> Memory:
        """Each design takes over from its namesake, or else from the one that was in charge."""
        chosen, memories = old._named(memory) if isinstance(old, Schedule) else (None, {})
        adopted = []
        for name, stages in self.parts.items():
            source, own = (old.parts[name], memories[name]) if name in memories else old.in_charge(memory)
            adopted.append(stages.adopt(source, own, last) if own else ())
        return self._joined(chosen if chosen in self.parts else self._choose(None, last), adopted)

    def fits(self, memory: Memory) -> bool:
        if shapes(memory) != [(1,)] + [None] * len(self.parts) or memory[0].item() not in range(len(self.parts)):
            return False
        return all(self.parts[name].fits(own) for name, own in self._named(memory)[1].items())

    def from_version_1(self, arrays: Memory) -> Memory:
        """That form has the index and each design's number of arrays in its first array, and then those arrays."""
        head, *rest = arrays
        if head.shape != (len(self.parts) + 1,) or (head % 1).any() or head.min() < 0 or head[1:].sum() != len(rest):
            raise ValueError("its state does not fit its spec")
        ends = np.cumsum(head[1:]).astype(int).tolist()
        spans = zip(self.parts.values(), [0, *ends[:-1]], ends, strict=True)
        return head[:1], *(stages.from_version_1(tuple(rest[start:end])) for stages, start, end in spans)

    def _choose(self, previous: str | None, sample: Sample) -> str:
        value = sample.with_late_readings().values[self._place]
        edges = self._edges
        if previous is not None:
            index = self._names.index(previous)
            if not (value < edges[index] - self._margin or value > edges[index + 1] + self._margin):
                return previous
        value = self._nominal if math.isnan(value) else value
        return next(name for name, edge in zip(self._names, edges[1:], strict=True) if value <= edge)

    def _named(self, memory: Memory) -> tuple[str | None, dict[str, Memory]]:
        """The design in charge, and each design's memory."""
        if not memory:
            return None, dict.fromkeys(self._names, ())
        index, *memories = memory
        return self._names[int(index.item())], dict(zip(self._names, memories, strict=True))

    def _joined(self, chosen: str, memories: list[Memory]) -> Memory:
        return np.array([self._names.index(chosen)], dtype=float), *memories
