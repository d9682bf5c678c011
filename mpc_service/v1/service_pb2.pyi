import datetime

from google.protobuf import empty_pb2 as _empty_pb2
from google.protobuf import field_mask_pb2 as _field_mask_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from mpc_service.v1 import spec_pb2 as _spec_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Mode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    MODE_UNSPECIFIED: _ClassVar[Mode]
    AUTO: _ClassVar[Mode]
    MANUAL: _ClassVar[Mode]
MODE_UNSPECIFIED: Mode
AUTO: Mode
MANUAL: Mode

class Caller(_message.Message):
    __slots__ = ("name", "roles", "server_release", "on_demand")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    SERVER_RELEASE_FIELD_NUMBER: _ClassVar[int]
    ON_DEMAND_FIELD_NUMBER: _ClassVar[int]
    name: str
    roles: _containers.RepeatedScalarFieldContainer[str]
    server_release: str
    on_demand: bool
    def __init__(self, name: _Optional[str] = ..., roles: _Optional[_Iterable[str]] = ..., server_release: _Optional[str] = ..., on_demand: _Optional[bool] = ...) -> None: ...

class Controller(_message.Message):
    __slots__ = ("name", "spec", "etag", "revision", "sequence", "mode", "last_move", "last_step_time", "stale", "setpoints", "damage")
    class SetpointsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    ETAG_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    LAST_MOVE_FIELD_NUMBER: _ClassVar[int]
    LAST_STEP_TIME_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    SETPOINTS_FIELD_NUMBER: _ClassVar[int]
    DAMAGE_FIELD_NUMBER: _ClassVar[int]
    name: str
    spec: _spec_pb2.Spec
    etag: str
    revision: int
    sequence: int
    mode: Mode
    last_move: Move
    last_step_time: _timestamp_pb2.Timestamp
    stale: bool
    setpoints: _containers.ScalarMap[str, float]
    damage: str
    def __init__(self, name: _Optional[str] = ..., spec: _Optional[_Union[_spec_pb2.Spec, _Mapping]] = ..., etag: _Optional[str] = ..., revision: _Optional[int] = ..., sequence: _Optional[int] = ..., mode: _Optional[_Union[Mode, str]] = ..., last_move: _Optional[_Union[Move, _Mapping]] = ..., last_step_time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., stale: _Optional[bool] = ..., setpoints: _Optional[_Mapping[str, float]] = ..., damage: _Optional[str] = ...) -> None: ...

class Revision(_message.Message):
    __slots__ = ("number", "spec", "changes", "time", "etag", "review", "author", "economics")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    ETAG_FIELD_NUMBER: _ClassVar[int]
    REVIEW_FIELD_NUMBER: _ClassVar[int]
    AUTHOR_FIELD_NUMBER: _ClassVar[int]
    ECONOMICS_FIELD_NUMBER: _ClassVar[int]
    number: int
    spec: _spec_pb2.Spec
    changes: _containers.RepeatedScalarFieldContainer[str]
    time: _timestamp_pb2.Timestamp
    etag: str
    review: Review
    author: str
    economics: Economics
    def __init__(self, number: _Optional[int] = ..., spec: _Optional[_Union[_spec_pb2.Spec, _Mapping]] = ..., changes: _Optional[_Iterable[str]] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., etag: _Optional[str] = ..., review: _Optional[_Union[Review, _Mapping]] = ..., author: _Optional[str] = ..., economics: _Optional[_Union[Economics, _Mapping]] = ...) -> None: ...

class Review(_message.Message):
    __slots__ = ("passed", "findings", "figures", "margins", "disk_margin")
    class FiguresEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    PASSED_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    MARGINS_FIELD_NUMBER: _ClassVar[int]
    DISK_MARGIN_FIELD_NUMBER: _ClassVar[int]
    passed: bool
    findings: _containers.RepeatedCompositeFieldContainer[Finding]
    figures: _containers.ScalarMap[str, float]
    margins: _containers.RepeatedCompositeFieldContainer[Margin]
    disk_margin: float
    def __init__(self, passed: _Optional[bool] = ..., findings: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ..., figures: _Optional[_Mapping[str, float]] = ..., margins: _Optional[_Iterable[_Union[Margin, _Mapping]]] = ..., disk_margin: _Optional[float] = ...) -> None: ...

class Margin(_message.Message):
    __slots__ = ("input", "lowest_gain", "highest_gain", "delay", "noise")
    INPUT_FIELD_NUMBER: _ClassVar[int]
    LOWEST_GAIN_FIELD_NUMBER: _ClassVar[int]
    HIGHEST_GAIN_FIELD_NUMBER: _ClassVar[int]
    DELAY_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    input: str
    lowest_gain: float
    highest_gain: float
    delay: float
    noise: float
    def __init__(self, input: _Optional[str] = ..., lowest_gain: _Optional[float] = ..., highest_gain: _Optional[float] = ..., delay: _Optional[float] = ..., noise: _Optional[float] = ...) -> None: ...

class Finding(_message.Message):
    __slots__ = ("check", "severity", "message", "remedy")
    CHECK_FIELD_NUMBER: _ClassVar[int]
    SEVERITY_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    REMEDY_FIELD_NUMBER: _ClassVar[int]
    check: str
    severity: str
    message: str
    remedy: str
    def __init__(self, check: _Optional[str] = ..., severity: _Optional[str] = ..., message: _Optional[str] = ..., remedy: _Optional[str] = ...) -> None: ...

class StepRequest(_message.Message):
    __slots__ = ("name", "sequence", "measurements", "setpoints", "disturbances", "applied", "setpoint_previews", "disturbance_previews", "plan", "allow_gap", "request_id", "out_of_service", "measured_ago", "advisory", "limits", "prices", "trial")
    class MeasurementsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class SetpointsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class DisturbancesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class AppliedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class SetpointPreviewsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    class DisturbancePreviewsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    class MeasuredAgoEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class LimitsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    class PricesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    MEASUREMENTS_FIELD_NUMBER: _ClassVar[int]
    SETPOINTS_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCES_FIELD_NUMBER: _ClassVar[int]
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_PREVIEWS_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCE_PREVIEWS_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    ALLOW_GAP_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    OUT_OF_SERVICE_FIELD_NUMBER: _ClassVar[int]
    MEASURED_AGO_FIELD_NUMBER: _ClassVar[int]
    ADVISORY_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    name: str
    sequence: int
    measurements: _containers.ScalarMap[str, float]
    setpoints: _containers.ScalarMap[str, float]
    disturbances: _containers.ScalarMap[str, float]
    applied: _containers.ScalarMap[str, float]
    setpoint_previews: _containers.MessageMap[str, _spec_pb2.Values]
    disturbance_previews: _containers.MessageMap[str, _spec_pb2.Values]
    plan: bool
    allow_gap: bool
    request_id: str
    out_of_service: _containers.RepeatedScalarFieldContainer[str]
    measured_ago: _containers.ScalarMap[str, float]
    advisory: bool
    limits: _containers.MessageMap[str, _spec_pb2.Values]
    prices: _containers.MessageMap[str, _spec_pb2.Values]
    trial: bool
    def __init__(self, name: _Optional[str] = ..., sequence: _Optional[int] = ..., measurements: _Optional[_Mapping[str, float]] = ..., setpoints: _Optional[_Mapping[str, float]] = ..., disturbances: _Optional[_Mapping[str, float]] = ..., applied: _Optional[_Mapping[str, float]] = ..., setpoint_previews: _Optional[_Mapping[str, _spec_pb2.Values]] = ..., disturbance_previews: _Optional[_Mapping[str, _spec_pb2.Values]] = ..., plan: _Optional[bool] = ..., allow_gap: _Optional[bool] = ..., request_id: _Optional[str] = ..., out_of_service: _Optional[_Iterable[str]] = ..., measured_ago: _Optional[_Mapping[str, float]] = ..., advisory: _Optional[bool] = ..., limits: _Optional[_Mapping[str, _spec_pb2.Values]] = ..., prices: _Optional[_Mapping[str, _spec_pb2.Values]] = ..., trial: _Optional[bool] = ...) -> None: ...

class Move(_message.Message):
    __slots__ = ("inputs", "status", "estimates", "standard_deviations", "active_limits", "sequence", "revision", "plan", "warnings", "design", "health", "targets")
    class Status(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        STATUS_UNSPECIFIED: _ClassVar[Move.Status]
        OPTIMAL: _ClassVar[Move.Status]
        RELAXED: _ClassVar[Move.Status]
        DEGRADED: _ClassVar[Move.Status]
        FALLBACK: _ClassVar[Move.Status]
        MANUAL: _ClassVar[Move.Status]
    STATUS_UNSPECIFIED: Move.Status
    OPTIMAL: Move.Status
    RELAXED: Move.Status
    DEGRADED: Move.Status
    FALLBACK: Move.Status
    MANUAL: Move.Status
    class InputsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class EstimatesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class StandardDeviationsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class HealthEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    class TargetsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    INPUTS_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    STANDARD_DEVIATIONS_FIELD_NUMBER: _ClassVar[int]
    ACTIVE_LIMITS_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    HEALTH_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    inputs: _containers.ScalarMap[str, float]
    status: Move.Status
    estimates: _containers.ScalarMap[str, float]
    standard_deviations: _containers.ScalarMap[str, float]
    active_limits: _containers.RepeatedScalarFieldContainer[str]
    sequence: int
    revision: int
    plan: Plan
    warnings: _containers.RepeatedScalarFieldContainer[str]
    design: str
    health: _containers.ScalarMap[str, str]
    targets: _containers.ScalarMap[str, float]
    def __init__(self, inputs: _Optional[_Mapping[str, float]] = ..., status: _Optional[_Union[Move.Status, str]] = ..., estimates: _Optional[_Mapping[str, float]] = ..., standard_deviations: _Optional[_Mapping[str, float]] = ..., active_limits: _Optional[_Iterable[str]] = ..., sequence: _Optional[int] = ..., revision: _Optional[int] = ..., plan: _Optional[_Union[Plan, _Mapping]] = ..., warnings: _Optional[_Iterable[str]] = ..., design: _Optional[str] = ..., health: _Optional[_Mapping[str, str]] = ..., targets: _Optional[_Mapping[str, float]] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("inputs", "outputs", "economics", "lowest", "highest")
    class InputsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    class OutputsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    class LowestEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    class HighestEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Values, _Mapping]] = ...) -> None: ...
    INPUTS_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    ECONOMICS_FIELD_NUMBER: _ClassVar[int]
    LOWEST_FIELD_NUMBER: _ClassVar[int]
    HIGHEST_FIELD_NUMBER: _ClassVar[int]
    inputs: _containers.MessageMap[str, _spec_pb2.Values]
    outputs: _containers.MessageMap[str, _spec_pb2.Values]
    economics: Economics
    lowest: _containers.MessageMap[str, _spec_pb2.Values]
    highest: _containers.MessageMap[str, _spec_pb2.Values]
    def __init__(self, inputs: _Optional[_Mapping[str, _spec_pb2.Values]] = ..., outputs: _Optional[_Mapping[str, _spec_pb2.Values]] = ..., economics: _Optional[_Union[Economics, _Mapping]] = ..., lowest: _Optional[_Mapping[str, _spec_pb2.Values]] = ..., highest: _Optional[_Mapping[str, _spec_pb2.Values]] = ...) -> None: ...

class Economics(_message.Message):
    __slots__ = ("targets", "limit_prices", "given_up", "cost_now", "cost_at_target")
    class TargetsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class LimitPricesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class GivenUpEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    LIMIT_PRICES_FIELD_NUMBER: _ClassVar[int]
    GIVEN_UP_FIELD_NUMBER: _ClassVar[int]
    COST_NOW_FIELD_NUMBER: _ClassVar[int]
    COST_AT_TARGET_FIELD_NUMBER: _ClassVar[int]
    targets: _containers.ScalarMap[str, float]
    limit_prices: _containers.ScalarMap[str, float]
    given_up: _containers.ScalarMap[str, float]
    cost_now: float
    cost_at_target: float
    def __init__(self, targets: _Optional[_Mapping[str, float]] = ..., limit_prices: _Optional[_Mapping[str, float]] = ..., given_up: _Optional[_Mapping[str, float]] = ..., cost_now: _Optional[float] = ..., cost_at_target: _Optional[float] = ...) -> None: ...

class StepResult(_message.Message):
    __slots__ = ("move", "failure")
    MOVE_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    move: Move
    failure: Failure
    def __init__(self, move: _Optional[_Union[Move, _Mapping]] = ..., failure: _Optional[_Union[Failure, _Mapping]] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("code", "reason", "message")
    CODE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    code: int
    reason: str
    message: str
    def __init__(self, code: _Optional[int] = ..., reason: _Optional[str] = ..., message: _Optional[str] = ...) -> None: ...

class Record(_message.Message):
    __slots__ = ("time", "measurements", "setpoints", "disturbances", "applied", "move", "measured_ago", "limits", "prices", "advisory")
    class MeasurementsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class SetpointsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class DisturbancesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class AppliedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class MeasuredAgoEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class LimitsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class PricesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    TIME_FIELD_NUMBER: _ClassVar[int]
    MEASUREMENTS_FIELD_NUMBER: _ClassVar[int]
    SETPOINTS_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCES_FIELD_NUMBER: _ClassVar[int]
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    MOVE_FIELD_NUMBER: _ClassVar[int]
    MEASURED_AGO_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    ADVISORY_FIELD_NUMBER: _ClassVar[int]
    time: _timestamp_pb2.Timestamp
    measurements: _containers.ScalarMap[str, float]
    setpoints: _containers.ScalarMap[str, float]
    disturbances: _containers.ScalarMap[str, float]
    applied: _containers.ScalarMap[str, float]
    move: Move
    measured_ago: _containers.ScalarMap[str, float]
    limits: _containers.ScalarMap[str, float]
    prices: _containers.ScalarMap[str, float]
    advisory: bool
    def __init__(self, time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., measurements: _Optional[_Mapping[str, float]] = ..., setpoints: _Optional[_Mapping[str, float]] = ..., disturbances: _Optional[_Mapping[str, float]] = ..., applied: _Optional[_Mapping[str, float]] = ..., move: _Optional[_Union[Move, _Mapping]] = ..., measured_ago: _Optional[_Mapping[str, float]] = ..., limits: _Optional[_Mapping[str, float]] = ..., prices: _Optional[_Mapping[str, float]] = ..., advisory: _Optional[bool] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("step", "revision")
    STEP_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    step: Record
    revision: Revision
    def __init__(self, step: _Optional[_Union[Record, _Mapping]] = ..., revision: _Optional[_Union[Revision, _Mapping]] = ...) -> None: ...

class Snapshot(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...

class CreateControllerRequest(_message.Message):
    __slots__ = ("name", "spec", "snapshot", "request_id")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    SNAPSHOT_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    name: str
    spec: _spec_pb2.Spec
    snapshot: Snapshot
    request_id: str
    def __init__(self, name: _Optional[str] = ..., spec: _Optional[_Union[_spec_pb2.Spec, _Mapping]] = ..., snapshot: _Optional[_Union[Snapshot, _Mapping]] = ..., request_id: _Optional[str] = ...) -> None: ...

class GetControllerRequest(_message.Message):
    __slots__ = ("name", "plan")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    name: str
    plan: bool
    def __init__(self, name: _Optional[str] = ..., plan: _Optional[bool] = ...) -> None: ...

class ListControllersRequest(_message.Message):
    __slots__ = ("page_size", "page_token")
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListControllersResponse(_message.Message):
    __slots__ = ("controllers", "next_page_token")
    CONTROLLERS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    controllers: _containers.RepeatedCompositeFieldContainer[Controller]
    next_page_token: str
    def __init__(self, controllers: _Optional[_Iterable[_Union[Controller, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class UpdateControllerRequest(_message.Message):
    __slots__ = ("controller", "update_mask", "validate_only", "request_id", "force", "update_paths")
    CONTROLLER_FIELD_NUMBER: _ClassVar[int]
    UPDATE_MASK_FIELD_NUMBER: _ClassVar[int]
    VALIDATE_ONLY_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    FORCE_FIELD_NUMBER: _ClassVar[int]
    UPDATE_PATHS_FIELD_NUMBER: _ClassVar[int]
    controller: Controller
    update_mask: _field_mask_pb2.FieldMask
    validate_only: bool
    request_id: str
    force: bool
    update_paths: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, controller: _Optional[_Union[Controller, _Mapping]] = ..., update_mask: _Optional[_Union[_field_mask_pb2.FieldMask, _Mapping]] = ..., validate_only: _Optional[bool] = ..., request_id: _Optional[str] = ..., force: _Optional[bool] = ..., update_paths: _Optional[_Iterable[str]] = ...) -> None: ...

class RollbackControllerRequest(_message.Message):
    __slots__ = ("name", "revision", "etag", "validate_only", "request_id", "force")
    NAME_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    ETAG_FIELD_NUMBER: _ClassVar[int]
    VALIDATE_ONLY_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    FORCE_FIELD_NUMBER: _ClassVar[int]
    name: str
    revision: int
    etag: str
    validate_only: bool
    request_id: str
    force: bool
    def __init__(self, name: _Optional[str] = ..., revision: _Optional[int] = ..., etag: _Optional[str] = ..., validate_only: _Optional[bool] = ..., request_id: _Optional[str] = ..., force: _Optional[bool] = ...) -> None: ...

class ReviewControllerRequest(_message.Message):
    __slots__ = ("name", "spec", "against")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    AGAINST_FIELD_NUMBER: _ClassVar[int]
    name: str
    spec: _spec_pb2.Spec
    against: _containers.RepeatedCompositeFieldContainer[_spec_pb2.Spec]
    def __init__(self, name: _Optional[str] = ..., spec: _Optional[_Union[_spec_pb2.Spec, _Mapping]] = ..., against: _Optional[_Iterable[_Union[_spec_pb2.Spec, _Mapping]]] = ...) -> None: ...

class DeleteControllerRequest(_message.Message):
    __slots__ = ("name", "request_id")
    NAME_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    name: str
    request_id: str
    def __init__(self, name: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class SetModeRequest(_message.Message):
    __slots__ = ("name", "mode", "request_id")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    name: str
    mode: Mode
    request_id: str
    def __init__(self, name: _Optional[str] = ..., mode: _Optional[_Union[Mode, str]] = ..., request_id: _Optional[str] = ...) -> None: ...

class SetSetpointsRequest(_message.Message):
    __slots__ = ("name", "setpoints", "request_id")
    class SetpointsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    SETPOINTS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    name: str
    setpoints: _containers.ScalarMap[str, float]
    request_id: str
    def __init__(self, name: _Optional[str] = ..., setpoints: _Optional[_Mapping[str, float]] = ..., request_id: _Optional[str] = ...) -> None: ...

class SnapshotControllerRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class BatchStepRequest(_message.Message):
    __slots__ = ("requests",)
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    requests: _containers.RepeatedCompositeFieldContainer[StepRequest]
    def __init__(self, requests: _Optional[_Iterable[_Union[StepRequest, _Mapping]]] = ...) -> None: ...

class BatchStepResponse(_message.Message):
    __slots__ = ("results",)
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[StepResult]
    def __init__(self, results: _Optional[_Iterable[_Union[StepResult, _Mapping]]] = ...) -> None: ...

class WatchControllerRequest(_message.Message):
    __slots__ = ("name", "after_sequence", "after_revision")
    NAME_FIELD_NUMBER: _ClassVar[int]
    AFTER_SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    AFTER_REVISION_FIELD_NUMBER: _ClassVar[int]
    name: str
    after_sequence: int
    after_revision: int
    def __init__(self, name: _Optional[str] = ..., after_sequence: _Optional[int] = ..., after_revision: _Optional[int] = ...) -> None: ...

class ListHistoryRequest(_message.Message):
    __slots__ = ("name", "page_size", "page_token", "after_sequence")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    AFTER_SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    name: str
    page_size: int
    page_token: str
    after_sequence: int
    def __init__(self, name: _Optional[str] = ..., page_size: _Optional[int] = ..., page_token: _Optional[str] = ..., after_sequence: _Optional[int] = ...) -> None: ...

class ListHistoryResponse(_message.Message):
    __slots__ = ("records", "next_page_token")
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    records: _containers.RepeatedCompositeFieldContainer[Record]
    next_page_token: str
    def __init__(self, records: _Optional[_Iterable[_Union[Record, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class ListRevisionsRequest(_message.Message):
    __slots__ = ("name", "page_size", "page_token")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    name: str
    page_size: int
    page_token: str
    def __init__(self, name: _Optional[str] = ..., page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListRevisionsResponse(_message.Message):
    __slots__ = ("revisions", "next_page_token")
    REVISIONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    revisions: _containers.RepeatedCompositeFieldContainer[Revision]
    next_page_token: str
    def __init__(self, revisions: _Optional[_Iterable[_Union[Revision, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...
