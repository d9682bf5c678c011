"""Samples and moves as messages."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from mpc_service.control.move import Mode, Move, Plan, Status
from mpc_service.errors import InputError
from mpc_service.runtime.arguments import StepArguments, Trajectories
from mpc_service.runtime.reader import is_preview, listed_names, not_a_mapping, number, preview
from mpc_service.runtime.rules import checked_number
from mpc_service.spec import limits
from mpc_service.targets.selector import Economics
from mpc_service.v1 import service_pb2 as pb

MODES = {mode: getattr(pb, mode.name) for mode in Mode}
MODES_BY_NUMBER = {value: mode for mode, value in MODES.items()}
STATUSES = {status: getattr(pb.Move, status.name) for status in Status}
STATUSES_BY_NUMBER = {value: status for status, value in STATUSES.items()}
_TRAJECTORIES = ("inputs", "outputs", "lowest", "highest")


def step_to_wire(name: str, given: StepArguments) -> pb.StepRequest:
    """The request for a step, refusing what a local controller would refuse and a message cannot carry."""
    request = pb.StepRequest(name=name, plan=bool(given.plan), allow_gap=bool(given.allow_gap))
    if given.sequence is not None:
        request.sequence = checked_number("sequence", given.sequence)
    if given.advisory:
        request.advisory = True
    _put("measurements", given.measurements, request.measurements, None)
    if given.applied is not None:
        _put("applied", given.applied, request.applied, None)
    if given.setpoints is not None:
        _put("setpoints", given.setpoints, request.setpoints, request.setpoint_previews)
    if given.disturbances is not None:
        _put("disturbances", given.disturbances, request.disturbances, request.disturbance_previews)
    if given.out_of_service is not None:
        request.out_of_service.extend(map(_sendable, listed_names("out_of_service", given.out_of_service)))
    if given.measured_ago is not None:
        _put("measured_ago", given.measured_ago, request.measured_ago, None)
    if given.trial:
        request.trial = True
    if given.limits is not None:
        _put_courses("limits", given.limits, request.limits)
    if given.prices is not None:
        _put_courses("prices", given.prices, request.prices)
    return request


def step_from_wire(request: pb.StepRequest) -> StepArguments:
    """What `step_to_wire` was given, but for the sample's number, which the server has dealt with."""
    return StepArguments(
        measurements=request.measurements,
        setpoints=_joined("setpoints", request.setpoints, request.setpoint_previews),
        disturbances=_joined("disturbances", request.disturbances, request.disturbance_previews) or None,
        applied=request.applied,
        plan=request.plan,
        out_of_service=request.out_of_service or None,
        measured_ago=request.measured_ago or None,
        advisory=request.advisory,
        limits=_courses("limits", request.limits) if request.limits else None,
        prices=_courses("prices", request.prices) if request.prices else None,
        trial=request.trial,
    )


def add_plan(message: pb.Move, plan: Plan | None) -> pb.Move:
    """`message`, with `plan` set in it."""
    if plan:
        for part in _TRAJECTORIES:
            for name, values in getattr(plan, part).items():
                getattr(message.plan, part)[name].values.extend(values)
        if plan.economics:
            message.plan.economics.CopyFrom(economics_to_wire(plan.economics))
    return message


def move_from_wire(message: pb.Move, names: Sequence[str]) -> Move:
    """A move whose dicts are in the order of `names`, which a message's maps do not keep."""
    plan = None
    if message.HasField("plan"):
        parts = (in_order(getattr(message.plan, each), names) for each in _TRAJECTORIES)
        inputs, outputs, lowest, highest = ({name: list(each.values) for name, each in part.items()} for part in parts)
        economics = economics_from_wire(message.plan.economics, names) if message.plan.HasField("economics") else None
        plan = Plan(inputs, outputs, economics, lowest, highest)
    # The other estimates are states, which a re-tune may change.
    estimated = [*names, *sorted(set(message.estimates).difference(names))]
    return Move(
        inputs=in_order(message.inputs, names),
        status=STATUSES_BY_NUMBER[message.status],
        estimates=in_order(message.estimates, estimated),
        standard_deviations=in_order(message.standard_deviations, estimated),
        active_limits=tuple(message.active_limits),
        sequence=message.sequence,
        revision=message.revision,
        warnings=tuple(message.warnings),
        design=message.design or None,
        plan=plan,
        health=in_order(message.health, names) if message.health else {},
        targets=in_order(message.targets, names),
    )


def economics_to_wire(economics: Economics) -> pb.Economics:
    """The message for a target's explanation."""
    return pb.Economics(**asdict(economics))


def economics_from_wire(message: pb.Economics, names: Sequence[str]) -> Economics:
    """The inverse of `economics_to_wire`."""
    prices, given_up = (dict(sorted(each.items())) for each in (message.limit_prices, message.given_up))
    return Economics(in_order(message.targets, names), prices, given_up, message.cost_now, message.cost_at_target)


def in_order(values: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """A message's map as a dict in the order of `names`."""
    return {name: values[name] for name in names if name in values}


def _put(field: str, given: Trajectories, numbers: Any, previews: Any) -> None:
    try:
        items = given.items()
    except AttributeError:
        raise not_a_mapping(field, given) from None
    for key, value in items:
        name = key if type(key) is str and key.isprintable() else _sendable(key)
        if type(value) is float:
            numbers[name] = value
        elif previews is not None and is_preview(value):
            previews[name].values.extend(preview(f"{field}.{name}", value))
        else:
            numbers[name] = number(f"{field}.{name}", value)


def _put_courses(field: str, given: Trajectories, courses: Any) -> None:
    if not hasattr(given, "items"):
        raise not_a_mapping(field, given)
    for key, value in given.items():
        where = f"{field}.{(name := _sendable(key))}"
        values = () if value is None else preview(where, value) if is_preview(value) else (number(where, value),)
        courses[name].values.extend(values)


def _courses(field: str, courses: Mapping[str, Any]) -> Trajectories:
    if len(courses) > 4 * limits.SIGNALS:
        raise InputError(f"{field}: has more than the limit of {4 * limits.SIGNALS} entries")
    lists = {name: courses[name].values for name in courses}
    return {
        name: preview(f"{field}.{name:.400}", each) if len(each) > 1 else next(iter(each), None)
        for name, each in lists.items()
    }


def _sendable(name: object) -> str:
    """A name as text that a message can carry. No signal has one that needs the change."""
    return str(name) if str(name).isprintable() else repr(name)


def _joined(field: str, numbers: Mapping[str, float], previews: Mapping[str, Any]) -> Trajectories:
    if not previews:
        return numbers
    if len(numbers) + len(previews) > limits.SIGNALS:
        raise InputError(f"{field}: has more than the limit of {limits.SIGNALS} signals")
    for name in previews:
        if name in numbers:
            raise InputError(f"{field}.{name[: limits.NAME_LENGTH]}: is given both as a value and as a preview")
    return {**numbers, **{name: preview(f"{field}.{name:.200}", previews[name].values) for name in previews}}
