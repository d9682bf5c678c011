"""Setpoints that are entered between steps. Each holds until a step sends another value for it."""

from collections.abc import Mapping

from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.errors import InputError, suggest
from mpc_service.runtime.reader import not_a_mapping, number, require_in_range
from mpc_service.runtime.signals.sensors import valid_range
from mpc_service.spec import limits
from mpc_service.spec.signals import Output, Signal

Entered = dict[int, float]
"""By the setpoint's place in a sample's values."""


def numbers(setpoints: Mapping[str, float]) -> dict[str, float]:
    """The values as floats, whatever their names. Raises InputError."""
    if not hasattr(setpoints, "items"):
        raise not_a_mapping("setpoints", setpoints)
    if not 0 < len(setpoints) <= limits.SIGNALS:
        raise InputError(f"setpoints: must have 1 to {limits.SIGNALS} values, got {len(setpoints)}")
    names = {
        name: name if isinstance(name, str) and name.isprintable() else repr(name) for name, _ in setpoints.items()
    }
    return {text: number(f"setpoints.{text[: limits.NAME_LENGTH]}", setpoints[name]) for name, text in names.items()}


def checked_setpoints(layout: Layout, setpoints: Mapping[str, float]) -> Entered:
    """Refuse what a step would refuse, and previews. Raises InputError."""
    outputs = enumerate(layout.signals[layout.setpoints], layout.setpoints.start)
    places = {each.name: place for place, each in outputs}
    entered = {}
    for name, value in numbers(setpoints).items():
        if name not in places:
            raise InputError(f"setpoints.{name[: limits.NAME_LENGTH]}: unknown signal; {suggest(name, places)}")
        if cause := _unreadable(layout.signals[places[name]], value):
            raise InputError(cause)
        entered[places[name]] = value
    require_in_range(layout, [entered.get(at, value) for at, value in enumerate(layout.nominal.tolist())], ())
    return entered


class SetpointCheck:
    """Finds the setpoints that their instruments could never read."""

    def __init__(self, layout: Layout) -> None:
        outputs = enumerate(layout.signals[layout.setpoints])
        self._checked = [
            (row, layout.setpoints.start + row, each, *valid_range(each))
            for row, each in outputs
            if isinstance(each, Output) and (each.weight or each.band)
        ]

    def warnings(self, sample: Sample) -> list[str]:
        """One for each that is in force, or in a preview."""
        warnings = []
        for row, place, signal, low, high in self._checked:
            if (low <= sample.values[place] <= high and place not in sample.previews) or row in sample.uncontrolled:
                continue
            course = (sample.values[place], *sample.previews.get(place, ()))
            if cause := _unreadable(signal, max(course)) or _unreadable(signal, min(course)):
                warnings.append(cause)
        return warnings


def _unreadable(signal: Signal, value: float) -> str:
    low, high = valid_range(signal)
    if not (getattr(signal, "measured", True) and (value < low or value > high)):
        return ""
    return f"setpoints.{signal.name}: {value:g} is outside the valid range, {low:g} to {high:g}, so it cannot be read"


def with_entered(sample: Sample, entered: Entered) -> Sample:
    """The sample as if the plant had sent these setpoints, each of which ends its preview."""
    return sample._replace(
        values=[entered.get(place, value) for place, value in enumerate(sample.values)],
        previews={place: ahead for place, ahead in sample.previews.items() if place not in entered},
    )


def surviving(layout: Layout, sample: Sample, entered: Entered) -> tuple[Entered, tuple[str, ...]]:
    """The entries that the sample has left alone, and a warning for each of the others."""
    kept = {at: value for at, value in entered.items() if sample.values[at] == value and at not in sample.previews}
    return kept, tuple(
        f"setpoints.{layout.signals[at].name}: the plant overwrote the {value:.10g} that was entered with "
        + ("a preview" if at in sample.previews else f"{sample.values[at]:.10g}")
        for at, value in entered.items()
        if at not in kept
    )
