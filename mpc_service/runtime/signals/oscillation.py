"""The alarm for a loop that keeps swinging.

A signal turns when it has come back from an extreme by a third of its recent span, which noise alone does not do to a
large swing. It oscillates if swing after swing is large, and like the last one in its direction in size and in duration
(Forsman and Stattin, European Control Conference, 1999). Setpoints and measured disturbances can ask for it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from struct import Struct
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.sample import Layout
from mpc_service.dynamics.system import Array
from mpc_service.spec.schema import Spec

WARNING = "oscillating"
_LARGE, _NOTICEABLE = 0.5, 0.02  # scales from peak to peak: of a swing, and of one that may have asked for it
_RAISED, _CLEARED, _MOST, _PENALTY = 8, 4, 14, 3  # on the count of regular swings
_SHORTEST = 60  # samples; a few quick swings can be alike by chance
_FORGETTING = 0.03  # of the span, at each turn


class Swing(NamedTuple):
    """What is remembered of one signal. Times are numbers of samples."""

    extreme: float
    direction: float
    """1 while it rises to that extreme, and -1 while it falls."""
    bottom: float
    top: float
    """The recent turning points lie between these."""
    deadline: float
    """If it has not turned by then, it has come to rest."""
    turning_point: float
    turned: float
    size: float = 0.0
    duration: float = 0.0
    """Of the last swing."""
    earlier_size: float = 0.0
    earlier_duration: float = 0.0
    regular: float = 0.0
    since: float = 0.0
    """When the regular swings began."""
    raised: float = 0.0

    @property
    def period(self) -> float:
        """Of the last two swings."""
        return self.duration + self.earlier_duration


_deadline, _raised = attrgetter("deadline"), attrgetter("raised")
_COLUMNS = 1 + len(Swing._fields)
_pack_row = Struct(f"{_COLUMNS}d").pack


class Swings(NamedTuple):
    """The alarm's memory: a `Swing` for each place in a sample that has moved, and what follows from them."""

    by_place: Mapping[int, Swing]
    lows: Sequence[float] = ()
    highs: Sequence[float] = ()
    """While every value is between these, and until the deadline, nothing changes."""
    deadline: float = 0.0
    warnings: tuple[str, ...] = ()

    def to_array(self) -> Array:
        """The stored form."""
        rows = b"".join([_pack_row(place, *each) for place, each in self.by_place.items()])
        return np.ndarray((len(self.by_place), _COLUMNS), buffer=rows)

    @classmethod
    def from_array(cls, rows: Array) -> "Swings":
        """Raises ValueError."""
        if rows.shape[1:] != (_COLUMNS,) or not (np.abs(rows) < 1e120).all():
            raise ValueError("the state's swings have the wrong form")
        return cls({int(place): Swing(*rest) for place, *rest in rows.tolist()})


class OscillationAlarm:
    """Watches the measurements and the inputs' positions."""

    def __init__(self, spec: Spec) -> None:
        self._layout = layout = Layout(spec.signals)
        self._sample_time = spec.sample_time
        self._patience = max(4 * spec.lookahead, 100)
        self._least = [math.inf] * len(layout.signals)
        for place, each in enumerate(layout.signals):
            if place < layout.applied.stop:  # a scale that was left at 1 may exceed the whole range
                low, high = (*spec.outputs, *spec.inputs)[place].scaled_limits
                self._least[place] = (
                    _LARGE * each.scale * (1 if getattr(each, "band", None) else min(1, (high - low) / 5 or 1))
                )
            elif place >= layout.disturbances.start:
                self._least[place] = _NOTICEABLE * each.scale
        # A signal is not followed until it first leaves nominal.
        self._at_rest = (layout.nominal + np.outer([-0.5, 0.5], self._least)).tolist()

    def update(self, last: Swings | None, values: list[float], now: int) -> Swings:
        """The memory after a sample in automatic."""
        lows, highs = (last.lows, last.highs) if last and last.lows else self._at_rest
        places = [place for place, value in enumerate(values) if value <= lows[place] or value >= highs[place]]
        if last and now >= last.deadline:
            places = list({*places, *last.by_place})
        elif last and not places:
            return last
        swings = dict(last.by_place) if last else {}
        lower, upper = list(lows), list(highs)
        for place in places:
            value = values[place]
            least = self._least[place]
            if (swing := swings.get(place)) is None:
                direction = math.copysign(1, value - self._layout.signals[place].nominal)
                swing = Swing(value, direction, value, value, 0, value, now)
            swings[place] = swing = self._followed(swing, value, least, now)
            back = swing.extreme - swing.direction * _hysteresis(swing, least)
            onward = swing.extreme + swing.direction * least / 8
            lower[place], upper[place] = (back, onward) if back < onward else (onward, back)
        deadline = min(filter(None, map(_deadline, swings.values())), default=math.inf)
        warnings = self._warnings(swings) if any(map(_raised, swings.values())) else ()
        return Swings(swings, lower, upper, deadline, warnings)

    def _followed(self, swing: Swing, value: float, least: float, now: int) -> Swing:
        if swing.deadline and now >= swing.deadline:
            half = (swing.top - swing.bottom) / 4
            again = now + self._patience if half > least / 2 else 0
            swing = swing._replace(
                bottom=swing.extreme - half, top=swing.extreme + half, deadline=again, regular=0, raised=0
            )
        ahead = swing.direction * (value - swing.extreme)
        if ahead >= least / 8:
            return Swing(value, *swing[1:])  # `_replace` takes three times as long
        return self._turned(swing, value, least, now) if -ahead >= _hysteresis(swing, least) else swing

    def _turned(self, swing: Swing, value: float, least: float, now: int) -> Swing:
        size = abs(swing.extreme - swing.turning_point)
        duration = now - swing.turned
        period = duration + swing.duration
        alike = 0.75 * swing.earlier_size <= size <= 2 * swing.earlier_size
        alike &= abs(duration - swing.earlier_duration) <= 0.15 * period + 1
        large = size >= 2 * _hysteresis(swing, least)
        regular = min(swing.regular + 1, _MOST) if alike and large else max(swing.regular - _PENALTY, 0)
        since = swing.since if swing.regular else swing.turned
        raised = regular >= _CLEARED if swing.raised else regular >= _RAISED and now - since >= _SHORTEST
        forgotten = _FORGETTING * (swing.top - swing.bottom)
        return Swing(
            extreme=value,
            direction=-swing.direction,
            bottom=min(swing.bottom + forgotten, swing.extreme),
            top=max(swing.top - forgotten, swing.extreme),
            deadline=now + (1.5 * period + 3 if regular > 1 else max(self._patience, 2 * period)),
            turning_point=swing.extreme,
            turned=now,
            size=size,
            duration=duration,
            earlier_size=swing.size,
            earlier_duration=swing.duration,
            regular=regular,
            since=since,
            raised=raised,
        )

    def _warnings(self, swings: Mapping[int, Swing]) -> tuple[str, ...]:
        first_driver = self._layout.disturbances.start
        raised = {place: each for place, each in swings.items() if each.raised and place < first_driver}
        asked = [each.period for place, each in swings.items() if place >= first_driver and each.regular > 1]
        unasked = {
            place: each
            for place, each in sorted(raised.items())
            if all(abs(each.period / period - 1) > 0.25 for period in asked)
        }
        if not unasked:
            return ()
        names = ", ".join(self._layout.signals[place].name for place in unasked)
        period = float(f"{np.median([each.period for each in unasked.values()]) * self._sample_time:.2g}")
        return (f"{WARNING}: {names}, with a period of about {period:g} s; `assess` looks for the cause",)


def is_oscillating(warnings: Iterable[str]) -> bool:
    """Whether a move with these warnings has the alarm."""
    return any(each.startswith(f"{WARNING}:") for each in warnings)


def _hysteresis(swing: Swing, least: float) -> float:
    return max(least / 2, (swing.top - swing.bottom) / 3)
