"""From a plant log to a controller's spec."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mpc_service.analysis.findings import Severity
from mpc_service.analysis.review import review
from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError, SpecError, require_extra
from mpc_service.identification import diagnosis, tuning
from mpc_service.identification.feedback import find_loops
from mpc_service.identification.fitting import OutputModel
from mpc_service.identification.logs.log import Log, read_log
from mpc_service.identification.logs.options import Format, Period, Rows, Window, require_seconds
from mpc_service.identification.logs.record import Record
from mpc_service.identification.logs.sheets import LogSource
from mpc_service.identification.result import Fit, FreeRun, Identification
from mpc_service.identification.scoring import free_run, percent, warm_start
from mpc_service.identification.selection import Choice, Judge, Selector
from mpc_service.identification.wiener import fit_network, only_for, outputs_improved, through_network
from mpc_service.spec.models import Network
from mpc_service.spec.schema import Spec

Progress = Callable[[str, float], None]

TRIAL_SHARE = 0.7
_SIGNALS, _ORDER = 30, 6


def identify(
    log: LogSource,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    disturbances: Sequence[str] = (),
    rows: Rows = (None, None),
    period: Period = (None, None),
    validation: "LogSource | None" = None,
    validation_rows: Rows = (None, None),
    validation_period: Period = (None, None),
    sample_time: float | None = None,
    max_order: int = 4,
    network: bool = False,
    name: str = "identified",
    time: Sequence[str] = (),
    time_unit: str | None = None,
    interval: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Sequence[float] = (),
    progress: Progress | None = None,
) -> Identification:
    """Fit a model with dead times to a plant log, and make a controller for it.

    The result has the `spec`, each output's `fits`, the `gains`, `warnings`, `notes` on how the log was read, and
    suggested `valid_ranges`.

    Args:
        log: A CSV, xlsx or Parquet file, or a DataFrame. Text may be compressed with gzip.
        inputs: The columns that the controller will move. Case, spaces and a unit in brackets need not match.
            In a log without a header, their numbers from 1, as text.
        outputs: The columns that it will hold.
        disturbances: Other columns that drive the outputs, to be fed forward.
        rows: The first and last row to use, counting the data from 1. None is an open end.
        period: The first and last time to use, such as ("14:30", "2025-03-15 02:00"), or numbers.
        validation: Another log to score on. Without it, a trial fit is scored on the log's last 30%.
        validation_rows: As `rows`, in the validation log, or else in `log`.
        validation_period: As `period`, likewise.
        sample_time: The controller's, in seconds. By default the log's, or a multiple of it for a slow plant.
        max_order: The highest order to try for each pair of signals, from 1 to 6.
        network: Add a Wiener network, for a gain that changes with the level. It needs the extra `train`.
        name: The spec's name.
        time: The column of times, or one of dates and one of clock times. By default they are detected.
        time_unit: Of a column of numbers: `ns`, `us`, `ms`, `s`, `min`, `h` or `d`.
        interval: Take the rows as so many seconds apart, and ignore their times.
        date_order: `dmy`, `mdy` or `ymd`.
        decimal: `point` or `comma`.
        encoding: Of a text file that is neither Unicode nor Windows-1252.
        sheet: Of a workbook in which several have the columns.
        missing: More values that stand for no reading.
        progress: Is called with what is being done, and the share of the work that is finished.

    Raises:
        InputError: The log cannot be read, is ambiguous, shows no effect of any input, or shows only feedback.
        NotFoundError: There is no such file.
    """
    inputs, outputs = _names("inputs", inputs, 1), _names("outputs", outputs, 1)
    drivers = inputs + _names("disturbances", disturbances, 0)
    options = Format(_names("time", time, 0), time_unit, interval, date_order, decimal, encoding, sheet, missing)
    window, other = Window(rows, period), Window(validation_rows, validation_period, "--validate-")
    require_seconds("--sample-time", sample_time)
    if not isinstance(max_order, Integral) or not 1 <= max_order <= _ORDER:
        raise InputError(f"--max-order: must be from 1 to {_ORDER}, got {max_order!r}")
    if network:
        require_extra("train", "torch")
    tell = progress or (lambda *_: None)

    training = read_log(log, drivers, outputs, options, window, lambda share: tell("Reading the log", 0.25 * share))
    unseen = None
    if validation is not None or not other.whole:
        tell("Reading the validation log", 0.25)
        source = log if validation is None else validation
        unseen = read_log(source, drivers, outputs, options, other)
        if _same(source, log) and np.intersect1d(training.rows, unseen.rows).size:
            raise InputError("the validation rows overlap the training rows; give each a window of its own")
    # The matrices are thin, and more threads only slow them.
    with threadpool_limits(1):
        task = _Task(training, unseen, len(inputs), max_order, network, tell)
        return _identify(task, name, sample_time)


@dataclass(frozen=True)
class _Model:
    outputs: list[OutputModel]
    document: tuning.Document
    centre: Array
    network: Network | None

    def run(self, record: Record, first: int = 0) -> FreeRun:
        centred = _centred(record, self.centre)
        runs: Array = np.empty(record.outputs.shape)
        for run, model in zip(runs, self.outputs, strict=True):
            run[:] = model.response(centred)
        if self.network:
            runs = through_network(self.network, self.document, runs)
        for run, model, readings in zip(runs, self.outputs, record.outputs, strict=True):
            run[:] = free_run(model, record, readings, first, run)
        return FreeRun(record, runs, first)


@dataclass(frozen=True)
class _Task:
    log: Log
    unseen: Log | None
    inputs: int
    max_order: int
    network: bool
    tell: Progress

    @property
    def split(self) -> int:
        return round(TRIAL_SHARE * len(self.log.record.time))

    @cached_property
    def centre(self) -> Array:
        return np.array([tuning.nominal_of(each.mean(), tuning.scale_of(each)) for each in self.log.record.drivers])

    def choose(self, feedback: bool, notes: list[str]) -> tuple[list[Choice], list[Choice]]:
        """Each output's trial, and its model of the whole log."""
        selector, record = Selector(self.max_order, feedback), _centred(self.log.record, self.centre)
        other = self.unseen and _centred(self.unseen.record, self.centre)
        trials, finals = [], []
        for row, column in enumerate(self.log.outputs):
            self.tell(f"Fitting {column.name}", 0.3 + 0.55 * row / len(self.log.outputs))
            trial, final = selector.choose(record.only(row), self.split)
            if (
                other
                and (better := selector.challenged(final, Judge(other.only(row), unseen=True))).model != final.model
            ):
                final = better
                notes.append(f"{column.name}: a baseline was clearly better on the validation log, and was taken up")
            # Without their fitters, which hold copies of the log.
            trials.append(Choice(trial.model, trial.rivals))
            finals.append(Choice(final.model, final.rivals))
        return trials, finals

    def model(self, record: Record, choices: list[Choice], network: bool) -> _Model:
        models = [each.model for each in choices]
        document = tuning.model_document(self.log, self.inputs, _centred(record, self.centre), self.centre, models)
        if not (network and document["model"]["entries"]):
            return _Model(models, document, self.centre, None)
        self.tell("Training the network", 0.85)
        return _Model(models, document, self.centre, fit_network(document, record, models))


def _identify(task: _Task, name: str, sample_time: float | None) -> Identification:
    log, unseen, record, split = task.log, task.unseen, task.log.record, task.split
    notes = log.notes + [f"validation log: {note}" for note in (unseen.notes if unseen else ())]
    loops = find_loops(record, task.inputs)
    warnings = [diagnosis.feedback_warning(log, each) for each in loops]
    if loops and sum(each.untested for each in loops) == sum(each < task.inputs for each in record.moving):
        raise InputError(f"{warnings[0].message}; {warnings[0].remedy}")
    trials, finals = task.choose(bool(loops), notes)
    if not any(channel.driver < task.inputs for each in finals for channel in each.model.channels):
        raise InputError(diagnosis.nothing_found(log, task.inputs, loops))
    trial = task.model(record.until(split), trials, task.network and not unseen)
    model = task.model(record, finals, task.network)

    def score(model: _Model, trial: _Model) -> tuple[tuple[FreeRun, FreeRun], dict[str, Fit]]:
        runs = model.run(record), model.run(unseen.record) if unseen else trial.run(record, split)
        return runs, {
            column.name: Fit(
                diagnosis.fit_of(runs[0], row) or 0.0,
                diagnosis.fit_of(runs[1], row) if diagnosis.validates(log, runs[1], row) else None,
                str(model.outputs[row].method),
            )
            for row, column in enumerate(log.outputs)
        }

    task.tell("Scoring and tuning", 0.9)
    runs, fits = score(model, trial)
    if task.network:
        _, linear = score(replace(model, network=None), replace(trial, network=None))
        kept, remarks = outputs_improved(model.network, linear, fits)
        model, trial = (replace(each, network=only_for(kept, each.network)) for each in (model, trial))
        runs, fits = score(model, trial)
        notes += remarks
    for row, (output, choice) in enumerate(zip(fits, finals if unseen else trials, strict=True)):
        if fits[output].validation is not None:
            fits[output] = replace(fits[output], baselines=_baselines(choice, runs[1], row))
    gains = tuple(diagnosis.gains(log, model.outputs, trial.outputs, split, loops))
    notes += diagnosis.model_notes(log, model.outputs)

    warnings += diagnosis.driver_warnings(log, gains)
    ignored: list[str] = []
    for row, (output, fit) in enumerate(fits.items()):
        own, noisy = [each for each in gains if each.output == output], diagnosis.only_noise_is_left(runs[0], row)
        found, useless = diagnosis.judge_output(output, fit, own, bool(unseen), noisy)
        warnings += found
        ignored += [output] * useless
    if all(each.output in ignored for each in gains if each.gain):
        ignored = []
    notes += [f"{output} has weight 0 in the spec, so that the controller does not chase it" for output in ignored]

    doubtful = [(each.output, each.input) for each in gains if each.poorly_determined]
    try:
        document = tuning.tuned(model.document, model.outputs, ignored, doubtful, record.interval, sample_time)
    except SpecError as error:
        if sample_time is None:
            raise
        raise InputError(f"--sample-time: {sample_time:g} s does not suit this plant: {error}") from None
    if model.network:
        document["model"] = {"kind": "wiener", "linear": document["model"], "network": model.network}
    spec = Spec.from_dict(document | {"name": name})
    warnings += [each for each in review(spec).findings if each.severity is Severity.ERROR]
    task.tell("Done", 1.0)
    validated_on = "validation log" if unseen else "held-out end"
    signals = zip([*log.drivers, *log.outputs], [*record.drivers, *record.outputs], strict=True)
    ranges = {column.name: tuning.valid_range(values) for column, values in signals}
    return Identification(spec, fits, gains, tuple(warnings), tuple(notes), validated_on, ranges, runs)


def _baselines(choice: Choice, unseen: FreeRun, row: int) -> dict[str, float]:
    """The rivals' fits. The run of the better one is added to `unseen`, for its plot."""
    record, fits = unseen.record, dict[str, float]()
    for rival in choice.rivals:
        run, start = np.full(len(record.time), np.nan), warm_start(rival, record, unseen.first)
        run[start:] = free_run(rival, record.since(start), record.outputs[row, start:], unseen.first - start)
        fits[str(rival.method)] = fit = percent(record, record.outputs[row], run, unseen.first) or 0.0
        if fit == max(fits.values()):
            unseen.baseline[row] = (str(rival.method), run.astype(np.float32))
    return fits


def _centred(record: Record, centre: Array) -> Record:
    return replace(record, drivers=record.drivers - centre[:, None])


def _names(field: str, names: Sequence[str], least: int) -> list[str]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not all(isinstance(each, str) and each.strip() for each in names):
        raise InputError(f"{field}: must be a list of column names, got {names!r}")
    if not least <= len(names) <= _SIGNALS:
        raise InputError(f"{field}: give from {least} to {_SIGNALS} columns, got {len(names)}")
    return list(names)


def _same(one: LogSource, other: LogSource) -> bool:
    if isinstance(one, str | PathLike) and isinstance(other, str | PathLike):
        return Path(one).samefile(other)
    return one is other
