"""From a plant log to a controller's spec."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.analysis.review import review
from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError, SpecError, require_extra
from mpc_service.identification import diagnosis, tuning
from mpc_service.identification.fitting import OutputModel, fit_output
from mpc_service.identification.logs.log import Log, read_log
from mpc_service.identification.logs.options import Format, Period, Rows, Window, require_seconds
from mpc_service.identification.logs.record import Record
from mpc_service.identification.logs.sheets import LogSource
from mpc_service.identification.result import Fit, FreeRun, Identification
from mpc_service.identification.wiener import fit_network, through_network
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

    The result has the `spec`, each output's `fits`, the `gains`, `warnings`, and `notes` on how the log was read.

    Args:
        log: A CSV or xlsx file, or a DataFrame.
        inputs: The columns that the controller will move. Case, spaces and a unit in brackets need not match.
        outputs: The columns that it will hold.
        disturbances: Other columns that drive the outputs, to be fed forward.
        rows: The first and last row to use, counting the data from 1. None is an open end.
        period: The first and last time to use, such as ("14:30", "2025-03-15 02:00"), or numbers.
        validation: Another log, which is only scored. Without it, a trial fit is scored on the log's last 30%.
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
        InputError: The log cannot be read, is ambiguous, or shows no effect of any input.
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
        return _identify(_Task(training, len(inputs), max_order, network, tell), unseen, name, sample_time)


@dataclass(frozen=True)
class _Model:
    outputs: list[OutputModel]
    document: tuning.Document
    centre: Array
    network: Network | None

    def run(self, record: Record, first: int = 0) -> FreeRun:
        centred = _centred(record, self.centre)
        responses = np.array([each.response(centred) for each in self.outputs])
        if self.network:
            responses = through_network(self.network, self.document, responses)
        return diagnosis.free_run(record, responses, self.outputs, first)


@dataclass(frozen=True)
class _Task:
    log: Log
    inputs: int
    max_order: int
    network: bool
    tell: Progress

    def fit(self, record: Record, network: bool, trial: tuple[_Model, int] | None = None) -> _Model:
        verb, done = ("Fitting", 0.6) if trial else ("Trial fit of", 0.3)
        centre = np.array([tuning.nominal_of(each.mean(), tuning.scale_of(each)) for each in self.log.record.drivers])
        centred, models = _centred(record, centre), []
        for row, column in enumerate(self.log.outputs):
            self.tell(f"{verb} {column.name}", done + 0.3 * row / len(self.log.outputs))
            models.append(fit_output(centred.only(row), self.max_order, trial and (trial[0].outputs[row], trial[1])))
        document = tuning.model_document(self.log, self.inputs, centred, centre, models)
        if not (network and document["model"]["entries"]):
            return _Model(models, document, centre, None)
        self.tell("Training the network", done + 0.3)
        return _Model(models, document, centre, fit_network(document, record, models))


def _identify(task: _Task, unseen: Log | None, name: str, sample_time: float | None) -> Identification:
    log, record = task.log, task.log.record
    split = round(TRIAL_SHARE * len(record.time))
    trial = task.fit(record.until(split), task.network and not unseen)
    model = task.fit(record, task.network, (trial, split))
    if not any(channel.driver < task.inputs for each in model.outputs for channel in each.channels):
        raise InputError(_nothing_found(log, task.inputs))

    def score(model: _Model, trial: _Model) -> tuple[tuple[FreeRun, FreeRun], dict[str, Fit]]:
        runs = model.run(record), model.run(unseen.record) if unseen else trial.run(record, split)
        return runs, diagnosis.fits(log, *runs)

    task.tell("Scoring and tuning", 0.9)
    runs, fits = score(model, trial)
    gains = tuple(diagnosis.gains(log, model.outputs, trial.outputs, split))
    notes = log.notes + [f"validation log: {note}" for note in (unseen.notes if unseen else ())]
    for label, run, whole in (("", runs[0], log), ("validation log: ", runs[1], unseen)):
        if whole and (np.isnan(run.record.outputs) != np.isnan(whole.record.outputs)).any():
            notes.append(f"{label}the plant was not at rest at a start, so the fits count from when it had settled")

    warnings, ignored = list(diagnosis.driver_warnings(log, gains)), []
    for row, (output, fit) in enumerate(fits.items()):
        own, noisy = [each for each in gains if each.output == output], diagnosis.only_noise_is_left(runs[0], row)
        found, useless = diagnosis.judge_output(output, fit, own, bool(unseen), noisy)
        warnings += found
        ignored += [output] * useless
    if all(each.output in ignored for each in gains if each.gain):
        ignored = []
    notes += [f"{output} has weight 0 in the spec, so that the controller does not chase it" for output in ignored]

    try:
        document = tuning.tuned(model.document, model.outputs, ignored, record.interval, sample_time)
    except SpecError as error:
        if sample_time is None:
            raise
        raise InputError(f"--sample-time: {sample_time:g} s does not suit this plant: {error}") from None
    if model.network:
        document["model"] = {"kind": "wiener", "linear": document["model"], "network": model.network}
        _, linear = score(replace(model, network=None), replace(trial, network=None))
        for output in model.network.outputs:
            plain, bent = linear[output].validation, fits[output].validation
            if plain is not None and bent is not None:
                notes.append(f"{output}: without the network, the validation fit is {plain:.1f}%")
                if bent < plain:
                    message = f"the network lowers the validation fit of {output} from {plain:.1f}% to {bent:.1f}%"
                    warnings.append(Finding("network", Severity.WARNING, message, "leave out --network"))
    spec = Spec.from_dict(document | {"name": name})
    warnings += [each for each in review(spec).findings if each.severity is Severity.ERROR]
    task.tell("Done", 1.0)
    validated_on = "validation log" if unseen else "held-out end"
    return Identification(spec, fits, gains, tuple(warnings), tuple(notes), validated_on, runs)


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


def _nothing_found(log: Log, inputs: int) -> str:
    names = ", ".join(each.name for each in log.drivers[:inputs])
    if not any(driver < inputs for driver in log.record.moving):
        return f"{names} never moved in these rows, so there is nothing to fit; use a part of the log with steps"
    return (
        f"the model does not explain {', '.join(each.name for each in log.outputs)}: no effect of {names} was found; "
        "check the columns, leave out start-up and shut-down with --rows or --from and --to, or test with larger steps"
    )
