"""Checking the limits and the prices that a step gives, and merging them with those that are kept."""

import numpy as np

from mpc_service.dynamics.varying import SIDES, Varying, later, path_of
from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.runtime.arguments import StepArguments
from mpc_service.runtime.reader import is_preview, not_a_mapping, number, preview
from mpc_service.spec import limits
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import bounds


class VaryingReader:
    """For one spec."""

    def __init__(self, spec: Spec) -> None:
        self._signals = spec.signals
        self._every = (*spec.inputs, *spec.outputs)
        self._keys = {
            "limits": {path_of(self._signals, key): key for key in range(3 * len(self._every)) if key % 3 < 2},
            "prices": {each.name: 3 * place + 2 for place, each in enumerate(self._every)},
        }
        laws = [each.controller for each in getattr(spec.controller, "designs", ())] or [spec.controller]
        self._plans = any(isinstance(each, Mpc) for each in laws)

    def read(self, last: Varying, missed: int, given: StepArguments) -> Varying:
        """Raises InputError."""
        varying = later(last, 1 + missed)
        changed = set[int]()
        for field, values in (("limits", given.limits), ("prices", given.prices)):
            if values is not None and not hasattr(values, "items"):
                raise not_a_mapping(field, values)
            for name, value in values.items() if values is not None else ():
                where = f"{field}.{str(name)[: 2 * limits.NAME_LENGTH]}"
                keys = self._keys[field]
                if (key := keys.get(name)) is None:
                    raise InputError(
                        f"{where}: is no {'limit' if field == 'limits' else 'input or output'}; {suggest(name, keys)}"
                    )
                if value is None:
                    varying.pop(key, None)
                else:
                    varying[key] = self._course(where, key, value)
                changed.add(key)
        for place in {key // 3 for key in changed if key % 3 < 2}:
            if crossing := self._crossing(varying, place):
                raise InputError(f"limits.{path_of(self._signals, 3 * place + (3 * place + 1 in changed))}: {crossing}")
        return varying

    def require_uncrossed(self, varying: Varying) -> None:
        """Refuse a spec whose limits cross those that steps have given. Raises SpecError."""
        for key in (key for key in varying if key % 3 < 2):
            if crossing := self._crossing(varying, key // 3):
                raise SpecError(
                    f"{path_of(self._signals, key).rpartition('.')[0]}: with the {SIDES[key % 3]} that a step has "
                    f"given, {crossing}; have the plant change it or send None, or force this re-tune"
                )

    def fits(self, varying: Varying) -> bool:
        """Whether stored ones could be this spec's."""
        return all(key < 3 * len(self._every) and each and np.abs(each).max() < 1e120 for key, each in varying.items())

    def _course(self, where: str, key: int, value: object) -> tuple[float, ...]:
        signal = self._every[key // 3]
        is_price = key % 3 == 2
        if not self._plans and (is_price or key // 3 >= len(self._signals.inputs)):
            raise InputError(f"{where}: only MPC has prices and limits on outputs")
        if not is_price and getattr(signal, "band", None):
            raise InputError(f"{where}: the spec gives {signal.name} a band, in place of min and max")
        course = preview(where, value) if is_preview(value) else (number(where, value),)
        centre, most = (0, 1e100) if is_price else (signal.nominal, limits.MAGNITUDE * signal.scale)
        if (wrong := next((each for each in course if not abs(each - centre) <= most), None)) is not None:
            raise InputError(
                f"{where}: must be finite and within {most:g} of {centre:g}, got {wrong:g}; None restores the spec's"
            )
        return course

    def _crossing(self, varying: Varying, place: int) -> str:
        """How a signal's limits cross, if they do."""
        signal = self._every[place]
        own = bounds(signal.min, signal.max)
        courses = [varying.get(3 * place + end, (own[end],)) for end in (0, 1)]
        low, high = (np.pad(each, (0, max(map(len, courses)) - len(each)), "edge") for each in courses)
        if place < len(self._signals.inputs):
            low, high = np.maximum(low, own[0]), np.minimum(high, own[1])
        if not (crossed := np.flatnonzero(low > high)).size:
            return ""
        first = crossed[0]
        at = f" at item {first} of the preview" if len(low) > 1 else ""
        return f"the min would be {low[first]:g} and the max {high[first]:g}{at}; they must not cross"


def overridden(old: Spec, new: Spec, varying: Varying) -> dict[str, float]:
    """The limits and prices that a re-tune changes, but that steps have given too: each with the step's value."""
    found = {}
    for key, course in varying.items():
        place, side = divmod(key, 3)
        before, after = (getattr((*each.inputs, *each.outputs)[place], SIDES[side]) for each in (old, new))
        is_hard = place < len(new.inputs) and side < 2 and after is not None
        spec_wins = is_hard and (course[0] >= after if side else course[0] <= after)
        if before != after and not spec_wins:
            found[path_of(new.signals, key)] = course[0]
    return found
