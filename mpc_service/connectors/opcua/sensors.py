"""Which readings are news to the controller, and whether it can still see the plant."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from mpc_service.connectors.opcua.plant import Reading
from mpc_service.connectors.opcua.tags import Loop, Tags
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Output

_BLIND_SAMPLES = 3


class Seen(NamedTuple):
    """An analyser's tag at one sample."""

    value: float
    counter: float | None
    stamp: datetime | None
    since: int
    """The sample at which that stamp first showed."""


class News(NamedTuple):
    """What to tell the controller of its outputs."""

    measurements: dict[str, float]
    ages: dict[str, float]
    seen: dict[str, Seen]


class Sensors:
    """The measured outputs. Nothing counts as told until `note` is called, so a held sample loses no reading."""

    def __init__(self, tags: Tags) -> None:
        self._tags = tags
        self._seen: dict[str, Seen] = {}
        self._believed: dict[str, int] = {}
        """The last sample at which the controller took a reading of each output."""
        self._rejected: set[str] = set()
        """The outputs whose last reading it did not take."""

    def news(self, spec: Spec, sample: int, values: Mapping[str, float], reading: Reading) -> News:
        """Of the good `values`, all but those that an analyser is only holding."""
        news = News({}, {}, {})
        for output in (each for each in spec.outputs if each.name in values):
            name = output.name
            loop = self._tags.outputs[output.name]
            if not {f"outputs.{name}.counter", f"outputs.{name}.measured_ago"}.isdisjoint(reading.missing):
                continue
            if output.interval:
                stamp = reading.changed.get(f"outputs.{name}.measurement")
                last = self._seen.get(name)
                since = last.since if last and last.stamp == stamp else sample
                news.seen[name] = seen = Seen(values[name], reading.values.get(f"outputs.{name}.counter"), stamp, since)
                if last and not _is_new(seen, last, output.interval / spec.sample_time):
                    continue
            age = self._age(output, loop, reading)
            if age is not None and age < -spec.sample_time:
                reading.missing[f"outputs.{name}.measured_ago"] = f"{-age:.3g} s in the future"
                news.seen.pop(name, None)
                continue
            news.measurements[name] = values[name]
            if age is not None:
                news.ages[name] = max(age, 0.0)
        return news

    def note(self, sample: int, news: News, health: Mapping[str, str]) -> None:
        """The controller has been told `news`, and has answered with `health`."""
        # A change of quality stamps the old result anew, so after a bad spell the stamp proves nothing.
        self._seen = {name: each._replace(stamp=None) for name, each in self._seen.items()} | news.seen
        for name in news.measurements:
            if name in health:
                self._rejected.add(name)
            else:
                self._rejected.discard(name)
                self._believed[name] = sample

    def blind(self, spec: Spec, sample: int, news: News) -> bool:
        """Whether every reading is more than three samples late. One in `news` counts unless its last was rejected."""
        outputs = [each for each in spec.outputs if each.measured]
        return bool(outputs) and not any(
            each.in_service
            and (
                (each.name in news.measurements and each.name not in self._rejected)
                or sample < self._believed.get(each.name, -math.inf) + _period(each, spec) + _BLIND_SAMPLES
            )
            for each in outputs
        )

    def _age(self, output: Output, loop: Loop, reading: Reading) -> float | None:
        """Seconds since the reading was taken. An analyser's always has one, which marks a repeated result as new."""
        stamp = reading.changed.get(f"outputs.{output.name}.measurement")
        waited = (reading.time - stamp).total_seconds() if stamp and not self._tags.clock else 0.0
        if loop.measured_ago is None:
            return 0.0 if output.interval else None
        if loop.measured_ago == "timestamp":
            return waited
        if isinstance(loop.measured_ago, str):
            return reading.values[f"outputs.{output.name}.measured_ago"]
        # A result that came before the bridge did has been waiting in its tag.
        return loop.measured_ago + (min(max(waited, 0), output.interval or 0) if output.name not in self._seen else 0)


def _period(output: Output, spec: Spec) -> int:
    """Samples from one reading to the next."""
    return max(1, math.ceil((output.interval or 0) / spec.sample_time - 1e-9))


def _is_new(seen: Seen, last: Seen, period: float) -> bool:
    """Some servers stamp a tag at every scan, so a new stamp counts only if the last had stood for half a period."""
    if seen.counter is not None:
        return seen.counter != last.counter
    return seen.value != last.value or (last.stamp is not None and seen.since - last.since >= period / 2)
