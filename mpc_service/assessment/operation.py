"""A controller's operation at its own samples, read from an exported history, a trace or a historian's export."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array, nominals
from mpc_service.errors import InputError, suggest
from mpc_service.identification.logs.log import read_log
from mpc_service.identification.logs.names import bare, key, label
from mpc_service.identification.logs.options import Format, Window
from mpc_service.identification.logs.record import Record
from mpc_service.identification.logs.sheets import LogSource, open_sheets
from mpc_service.runtime.signals import reasons
from mpc_service.spec.schema import Spec

Mask = NDArray[np.bool_]

_TEXTS = ("status", "health", "measured_ago", "active_limits")
_MODES = "write 1 for automatic and 0 for manual"


@dataclass(frozen=True)
class Operation:
    """Each array has a row for each of the spec's signals, and a column for each sample. Values are absolute."""

    time: Array
    bounds: tuple[int, ...]
    """Where each stretch without a gap starts, and where the last one stops."""
    outputs: Array
    """NaN where there is no reading."""
    commands: Array
    positions: Array
    """Where each input was until the next sample: its read-back, or else its command."""
    disturbances: Array
    """An unmeasured one is at nominal."""
    setpoints: Array
    """NaN for an output whose setpoint is not in the log."""
    automatic: Mask
    """One row. All true if the log does not say."""
    by_hand: Mask
    """Whether each input was moved by someone else."""
    unhealthy: Mapping[str, Mask]
    stuck: Mapping[str, Mask]
    limits_at_work: Mapping[str, Mask] | None
    """By their paths, if the log names them."""
    notes: list[str]

    @property
    def drivers(self) -> Array:
        """The positions, and then the disturbances."""
        return np.vstack([self.positions, self.disturbances])


def read_operation(
    spec: Spec, source: LogSource, columns: Mapping[str, str], options: Format, window: Window
) -> Operation:
    """`columns` has the log's names for those that differ from an exported history's. Raises InputError."""
    measured = [y.name for y in spec.outputs if y.measured]
    inputs = [u.name for u in spec.inputs]
    needed = [*inputs, *(each.name for each in spec.disturbances if each.measured)]
    optional = [f"{y.name}_setpoint" for y in spec.outputs] + [
        f"{u}_{end}" for u in inputs for end in ("applied", "position")
    ]
    optional += [f"{each}_reading" for each in measured] + ["automatic", "advisory", *_TEXTS]
    for name in columns.keys() - {*measured, *needed, *optional}:
        raise InputError(f"columns.{name!s:.100}: unknown; {suggest(str(name), [*measured, *needed, *optional])}")
    present = _labels(source, options)
    # In a history, the number of the sample is the plant's own clock.
    exported = {"sequence", "revision", "status"} <= present and not (options.time or options.interval)
    if exported and key("plant_time (s)") not in present:
        options = replace(options, time=["sequence"], time_unit="s")
    there = [
        each for each in optional if each in columns or (key(each) in present and (exported or each not in _TEXTS))
    ]
    sensors = [f"{each}_reading" if f"{each}_reading" in there else each for each in measured]
    drivers = needed + [each for each in there if each not in sensors and each not in measured + needed]
    codes: dict[str, dict[str, int]] = {each: {} for each in _TEXTS if each in drivers and each not in needed}
    own_drivers, own_sensors = ([columns.get(each, each) for each in group] for group in (drivers, sensors))
    try:
        log = read_log(source, own_drivers, own_sensors, options, window, texts=codes)
    except InputError as error:
        if f"{columns.get('automatic', 'automatic')} has too few readings" in str(error):
            raise InputError(f"{error}; {_MODES}") from None
        raise
    record = log.record
    if list(options.time) == ["sequence"]:
        record = replace(record, interval=record.interval * spec.sample_time, time=record.time * spec.sample_time)
    record = _at_the_samples(record, spec.sample_time)
    values = dict(zip([*drivers, *measured], [*record.drivers, *record.outputs], strict=True))
    notes = [each for each in log.notes if not (exported and each.startswith("columns that"))]
    return _operation(spec, record, values, _Texts(values, codes), notes)


class _Texts:
    """The columns of text, each of whose cells is a list."""

    def __init__(self, values: Mapping[str, Array], codes: Mapping[str, dict[str, int]]) -> None:
        self._codes = codes
        self._cells = {name: np.rint(values[name]).astype(int) for name in codes}

    def items(self, column: str, separator: str) -> dict[str, Mask]:
        """For each item that occurs, the samples that have it."""
        found: dict[str, list[int]] = {}
        for text, code in self._codes.get(column, {}).items():
            for item in filter(None, text.split(separator)):
                found.setdefault(item, []).append(code)
        return {item: np.isin(self._cells[column], codes) for item, codes in found.items()}

    def __contains__(self, column: str) -> bool:
        return column in self._codes


def _operation(spec: Spec, record: Record, values: dict[str, Array], texts: _Texts, notes: list[str]) -> Operation:
    count = len(record.time)
    nothing = np.full(count, np.nan)
    never = np.zeros(count, dtype=bool)
    commands = np.array([values[each.name] for each in spec.inputs])
    automatic = ~texts.items("status", ";").get("manual", never) & _in_automatic(values, count)
    positions = commands.copy()
    for row, each in zip(positions, spec.inputs, strict=True):
        if (read_back := values.get(f"{each.name}_position", values.get(f"{each.name}_applied"))) is not None:
            row[:] = _positions(row, read_back, automatic)
    health = {tuple(item.rsplit(": ", 1)): when for item, when in texts.items("health", "; ").items()}
    unhealthy: dict[str, Mask] = {}
    for (name, *_), when in health.items():
        unhealthy[name] = unhealthy.get(name, never) | when
    outputs = np.array([values.get(each.name, nothing) for each in spec.outputs])
    for row, output in zip(outputs, spec.outputs, strict=True):
        if output.interval and "status" not in texts:  # a history has each result once
            row[np.diff(row, prepend=np.nan) == 0] = np.nan
        _move_to_their_times(row, output.name, texts.items("measured_ago", "; "), record.interval)
    at_nominal = nominals(spec.disturbances)[:, None] + np.zeros(count)
    return Operation(
        time=record.time,
        bounds=record.bounds,
        outputs=outputs,
        commands=commands,
        positions=positions,
        disturbances=np.reshape(
            [values.get(d.name, rest) for d, rest in zip(spec.disturbances, at_nominal, strict=True)], (-1, count)
        ),
        setpoints=np.array([values.get(f"{each.name}_setpoint", nothing) for each in spec.outputs]),
        automatic=automatic,
        by_hand=np.array([~automatic | health.get((u.name, reasons.OUT_OF_SERVICE), never) for u in spec.inputs]),
        unhealthy=unhealthy,
        stuck={name: when for (name, *reason), when in health.items() if reason == [reasons.NOT_FOLLOWING]},
        limits_at_work=texts.items("active_limits", " ") if "active_limits" in texts else None,
        notes=notes,
    )


def _in_automatic(values: Mapping[str, Array], count: int) -> Mask:
    """An advisory step says that the move before it was not applied, and its own is only advice."""
    modes = values.get("automatic", np.ones(count))
    if len(others := modes[(modes < 0) | (modes > 1)]):
        raise InputError(f"log: the column for automatic has the value {others[0]:g}; {_MODES}")
    advisory = values.get("advisory", np.zeros(count)) != 0
    return np.asarray((modes != 0) & ~advisory & ~np.r_[advisory[1:], False])


def _positions(commands: Array, read_backs: Array, automatic: Mask) -> Array:
    """A step reads a position before its move. A historian may read it after, and it then follows its own row's."""
    before, after = np.r_[read_backs[1:], commands[-1]], read_backs
    counted = automatic[1:-1] & automatic[:-2]
    off_before, off_after = (np.sum(np.diff(each - commands)[:-1][counted] ** 2) for each in (before, after))
    return after if off_after < off_before / 2 else before


def _move_to_their_times(readings: Array, name: str, ages: Mapping[str, Mask], interval: float) -> None:
    """An analyser's result is logged when it arrives, with its age."""
    behind = np.zeros(len(readings), dtype=int)
    for item, when in ages.items():
        if item.startswith(f"{name}: ") and (age := item.rpartition(" ")[2]).replace(".", "", 1).isdigit():
            behind[when] = min(round(float(age) / interval), len(readings))
    late = np.flatnonzero((behind > 0) & np.isfinite(readings))
    values = readings[late]
    readings[late] = np.nan
    taken = late - behind[late]
    readings[taken[taken >= 0]] = values[taken >= 0]


def _labels(source: LogSource, options: Format) -> set[str]:
    """Whatever could name a column or a tag in the first rows."""
    try:
        with open_sheets(source, options) as sheets:
            cells = set(chain.from_iterable(row for sheet in sheets for row in sheet.head))
    except InputError:  # reading the log will say why
        return set()
    return {form(label(cell)) for cell in cells if isinstance(cell, str) for form in (key, bare)}


def _at_the_samples(record: Record, sample_time: float) -> Record:
    """A quicker log is averaged. In a slower one, the moves between its rows are unknown."""
    stride = sample_time / record.interval
    if round(stride) < 1 or abs(stride / round(stride) - 1) > 0.02:
        raise InputError(
            f"log: has a row every {record.interval:g} s, and the controller moves every {sample_time:g} s; export it "
            "at that interval or a whole fraction of it, or correct --time-unit"
        )
    return record.coarse(round(stride))
