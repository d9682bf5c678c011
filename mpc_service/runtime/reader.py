"""Checking what the plant sends, and completing it from the samples before."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from numbers import Real
from typing import Any, cast

from mpc_service.dynamics.sample import LateReading, Layout, Previews, Sample
from mpc_service.errors import InputError, suggest
from mpc_service.runtime.arguments import Names, Readings, StepArguments, Trajectories
from mpc_service.spec import limits
from mpc_service.spec.signals import Signal, Signals


class SampleReader:
    """Merges what a step was given with what is kept from the steps before."""

    def __init__(self, signals: Signals) -> None:
        self._layout = layout = Layout(signals)

        def places(part: slice, measured_only: bool) -> dict[str, int]:
            named = enumerate(layout.signals[part], part.start)
            return {each.name: at for at, each in named if not measured_only or getattr(each, "measured", True)}

        self._measurements = places(layout.measurements, True)
        self._applied = places(layout.applied, False)
        self._disturbances = places(layout.disturbances, True)
        self._setpoints = places(layout.setpoints, False)
        self._names = dict.fromkeys(signals.names)
        self._unmeasured = [math.nan if output.measured else output.nominal for output in signals.outputs]
        self._nominal: list[float] = layout.nominal.tolist()
        self._surely_in_range = limits.MAGNITUDE * float(layout.scale.min())

    def read(self, last: Sample, last_move: list[float], missed: int, given: StepArguments) -> Sample:
        """The sample that follows `last`, as it was sent. Raises InputError.

        Unless it is `complete`, any of its values may be NaN or too large, and the monitor must see to that.
        """
        layout = self._layout
        before = last.values[layout.disturbances]
        values = self._unmeasured + last_move + before + before + last.values[layout.setpoints]
        previews: Previews = {}
        for place, trajectory in last.previews.items():
            values[place] = trajectory[min(missed, len(trajectory) - 1)]
            if len(trajectory) > missed + 1:
                previews[place] = trajectory[missed + 1 :]
        self._place("measurements", given.measurements, self._measurements, values, None)
        if given.applied is not None:
            self._place("applied", given.applied, self._applied, values, None)
        if given.setpoints is not None:
            self._place("setpoints", given.setpoints, self._setpoints, values, previews)
        if given.disturbances is not None:
            self._place("disturbances", given.disturbances, self._disturbances, values, previews)
        return Sample(values, previews, math.dist(values, self._nominal) <= self._surely_in_range, missed)

    def _place(
        self,
        field: str,
        given: Trajectories,
        places: dict[str, int],
        values: list[float],
        previews: Previews | None,
    ) -> None:
        # Iterating a protobuf map is much quicker than its items(), and iterating a pandas Series gives its values.
        if type(given) is not dict:
            if not hasattr(given, "items"):
                raise not_a_mapping(field, given)
            given = {name: given[name] for name in (given.keys() if hasattr(given, "index") else given)}
        for name, value in given.items():
            place = places.get(name)
            if place is None:
                raise self._unknown(field, name, places)
            if previews:
                previews.pop(place, None)
            if type(value) is float:
                values[place] = value
            elif isinstance(value, float):  # NumPy's
                values[place] = float(value)
            elif previews is not None and is_preview(value):
                trajectory = preview(f"{field}.{name}", value)
                signal = self._layout.signals[place]
                _require_in_range(field, signal, max(trajectory))
                _require_in_range(field, signal, min(trajectory))
                values[place] = trajectory[0]
                if len(trajectory) > 1:
                    previews[place] = trajectory[1:]
            else:
                values[place] = number(f"{field}.{name}", value)

    def _unknown(self, field: str, name: str, known: dict[str, int]) -> InputError:
        part = getattr(self._layout, field)
        if any(signal.name == name for signal in self._layout.signals[part]):
            return InputError(f"{field}.{name}: the spec has measured: false for this signal; leave it out")
        for other in ("measurements", "disturbances", "applied"):
            if field != "setpoints" and name in getattr(self, f"_{other}"):
                return InputError(f"{field}.{name}: unknown signal here; pass it in {other}")
        return InputError(f"{field}.{str(name)[: limits.NAME_LENGTH]}: unknown signal; {suggest(name, known)}")

    def out_of_service(self, given: Names | None) -> frozenset[str]:
        """The signals that a step names as out of service. Raises InputError."""
        names = listed_names("out_of_service", given) if given is not None else []
        for name in names:
            if name not in self._names:
                cause = f"unknown signal; {suggest(name, self._names)}"
                raise InputError(f"out_of_service.{name[: limits.NAME_LENGTH]}: {cause}")
        return frozenset(names)

    def ages(self, measured_ago: Readings | None) -> dict[int, float]:
        """The age of each measurement that has one, by its place in the sample. Raises InputError."""
        if measured_ago is None:
            return {}
        if not hasattr(measured_ago, "items"):
            raise not_a_mapping("measured_ago", measured_ago)
        ages = {}
        for name, given in measured_ago.items():
            field = f"measured_ago.{str(name)[: limits.NAME_LENGTH]}"
            if name not in self._measurements:
                raise InputError(f"{field}: no measured output has this name; {suggest(name, self._measurements)}")
            if 0 <= (age := number(field, given)) < math.inf:
                ages[self._measurements[name]] = age
            elif not math.isnan(age):
                raise InputError(f"{field}: must be a finite number of seconds, at least 0, got {age:g}")
        return ages


def require_in_range(layout: Layout, values: list[float], late: Sequence[LateReading]) -> None:
    """Refuse a sample with a value that cannot be used. Only a measurement may be NaN."""
    for reading in late:
        _require_in_range("measurements", layout.signals[reading.output], reading.value)
    for field in ("measurements", "applied", "disturbances", "setpoints"):
        part = getattr(layout, field)
        for signal, value in zip(layout.signals[part], values[part], strict=True):
            if not math.isnan(value):
                _require_in_range(field, signal, value)
            elif field == "setpoints":
                raise InputError(f"setpoints.{signal.name}: must be a finite number, got NaN or None")


def not_a_mapping(field: str, given: object) -> InputError:
    """The error for values that do not come by name."""
    return InputError(f"{field}: must map signal names to values, got {type(given).__name__}")


def listed_names(field: str, given: object) -> list[str]:
    """The names in a list, a set or the like."""
    if isinstance(given, str | bytes | Mapping) or not (isinstance(given, Iterable) or hasattr(given, "extend")):
        raise InputError(f"{field}: must be a list of signal names, got {type(given).__name__}")
    names = list(islice(cast(Names, given), 3 * limits.SIGNALS + 1))
    if len(names) > 3 * limits.SIGNALS:
        raise InputError(f"{field}: has more than the limit of {3 * limits.SIGNALS} names")
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{field}: must be a list of signal names, but holds {name!r:.60}")
    return names


def is_preview(value: object) -> bool:
    """Whether `value` is a list of values over time."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def number(field: str, value: Any) -> float:
    """`value` as a float, with NaN for None."""
    if value is None:
        return math.nan
    if getattr(value, "size", None) == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{field}: must be a number, got {repr(value)[:60]}")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def preview(field: str, value: Any) -> tuple[float, ...]:
    """A list of values over time as finite floats."""
    if not 0 < len(value) <= limits.PREVIEW_LENGTH:
        raise InputError(f"{field}: a preview must have 1 to {limits.PREVIEW_LENGTH} values, got {len(value)}")
    items = value.tolist() if hasattr(value, "tolist") else value
    trajectory = tuple([item if type(item) is float else number(field, item) for item in items])
    if not all(map(math.isfinite, trajectory)):
        raise InputError(f"{field}: must hold only finite numbers")
    return trajectory


def _require_in_range(field: str, signal: Signal, value: float) -> None:
    if not abs(value - signal.nominal) <= limits.MAGNITUDE * signal.scale:
        cause = f"be finite and within {limits.MAGNITUDE:g} scales of nominal"
        raise InputError(f"{field}.{signal.name}: must {cause}, got {value:g}")
