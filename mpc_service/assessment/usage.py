"""An engineer's monthly figures: time in service and at the limits, error, movement and oscillation."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.assessment.operation import Mask, Operation
from mpc_service.assessment.result import Usage
from mpc_service.dynamics.system import Array
from mpc_service.runtime.signals.oscillation import OscillationAlarm
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Input, Output

_MOSTLY = 0.9  # of the time
_WORSE = 2  # times
_WATCHED = 20_000  # samples


def usage(spec: Spec, operation: Operation) -> dict[str, Usage]:
    """For each measured output and each input."""
    count = len(operation.time)
    automatic = operation.automatic
    halves = [automatic & side for side in (np.arange(count) < count / 2, np.arange(count) >= count / 2)]
    found = {}
    never = np.zeros(count, dtype=bool)
    for output, values, setpoints in zip(spec.outputs, operation.outputs, operation.setpoints, strict=True):
        if output.measured:
            errors = (values - setpoints) if output.weight or output.band else np.full(count, np.nan)
            squares = (_mean(errors[each] ** 2) for each in halves)
            healthy = ~operation.unhealthy.get(output.name, never)
            limits = _at_limits(output, values - (setpoints if output.band else output.nominal), operation, spec)
            found[output.name] = Usage(float(healthy.mean()), limits, *(each and each**0.5 for each in squares))
    for each, commands, by_hand in zip(spec.inputs, operation.commands, operation.by_hand, strict=True):
        travel = np.abs(np.diff(commands, prepend=np.nan)) * 3600 / spec.sample_time
        healthy = ~(by_hand | operation.unhealthy.get(each.name, never))
        limits = _at_limits(each, commands - each.nominal, operation, spec)
        found[each.name] = Usage(float(healthy.mean()), limits, *(_mean(travel[half & ~by_hand]) for half in halves))
    return found


def usage_findings(spec: Spec, operation: Operation, signals: dict[str, Usage]) -> Iterator[Finding]:
    """What stands out in those figures."""
    if (automatic := float(operation.automatic.mean())) < _MOSTLY:
        message = f"the controller was in automatic for only {automatic:.0%} of the time"
        yield Finding("service", Severity.WARNING, message, "ask the operators why")
    for signal in (*spec.outputs, *spec.inputs):
        if not (own := signals.get(signal.name)):
            continue
        is_input = isinstance(signal, Input)
        if own.in_service < _MOSTLY * (automatic if is_input else 1):
            message = f"{signal.name} was healthy and in service for only {own.in_service:.0%} of the time"
            yield Finding("service", Severity.WARNING, message, "see its health in the history")
        for side, share in own.at_limits.items():
            if share > 0.5:
                message = f"{signal.name} was at its {side} for {share:.0%} of the time"
                yield Finding("service", Severity.NOTE, message, "check that the limit is still needed")
        if own.earlier and own.now and own.now > _WORSE * own.earlier + 0.01 * signal.scale:
            what = "moves" if is_input else "errs"
            message = f"{signal.name} {what} {own.now / own.earlier:.1f} times as much as in the first half of the log"
            yield Finding("performance", Severity.NOTE, message, "see whether its setpoints or its loads have changed")
    yield from _oscillation(spec, operation)


def _oscillation(spec: Spec, operation: Operation) -> Iterator[Finding]:
    setpoints = np.where(np.isnan(operation.setpoints), [[each.nominal] for each in spec.outputs], operation.setpoints)
    parts = (operation.outputs, operation.positions, operation.disturbances, operation.disturbances, setpoints)
    samples = np.vstack(parts).T[-_WATCHED:].tolist()
    automatic = operation.automatic[-_WATCHED:].tolist()
    alarm = OscillationAlarm(spec)
    swings = None
    warnings = Counter[str]()
    for now, (values, on) in enumerate(zip(samples, automatic, strict=True), 1):
        if swings := alarm.update(swings, values, now) if on else None:
            warnings.update(swings.warnings)
    if warnings:
        what = warnings.most_common(1)[0][0].partition(": ")[2].rpartition(";")[0]
        message = f"the loop oscillated in {warnings.total():,} of the last {len(samples):,} samples: {what}"
        remedy = "mend any entry or valve that is named here, or run `tune`; if none is, look for a load that swings"
        yield Finding("oscillation", Severity.WARNING, message, remedy)


def _at_limits(signal: Input | Output, values: Array, operation: Operation, spec: Spec) -> dict[str, float]:
    """`values` count from nominal, or from the setpoint for a band. A history names the limits itself."""
    found: dict[str, Mask] = {}
    if operation.limits_at_work is not None and " " not in signal.name:
        prefix = signal.limit_path("min").rpartition(".")[0]
        found = {
            path.rpartition(".")[2]: when
            for path, when in operation.limits_at_work.items()
            if path.rpartition(".")[0] == prefix
        }
    else:
        (low, high) = signal.scaled_limits
        scaled = values / signal.scale
        below, above = scaled < low + 1e-3, scaled > high - 1e-3
        found = {"band": below | above} if getattr(signal, "band", None) else {"min": below, "max": above}
        if rate := getattr(signal, "max_rate", None):
            found["max_rate"] = np.abs(np.diff(values, prepend=np.nan)) > 0.999 * rate * spec.sample_time
    shares = {side: float((when & operation.automatic).mean()) for side, when in found.items()}
    return {side: share for side, share in shares.items() if share}


def _mean(values: Array) -> float | None:
    return float(np.nanmean(values)) if np.isfinite(values).any() else None
