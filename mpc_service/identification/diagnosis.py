"""How well a model fits, and what a user must know before trusting it."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.identification.baseline_model import clearly_better
from mpc_service.identification.feedback import Loop
from mpc_service.identification.fitting import POOR_GAIN, OutputModel
from mpc_service.identification.logs.log import Log
from mpc_service.identification.noise import independent_samples
from mpc_service.identification.result import Fit, FreeRun, Gain
from mpc_service.identification.scoring import percent
from mpc_service.identification.selection import moves_after

_TOGETHER = 0.9  # the share of an input's variance that the others explain


def fit_of(run: FreeRun, row: int) -> float | None:
    """One output's fit, in percent."""
    return percent(run.record, run.record.outputs[row], run.model[row], run.first)


def validates(log: Log, unseen: FreeRun, row: int) -> bool:
    """Data in which the drivers and the model stand still can validate nothing."""
    settling = np.ptp(unseen.model[row, unseen.first :]) > 0.5 * np.nanstd(log.record.outputs[row])
    return bool(settling) or moves_after(unseen.record, unseen.first, log.record)


def gains(
    log: Log, models: Sequence[OutputModel], trials: Sequence[OutputModel], split: int, loops: Sequence[Loop]
) -> Iterator[Gain]:
    """Each pair's gain, checked against that of the trial model, which saw only the samples before `split`."""
    spreads = np.array([each.std() for each in log.record.drivers])
    seen = np.array([each[:split].std() for each in log.record.drivers]) > spreads / 2
    untested = [each.input for each in loops if each.untested]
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
                shape = (len(channel.lags), channel.slowest, max(channel.delay, 0.0), channel.integrating)
                poor = error > POOR_GAIN * abs(gain) or driver in untested
                yield Gain(column.name, name, gain, error, poor, *shape)
            else:
                matters = error * spreads[driver] > POOR_GAIN * np.nanstd(readings)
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
    if method := clearly_better(fit):
        baseline = fit.baselines[method]
        message = (
            f"on {where}, a plain {method} model fits {name} by {baseline:.0f}% and this one by {fit.validation:.0f}%"
        )
        yield _warning("baseline", message, "drift or feedback can flatter a free run; compare both on another test")
    for each in own:
        if each.poorly_determined and each.uncertainty:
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


def feedback_warning(log: Log, loop: Loop) -> Finding:
    """What a loop means for the model."""
    name = log.drivers[loop.input].name
    output = log.outputs[loop.output].name
    remedy = f"test with the loop in manual, or add steps to {name} or to its setpoint"
    if loop.untested:
        message = (
            f"{name} is under feedback from {output} with no test signal: the outputs explain {loop.explained:.0%} of "
            "its moves, so the log shows the controller's inverse and not the plant"
        )
        faster = "" if loop.certain else "; if it was in manual, the plant is quicker than the log, so log faster"
        return Finding("feedback", Severity.ERROR, message, remedy + faster)
    cause = (
        f"{name} is under feedback from {output}"
        if loop.certain
        else f"{name} moves with {output} in the same row, as under feedback"
    )
    message = f"{cause}. The model holds only if a test signal or a setpoint moved it too, and its fits prove little"
    return _warning("feedback", message, remedy)


def model_notes(log: Log, models: Sequence[OutputModel]) -> Iterator[str]:
    """Where the spec differs from the fit."""
    for column, model in zip(log.outputs, models, strict=True):
        if early := [log.drivers[c.driver].name for c in model.channels if c.delay < -log.record.interval / 4]:
            yield (
                f"{column.name} answers in the very row in which {' or '.join(early)} moves, so the move is taken to "
                "have been made since the row before, and the spec has no dead time there"
            )


def nothing_found(log: Log, inputs: int, loops: Sequence[Loop]) -> str:
    """Why no input has an effect."""
    names = ", ".join(each.name for each in log.drivers[:inputs])
    if not any(driver < inputs for driver in log.record.moving):
        return f"{names} never moved in these rows, so there is nothing to fit; use a part of the log with steps"
    if loops:
        found = feedback_warning(log, loops[0])
        return f"no effect of {names} was found, and feedback may hide it; {found.remedy}"
    return (
        f"the model does not explain {', '.join(each.name for each in log.outputs)}: no effect of {names} was found; "
        "check the columns, leave out start-up and shut-down with --rows or --from and --to, or test with larger steps"
    )


def _warning(check: str, message: str, remedy: str) -> Finding:
    return Finding(check, Severity.WARNING, message, remedy)
