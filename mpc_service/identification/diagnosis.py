"""How well a model fits, and what a user must know before trusting it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.dynamics.system import Array
from mpc_service.identification.fitting import OutputModel
from mpc_service.identification.logs.log import Log
from mpc_service.identification.logs.record import Record
from mpc_service.identification.regression import independent_samples
from mpc_service.identification.result import Fit, FreeRun, Gain

_POOR_GAIN = 0.25  # uncertainty, as a share of the gain
_TOGETHER = 0.9  # the share of an input's variance that the others explain


def free_run(record: Record, responses: Array, models: Sequence[OutputModel], first: int = 0) -> FreeRun:
    """The responses with each segment's offset removed, and without the starts that were not at steady state."""
    outputs, model = record.outputs.copy(), responses.copy()
    for row, each in enumerate(models):
        _blank_transients(record, each, outputs[row], outputs[row] - model[row])
        for start, stop in pairwise(sorted({*record.bounds, first})):
            errors = outputs[row, start:stop] - model[row, start:stop]
            model[row, start:stop] += np.nanmean(errors) if np.isfinite(errors).any() else np.nan
    return FreeRun(replace(record, outputs=outputs), model, first)


def _blank_transients(record: Record, model: OutputModel, readings: Array, errors: Array) -> None:
    """Leave out the start of each segment where a large error dies away."""
    settling = max((each.delay + 4 * each.slowest for each in model.channels), default=0) / record.interval
    slight = 0.02 * np.nanstd(readings)
    for part in record.segments:
        length = int(min(settling, (part.stop - part.start) / 2))
        early, late, rest = (each[np.isfinite(each)] for each in np.split(errors[part], [length // 3, length]))
        if len(early) and len(late) and len(rest) > 1:
            sizes = [np.sqrt(np.mean((each - rest.mean()) ** 2)) for each in (early, late, rest)]
            if sizes[0] > max(2 * sizes[1], 3 * sizes[2], slight):
                readings[part.start : part.start + length] = np.nan


def percent(run: FreeRun, output: int) -> float | None:
    """The fit, unless the output stands still. Each segment counts from its own mean, as it has its own offset."""
    error = spread = 0.0
    for part in run.record.segments:
        scored = slice(max(part.start, run.first), part.stop)
        readings, model = run.record.outputs[output, scored], run.model[output, scored]
        if (known := np.isfinite(readings)).any() and np.ptp(readings[known]):
            error += np.sum((readings - model)[known] ** 2)
            spread += np.sum((readings[known] - readings[known].mean()) ** 2)
    return round(float(100 * (1 - np.sqrt(error / spread))), 2) + 0.0 if spread else None


def fits(log: Log, training: FreeRun, unseen: FreeRun) -> dict[str, Fit]:
    """Both fits of each output. Data in which the drivers and the model stand still can validate nothing."""
    moved = (unseen.record.drivers[:, unseen.first :].std(axis=1) > 0.1 * log.record.drivers.std(axis=1)).any()
    settling = np.ptp(unseen.model[:, unseen.first :], axis=1) > 0.5 * np.nanstd(log.record.outputs, axis=1)
    return {
        column.name: Fit(percent(training, row) or 0.0, percent(unseen, row) if moved or settling[row] else None)
        for row, column in enumerate(log.outputs)
    }


def gains(log: Log, models: Sequence[OutputModel], trials: Sequence[OutputModel], split: int) -> Iterator[Gain]:
    """Each pair's gain, checked against that of the trial model, which saw only the samples before `split`."""
    spreads = log.record.drivers.std(axis=1)
    seen = log.record.drivers[:, :split].std(axis=1) > spreads / 2
    for column, readings, model, trial in zip(log.outputs, log.record.outputs, models, trials, strict=True):
        own, earlier = (
            {channel.driver: (channel, 2 * error) for channel, error in zip(each.channels, each.errors, strict=True)}
            for each in (model, trial)
        )
        for driver, name in enumerate(each.name for each in log.drivers):
            channel, error = own.get(driver, (None, 0.0))
            gain = channel.gain if channel else 0.0
            if driver in earlier and seen[driver] and model.integrating == trial.integrating:
                error = max(error, abs(earlier[driver][0].gain - gain) - earlier[driver][1])
            if channel:
                shape = (len(channel.lags), channel.slowest, channel.delay, channel.integrating)
                yield Gain(column.name, name, gain, error, error > _POOR_GAIN * abs(gain), *shape)
            else:
                matters = error * spreads[driver] > _POOR_GAIN * np.nanstd(readings)
                yield Gain(column.name, name, 0.0, error or None, bool(matters))


def only_noise_is_left(run: FreeRun, output: int) -> bool:
    """Whether the error is nearly white, so that no model could do much better."""
    errors = run.record.outputs[output] - run.model[output]
    errors = errors[np.isfinite(errors)][-100_000:]
    return independent_samples(errors) > 0.3 * len(errors)


def judge_output(name: str, fit: Fit, own: Sequence[Gain], separate: bool, noisy: bool) -> tuple[list[Finding], bool]:
    """The warnings about an output, and whether its model is too poor to control it by.

    `separate` says that the validation fit is the model's own, and not a trial's, which had less to learn from.
    """
    where = "the validation log" if separate else "the held-out end of the log"
    nonzero = [each for each in own if each.gain]
    failed = fit.validation is not None and fit.validation < 20 and (separate or fit.training < 70)
    if not nonzero or (not noisy and (fit.training < 40 or failed)):
        unseen = "" if fit.validation is None else f" and {fit.validation:.0f}% on {where}"
        message = f"the model does not explain {name}: it fits {fit.training:.0f}% in training{unseen}"
        remedy = "leave it out, add what drives it as an input or a disturbance, or test with larger steps"
        useless = (failed and separate) or all(each.poorly_determined for each in nonzero)
        return [_warning("unexplained", message, remedy)], useless
    return list(_doubts(name, fit, own, where, separate)), False


def _doubts(name: str, fit: Fit, own: Sequence[Gain], where: str, separate: bool) -> Iterator[Finding]:
    if fit.training < 40:
        message = f"{name} is mostly noise, so the model fits only {fit.training:.0f}% of it"
        yield _warning("noise", message, "test with larger steps")
    if fit.validation is None:
        message = f"{name} could not be validated, since it or its inputs do not move in {where}"
        yield _warning("validation", message, "give a log with other steps as --validate")
    elif fit.validation < min(50, fit.training - 20):
        message = f"{name} fits {fit.training:.0f}% in training but {fit.validation:.0f}% on {where}"
        cause = (
            "the plant was different then" if separate else "the log is too short to validate on, or the plant changed"
        )
        yield _warning("validation", f"{message}: {cause}", "record a longer test, with several steps of each input")
    for each in own:
        if each.poorly_determined:
            message = (
                f"the gain from {each.input} to {name} is poorly determined: {each.gain:.3g} ± {each.uncertainty:.2g}"
            )
            yield _warning("gain", message, f"step {each.input} alone, and wait until {name} settles")


def driver_warnings(log: Log, found: Sequence[Gain]) -> Iterator[Finding]:
    """Drivers that never moved, had no effect, or moved together."""
    drivers, moving = log.record.drivers, log.record.moving
    names = [each.name for each in log.drivers]
    for index, (name, values) in enumerate(zip(names, drivers, strict=True)):
        nonzero = [each for each in found if each.input == name and each.gain]
        noise = values.std() < min(3 * np.diff(values).std(), 0.03 * abs(values.mean()))
        if index not in moving or (noise and all(each.poorly_determined for each in nonzero)):
            message = f"{name} never moved{' beyond its noise' * (index in moving)}, so its effect is unknown"
            yield _warning("still", message, "step it in a new test, or leave it out")
        elif not nonzero:
            yield _warning(
                "no_effect", f"{name} moved, but no effect of it was found", "step it further, or leave it out"
            )
    if len(moving) < 2:
        return
    # The inverse's diagonal has the variance inflation factors, and its rows say who causes them.
    inverse = np.linalg.inv(np.corrcoef(drivers[moving]) + 1e-9 * np.eye(len(moving)))
    inflation = np.diag(inverse)
    groups: list[set[int]] = []
    for index in np.flatnonzero(inflation > 1 / (1 - _TOGETHER)).tolist():
        group = set(np.flatnonzero(np.abs(inverse[index]) > 0.2 * inflation[index]).tolist())
        groups = [each for each in groups if not each & group] + [group.union(*(g for g in groups if g & group))]
    for group in groups:
        listed = " and ".join(names[moving[index]] for index in sorted(group))
        message = f"{listed} moved together, so their effects are hard to tell apart"
        yield _warning("together", message, "step each of them alone")


def _warning(check: str, message: str, remedy: str) -> Finding:
    return Finding(check, Severity.WARNING, message, remedy)
