"""Several designs, of which a scheduling signal chooses one."""

import math
from collections.abc import Callable

import numpy as np

from mpc_service.control.law import Decision, Law, Memory
from mpc_service.control.move import Plan
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.errors import SpecError
from mpc_service.spec.controllers import Scheduled
from mpc_service.spec.schema import Spec


class Schedule(Law):
    """The designs that are not in charge run in manual mode, so each is ready to take over without a bump.

    The memory is an array of the index in charge and each design's number of items, followed by those items.
    """

    def __init__(self, spec: Spec, settings: Scheduled, make_law: Callable[[Spec], Law]) -> None:
        self._names = [design.name for design in settings.designs]
        self.laws = []
        for name, part in zip(self._names, spec.parts(), strict=True):
            try:
                self.laws.append(make_law(part))
            except SpecError as error:
                raise SpecError(f"controller.designs.{name}.{error}") from None
        self._edges = [-math.inf, *(design.up_to or 0.0 for design in settings.designs[:-1]), math.inf]
        self._margin = settings.hysteresis / 2
        layout = Layout(spec.signals)
        places = [place for place, signal in enumerate(layout.signals) if signal.name == settings.signal]
        is_output = places[0] < layout.measurements.stop
        self._place = places[0] if is_output and not settings.use_setpoint else places[-1]
        self._nominal = float(layout.nominal[self._place])

    def decide(self, memory: Memory, sample: Sample, manual: bool) -> Decision:
        index, memories = self._unpack(memory)
        index = self._choose(index, sample)
        decisions = [
            law.decide(own, sample, manual or each != index)
            for each, (law, own) in enumerate(zip(self.laws, memories, strict=True))
        ]
        memory = _pack(index, [decision.memory for decision in decisions])
        return decisions[index]._replace(memory=memory, design=self._names[index])

    def forecast(self, memory: Memory, last: Sample) -> Plan | None:
        law, own = self.in_charge(memory)
        return law.forecast(own, last) if own else None

    def in_charge(self, memory: Memory) -> tuple[Law, Memory]:
        index, memories = self._unpack(memory)
        return self.laws[index or 0], memories[index or 0]

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        index, before = None, {}
        if isinstance(old, Schedule):
            index, memories = old._unpack(memory)
            before = dict(zip(old._names, zip(old.laws, memories, strict=True), strict=True))
            index = self._names.index(name) if (name := old._names[index or 0]) in self._names else None
        sources = [before.get(name) or old.in_charge(memory) for name in self._names]
        adopted = [
            law.adopt(source, own, last) if own else () for law, (source, own) in zip(self.laws, sources, strict=True)
        ]
        return _pack(self._choose(None, last) if index is None else index, adopted)

    def fits(self, memory: Memory) -> bool:
        head = memory[0]
        if head.shape != (len(self.laws) + 1,) or (head % 1).any() or head.min() < 0:
            return False
        whole = head[0] < len(self.laws) and head[1:].sum() == len(memory) - 1
        return whole and all(
            not own or law.fits(own) for law, own in zip(self.laws, self._unpack(memory)[1], strict=True)
        )

    def _choose(self, index: int | None, sample: Sample) -> int:
        value, edges = sample.values[self._place], self._edges
        if index is not None and not (value < edges[index] - self._margin or value > edges[index + 1] + self._margin):
            return index
        value = self._nominal if math.isnan(value) else value
        return next(each for each in range(len(self.laws)) if value <= edges[each + 1])

    def _unpack(self, memory: Memory) -> tuple[int | None, list[Memory]]:
        if not memory:
            return None, [()] * len(self.laws)
        index, *lengths = map(int, memory[0].tolist())
        memories, start = [], 1
        for length in lengths:
            memories.append(memory[start : start + length])
            start += length
        return index, memories


def _pack(index: int, memories: list[Memory]) -> Memory:
    return np.array([index, *map(len, memories)], dtype=float), *(item for memory in memories for item in memory)
