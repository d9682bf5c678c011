"""From a plant log to a controller's spec."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError, SpecError, require_extra
from mpc_service.identification import baseline_model, diagnosis, knowledge, tuning
from mpc_service.identification.feedback import Loop, find_loops
from mpc_service.identification.fitting import Fitter, OutputModel
from mpc_service.identification.logs.log import Log, read_log
from mpc_service.identification.logs.options import Format, Period, Rows, Window, require_seconds
from mpc_service.identification.logs.record import Record
from mpc_service.identification.logs.sheets import LogSource
from mpc_service.identification.result import Fit, FreeRun, Gain, Identification
from mpc_service.identification.rivals import Rival
from mpc_service.identification.scoring import free_run, percent, warm_start
from mpc_service.identification.selection import Choice, Judge, Selector
from mpc_service.identification.wiener import fit_network, only_for, outputs_improved, through_network
from mpc_service.spec.models import Network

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
    tag_column: str | None = None,
    value_column: str | None = None,
    quality_column: str | None = None,
    gains: knowledge.Known | None = None,
    progress: Progress | None = None,
) -> Identification:
    """Fit a model with dead times to a plant log, and make a controller for it.

    The result has the `spec`, each output's `fits`, the `gains`, `warnings`, `notes` on how the log was read, and
    suggested `valid_ranges`. Each warning has a check's name:

    - `together`: other inputs explain over 90% of an input's variance.
    - `unexplained`: an output fits under 40% in training, or under 20% unseen. Without a validation log, the second
      counts only if training is under 70%. The output gets weight 0 if it also fails on a validation log, or has no
      good gain. `noise` replaces this warning if what is left is white.
    - `validation`: the unseen fit is under 50% and 20 points below training, or nothing moves in the unseen data.
    - `gain`: two standard errors, allowing for slow noise, or the trial model's difference, exceed 25% of a gain.
    - `baseline`: a baseline's unseen fit is over 5 points better, but it does not settle, the log has feedback, or
      `sample_time` or `gains` rules it out.
    - `feedback`: the outputs predict an input's moves, of which the test needs 30. Above 97% there is no test signal.

    Dead times reach a quarter of the longest segment, and at most 1,000 samples. A poorly determined pair is left out
    if its dead time is longer than the output's other responses. A log of over 6,000 samples is searched on averages
    or on its most excited parts, and the gains and fits then use all of it.

    Args:
        log: A CSV, xlsx, Parquet or MATLAB file, or a DataFrame. Text may be compressed with gzip.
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
        tag_column: In a log with a row for each reading, the column that names the signal.
        value_column: Likewise, that of the value.
        quality_column: The column that says whether a row is good. By default all three are detected.
        gains: What is known of the steady gain for (output, input): its value, or its sign as "+" or "-".
        progress: Is called with what is being done, and the share of the work that is finished.

    Raises:
        InputError: The log cannot be read, is ambiguous, shows no effect of any input, or shows only feedback.
        NotFoundError: There is no such file.
    """
    inputs, outputs = _names("inputs", inputs, 1), _names("outputs", outputs, 1)
    drivers = inputs + _names("disturbances", disturbances, 0)
    columns = tag_column, value_column, quality_column
    options = Format(
        _names("time", time, 0), time_unit, interval, date_order, decimal, encoding, sheet, missing, *columns
    )
    window = Window(rows, period)
    other = Window(validation_rows, validation_period, "--validate-")
    require_seconds("--sample-time", sample_time)
    if not isinstance(max_order, Integral) or not 1 <= max_order <= _ORDER:
        raise InputError(f"--max-order: must be from 1 to {_ORDER}, got {max_order!r}")
    if network:
        require_extra("train", "torch")
    tell = progress or (lambda *_: None)

    training = read_log(log, drivers, outputs, options, window, lambda share: tell("Reading the log", 0.25 * share))
    spellings = (
        {each: column.name for given, column in zip(names, found, strict=True) for each in (given, column.name)}
        for names, found in ((outputs, training.outputs), (drivers, training.drivers))
    )
    known = knowledge.checked({} if gains is None else gains, *spellings)
    unseen = None
    if validation is not None or not other.whole:
        tell("Reading the validation log", 0.25)
        source = log if validation is None else validation
        unseen = read_log(source, drivers, outputs, options, other)
        if _same(source, log) and np.intersect1d(training.rows, unseen.rows).size:
            raise InputError("the validation rows overlap the training rows; give each a window of its own")
    # The matrices are thin, and more threads only slow them.
    with threadpool_limits(1):
        task = _Task(training, unseen, len(inputs), max_order, network, known, tell)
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
    known: knowledge.Known
    tell: Progress

    @property
    def split(self) -> int:
        return round(TRIAL_SHARE * len(self.log.record.time))

    @cached_property
    def centre(self) -> Array:
        return np.array([tuning.nominal_of(each.mean(), tuning.scale_of(each)) for each in self.log.record.drivers])

    def choose(self, feedback: bool, notes: list[str]) -> tuple[list[Choice], list[Choice]]:
        """Each output's trial, and its model of the whole log."""
        selector = Selector(self.max_order, feedback)
        record = _centred(self.log.record, self.centre)
        other = self.unseen and _centred(self.unseen.record, self.centre)
        trials = []
        finals = []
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

    def with_known_gains(
        self, trials: list[Choice], finals: list[Choice], loops: Sequence[Loop]
    ) -> tuple[list[Choice], list[Gain], knowledge.Decision]:
        """The models of the whole log, fitted again around the gains that are given or are taken for zero."""
        log = self.log
        record = _centred(self.log.record, self.centre)

        def gains_of(choices: list[Choice]) -> list[Gain]:
            models, earlier = ([each.model for each in group] for group in (choices, trials))
            return list(diagnosis.gains(log, models, earlier, self.split, loops))

        names = [each.name for each in log.drivers]
        fitted = gains_of(finals)
        refitted = list(finals)
        decision = knowledge.decide(fitted, self.known, names[: self.inputs])
        for row, (output, choice) in enumerate(zip(log.outputs, finals, strict=True)):
            if fixed := {names.index(u): gain for (y, u), gain in decision.fixed.items() if y == output.name}:
                model = Fitter(record.only(row), self.max_order).with_gains(choice.model, fixed)
                refitted[row] = replace(choice, model=model)
        gains = [decision.reported(*each, self.known) for each in zip(fitted, gains_of(refitted), strict=True)]
        return refitted, gains, decision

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
    finals, gains, decision = task.with_known_gains(trials, finals, loops)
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
    notes += [*diagnosis.model_notes(log, model.outputs), *decision.notes]

    doubtful = [(each.output, each.input) for each in gains if each.poorly_determined]
    document = tuning.with_controller(model.document, model.outputs, (), doubtful, record.interval, sample_time)
    rivals = {} if loops or model.network else _better_rivals(task, finals, fits, document["sample_time"])
    for row, rival in rivals.items():
        output = log.outputs[row].name
        own = slice(row * len(log.drivers), (row + 1) * len(log.drivers))
        runs[0].model[row] = free_run(rival, record, record.outputs[row])
        runs[1].model[row] = runs[1].baseline[row][1]
        method = str(rival.method)
        training = diagnosis.fit_of(runs[0], row) or 0.0
        fits[output] = replace(
            fits[output], training=training, validation=fits[output].baselines[method], method=method
        )
        gains[own] = [baseline_model.gain_of(rival, driver, each) for driver, each in enumerate(gains[own])]
        notes.append(
            f"no transfer function predicts {output} as well as a {method} model, so the spec's is state-space"
        )

    found, gains, ignored = _judged(task, fits, gains, runs[0])
    warnings += [*decision.warnings, *diagnosis.driver_warnings(log, gains), *found]
    notes += [f"{output} has weight 0 in the spec, so that the controller does not chase it" for output in ignored]
    try:
        step = document["sample_time"] if rivals else sample_time
        document = tuning.with_controller(model.document, model.outputs, ignored, doubtful, record.interval, step)
        if rivals:
            document = baseline_model.with_rivals(document, rivals, _centred(record, task.centre))
        if model.network:
            document["model"] = {"kind": "wiener", "linear": document["model"], "network": model.network}
        tuned = tuning.tuned(document | {"name": name}, gains, runs[0])
    except SpecError as error:
        if sample_time is None:
            raise
        raise InputError(f"--sample-time: {sample_time:g} s does not suit this plant: {error}") from None
    warnings += [each for each in tuned.findings if each.severity is not Severity.NOTE]
    warnings += [each for each in tuned.review.findings if each.severity is Severity.ERROR]
    task.tell("Done", 1.0)
    validated_on = "validation log" if unseen else "held-out end"
    signals = zip([*log.drivers, *log.outputs], [*record.drivers, *record.outputs], strict=True)
    ranges = {column.name: tuning.valid_range(values) for column, values in signals}
    return Identification(tuned.spec, fits, tuple(gains), tuple(warnings), tuple(notes), validated_on, ranges, runs)


def _better_rivals(task: _Task, finals: list[Choice], fits: dict[str, Fit], sample_time: float) -> dict[int, Rival]:
    """For each output of which no gain was given, the textbook model that should stand for it, if one should."""
    return {
        row: rival
        for row, (output, choice) in enumerate(zip(fits, finals, strict=True))
        for rival in choice.rivals
        if rival.method == baseline_model.clearly_better(fits[output])
        and baseline_model.can_stand_in(rival, task.log.record, sample_time)
        and all(pair[0] != output for pair in task.known)
    }


def _judged(
    task: _Task, fits: dict[str, Fit], gains: list[Gain], run: FreeRun
) -> tuple[list[Finding], list[Gain], list[str]]:
    """The warnings about the outputs, the gains in their light, and the outputs whose models are too poor to use."""
    warnings = list[Finding]()
    judged = list[Gain]()
    ignored = list[str]()
    for row, (output, fit) in enumerate(fits.items()):
        own = [each for each in gains if each.output == output]
        noisy = diagnosis.only_noise_is_left(run, row)
        found, useless = diagnosis.judge_output(output, fit, own, bool(task.unseen), noisy)
        unexplained = any(each.check == "unexplained" for each in found)
        warnings += found
        judged += [replace(each, poorly_determined=True) if unexplained else each for each in own]
        ignored += [output] * useless
    return warnings, judged, [] if all(each.output in ignored for each in gains if each.gain) else ignored


def _baselines(choice: Choice, unseen: FreeRun, row: int) -> dict[str, float]:
    """The rivals' fits. The run of the better one is added to `unseen`, for its plot."""
    record = unseen.record
    fits = dict[str, float]()
    for rival in choice.rivals:
        run = np.full(len(record.time), np.nan)
        start = warm_start(rival, record, unseen.first)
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
