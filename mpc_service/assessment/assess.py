"""`assess`: from a spec and a log of its operation to findings and a repair."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mpc_service.analysis.closed_loop import UNSTABLE
from mpc_service.analysis.findings import Finding, Severity
from mpc_service.analysis.review import review
from mpc_service.assessment.diagnosis import Diagnosis, Examination, Place
from mpc_service.assessment.operation import Operation, read_operation
from mpc_service.assessment.repair import fitted_parameters, repaired_entries
from mpc_service.assessment.result import Assessment, StepResponse
from mpc_service.assessment.usage import usage, usage_findings
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.models import make_model
from mpc_service.errors import InputError, suggest
from mpc_service.identification.logs.options import Format, Period, Rows, Window
from mpc_service.identification.logs.sheets import LogSource
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.models import TransferMatrix
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec

_PARAMETERS = 10
_TEST = "move the setpoints as `steptest --closed-loop` plans, and assess again"


def assess(
    spec: SpecSource,
    log: LogSource,
    *,
    parameters: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    rows: Rows = (None, None),
    period: Period = (None, None),
    log_format: Mapping[str, Any] | None = None,
) -> Assessment:
    """How a controller has been doing, which entries of its model are wrong, and their repair. Nothing is applied.

    Args:
        spec: Anything that `load_spec` takes.
        log: A file or a DataFrame: an exported history, a trace or a historian's export. It needs the inputs, the
            measured outputs and disturbances, and each `NAME_setpoint` that moved.
        parameters: For a model of equations, those that a repair may change.
        columns: The log's own names, as in `{"top": "TI101.PV", "top_setpoint": "TI101.SP"}`.
        rows: The first and last row to use, counting the data from 1.
        period: The first and last time to use.
        log_format: The arguments of `identify` that say how a log is written, such as `{"decimal": "comma"}`.

    Raises:
        InputError: The log cannot be read, or an argument is invalid.
        NotFoundError: There is no such file.
    """
    loaded = load_spec(spec)
    for field, given in (("columns", columns), ("log_format", log_format)):
        if not isinstance(given, Mapping | None):
            raise InputError(f"{field}: must be a mapping, got {type(given).__name__}")
    if not all(isinstance(each, str) and each.strip() for each in (columns or {}).values()):
        raise InputError("columns: each value must be the name of a column")
    for key in (log_format or {}).keys() - Format.__annotations__.keys():
        raise InputError(f"log_format.{key!s:.100}: unknown; {suggest(str(key), Format.__annotations__)}")
    parameters = _parameters(loaded, parameters)
    operation = read_operation(loaded, log, columns or {}, Format(**log_format or {}), Window(rows, period))
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _assess(loaded, operation, parameters)


def _assess(spec: Spec, operation: Operation, parameters: list[str]) -> Assessment:
    signals = usage(spec, operation)
    found = Diagnosis()
    changes = dict[str, Any]()
    findings = list(usage_findings(spec, operation, signals))
    findings += [Finding("log", Severity.NOTE, each, "check that this is right") for each in operation.notes]
    model = make_model(spec) if spec.model else None
    cause = "the spec has none"
    if model and model.modes.radius > UNSTABLE:
        model = None
        cause = "it is unstable, so it cannot be run beside the plant"
    try:
        if model:
            found = (examination := Examination(model, operation)).diagnose()
            changes = _repair(spec, parameters, operation, examination, found, findings)
    except DomainError:
        model = None
        cause = "its equations leave their domain under the log's moves"
    if not model:
        findings.append(
            Finding("model", Severity.WARNING, f"the model was not checked: {cause}", "go by the other figures")
        )
    findings += _diagnosed(spec, operation, found)
    if changes and found.grown:
        names = ", ".join(spec.outputs[row].name for row in found.grown)
        message = f"the repair leaves the errors in {names} unexplained, so it may be incomplete and make control worse"
        findings.append(Finding("repair", Severity.WARNING, message, f"calm the loop with `tune` first; then {_TEST}"))
    reviewed = review(patch(spec, changes)) if changes else None
    for each in reviewed.findings if reviewed else ():
        if each.severity is Severity.ERROR or (each.check, each.severity) == ("margins", Severity.WARNING):
            findings.append(Finding("repair", each.severity, f"after the repair: {each.message}", each.remedy))
    for row, fit in found.fits.items():
        signals[spec.outputs[row].name] = replace(signals[spec.outputs[row].name], fit=fit)
    return Assessment(
        tuple(sorted(findings, key=lambda each: list(Severity).index(each.severity))),
        tuple(_names(spec, each) for each in found.suspects),
        tuple(_names(spec, each) for each in sorted(found.undetermined)),
        changes,
        reviewed,
        float(operation.automatic.mean()),
        signals,
        {
            _names(spec, each): _response(spec, found, each)
            for each in found.pairs
            if not found.pairs[each].absent or each in found.suspects
        },
        operation,
    )


def _repair(
    spec: Spec,
    parameters: list[str],
    operation: Operation,
    examination: Examination,
    found: Diagnosis,
    findings: list[Finding],
) -> dict[str, Any]:
    if not (found.suspects or (parameters and found.unexplained)):
        return {}
    if isinstance(spec.model, TransferMatrix):
        if found.vague:
            message = f"the log shows too little of the true response for a repair of {_listed(spec, found.vague)}"
            findings.append(Finding("repair", Severity.WARNING, message, f"calm the loop with `tune`; then {_TEST}"))
        return repaired_entries(spec, found)
    if not parameters:
        assert spec.model
        equations = isinstance(spec.model, EquationsModel)
        message = (
            "no parameter was named, so there is no repair"
            if equations
            else f"a {spec.model.kind} model cannot be repaired entry by entry"
        )
        remedy = "name those that may have changed, with --parameter" if equations else "identify it again"
        findings.append(Finding("repair", Severity.WARNING, message, remedy))
        return {}
    fitted = fitted_parameters(spec, parameters, operation, examination, found)
    if vague := [
        f"{name} ({value:g} ± {error:.2g})" for name, (value, error) in fitted.items() if error > 0.25 * abs(value)
    ]:
        message = f"the log does not determine {', '.join(vague)}, so there is no repair"
        findings.append(Finding("repair", Severity.WARNING, message, "name fewer parameters, or " + _TEST))
        return {}
    changes = {f"model.parameters.{name}": value for name, (value, _) in fitted.items()}
    start = max(found.since.values(), default=0)
    left = Examination(make_model(patch(spec, changes)), operation, start).diagnose().suspects
    if left:
        message = f"these parameters do not explain {_listed(spec, left)}"
        findings.append(Finding("repair", Severity.WARNING, message, "name other parameters, or check the equations"))
    return {} if len(left) >= len(found.suspects) > 0 else changes


def _diagnosed(spec: Spec, operation: Operation, found: Diagnosis) -> Iterator[Finding]:
    for place in found.suspects:
        output, driver = _names(spec, place)
        since = f" since {_moment(operation, found.since[place[0]])}" if place[0] in found.since else ""
        message = f"the response of {output} to {driver} is wrong{since}: {_change_in_words(spec, found, place)}"
        yield Finding("model", Severity.ERROR, message, "apply the repair, if there is one")
    for row, sample in found.grown.items():
        message = (
            f"the errors in predicting {spec.outputs[row].name} have been several times as large since "
            f"{_moment(operation, sample)}, and no repair explains that"
        )
        remedy = "look for a new disturbance; if the loop cycles, calm it with `tune` and assess again"
        yield Finding("model", Severity.WARNING, message, remedy)
    for row in found.unexplained:
        message = (
            f"the errors in {spec.outputs[row].name} follow the moves, but the log cannot tell which entry is wrong"
        )
        yield Finding("model", Severity.WARNING, message, f"{_TEST}; or identify it again")
    if found.undetermined:
        cause = "too little from outside moved those signals"
        if np.isnan(operation.setpoints).all():
            cause = "it has no setpoints"
        elif all(row in found.grown for row, _ in found.undetermined):
            cause = "the errors have grown"
        message = (
            f"the log cannot tell whether the model is right for {_listed(spec, found.undetermined)}, since {cause}"
        )
        movable = any(driver < len(spec.inputs) for _, driver in found.undetermined)
        yield Finding("excitation", Severity.NOTE, message, _TEST if movable else "assess a log in which they change")
    for column, each in enumerate(spec.inputs):
        if column in found.false_read_backs:
            message = f"the read-back of {each.name} does not show its position, so its commands were used instead"
            yield Finding("valve", Severity.WARNING, message, "check that signal and its units")
        if valve := found.valves.get(column):
            size = f"{valve.band * each.scale:.2g} {each.unit or ''}".strip()
            message = f"{each.name} {'sticks by' if valve.jumps else 'has a backlash of'} about {size}"
            yield Finding("valve", Severity.WARNING, message, "service the valve, if that is large beside its moves")
        elif (stuck := operation.stuck.get(each.name)) is not None:
            message = f"{each.name} did not follow its moves in {stuck.sum():,} samples"
            yield Finding("valve", Severity.WARNING, message, "service the valve")


def _change_in_words(spec: Spec, found: Diagnosis, place: Place) -> str:
    pair = found.pairs[place]
    change = found.estimates[place].change
    parts = []
    if pair.absent:
        return "the model has no such entry"
    if change.gain != 1:
        parts.append(f"its gain is {change.gain:.2f} times the model's")
    if change.stretch != 1:
        parts.append(f"its lags are {change.stretch:.2f} times as long")
    if change.delay:
        now, before = (round(each, 1) * spec.sample_time for each in (pair.dead_time + change.delay, pair.dead_time))
        parts.append(f"its dead time is {abs(now):,g} s, not {before:,g} s")
    return " and ".join(parts)


def _moment(operation: Operation, sample: int) -> str:
    return f"{operation.time[sample]:,.0f} s into the log"


def _response(spec: Spec, found: Diagnosis, place: Place) -> StepResponse:
    pair = found.pairs[place]
    unit = spec.outputs[place[0]].scale / spec.signals.drivers[place[1]].scale
    _, steps, uncertainty = found.estimates.get(place, (None, pair.steps, np.full(len(pair.steps), np.inf)))
    shown = slice(min(2 * pair.settling + 5, len(pair.steps), len(steps)))
    return StepResponse(*(unit * each[shown] for each in (pair.steps * (not pair.absent), steps, uncertainty)))


def _names(spec: Spec, place: Place) -> tuple[str, str]:
    return spec.outputs[place[0]].name, spec.signals.drivers[place[1]].name


def _listed(spec: Spec, places: list[Place]) -> str:
    names = ["{1} to {0}".format(*_names(spec, each)) for each in sorted(places)]
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


def _parameters(spec: Spec, given: Sequence[str]) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or len(names) > _PARAMETERS:
        raise InputError(f"parameters: must be a list of at most {_PARAMETERS} names")
    known = getattr(spec.model, "parameters", {})
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"parameters: the model has no parameter {name!r:.100}; {suggest(str(name), known)}")
    return list(dict.fromkeys(names))
