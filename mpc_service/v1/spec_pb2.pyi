from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Spec(_message.Message):
    __slots__ = ("version", "name", "description", "sample_time", "inputs", "outputs", "disturbances", "model", "controller", "estimator")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_TIME_FIELD_NUMBER: _ClassVar[int]
    INPUTS_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCES_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    CONTROLLER_FIELD_NUMBER: _ClassVar[int]
    ESTIMATOR_FIELD_NUMBER: _ClassVar[int]
    version: int
    name: str
    description: str
    sample_time: float
    inputs: _containers.RepeatedCompositeFieldContainer[Input]
    outputs: _containers.RepeatedCompositeFieldContainer[Output]
    disturbances: _containers.RepeatedCompositeFieldContainer[Disturbance]
    model: Model
    controller: ControlLaw
    estimator: Estimator
    def __init__(self, version: _Optional[int] = ..., name: _Optional[str] = ..., description: _Optional[str] = ..., sample_time: _Optional[float] = ..., inputs: _Optional[_Iterable[_Union[Input, _Mapping]]] = ..., outputs: _Optional[_Iterable[_Union[Output, _Mapping]]] = ..., disturbances: _Optional[_Iterable[_Union[Disturbance, _Mapping]]] = ..., model: _Optional[_Union[Model, _Mapping]] = ..., controller: _Optional[_Union[ControlLaw, _Mapping]] = ..., estimator: _Optional[_Union[Estimator, _Mapping]] = ...) -> None: ...

class Input(_message.Message):
    __slots__ = ("name", "unit", "nominal", "scale", "min", "max", "max_rate", "move_weight", "target_weight", "price", "ideal", "in_service", "critical", "valid_min", "valid_max", "max_jump", "deadband")
    NAME_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    NOMINAL_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    MAX_RATE_FIELD_NUMBER: _ClassVar[int]
    MOVE_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    TARGET_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    IDEAL_FIELD_NUMBER: _ClassVar[int]
    IN_SERVICE_FIELD_NUMBER: _ClassVar[int]
    CRITICAL_FIELD_NUMBER: _ClassVar[int]
    VALID_MIN_FIELD_NUMBER: _ClassVar[int]
    VALID_MAX_FIELD_NUMBER: _ClassVar[int]
    MAX_JUMP_FIELD_NUMBER: _ClassVar[int]
    DEADBAND_FIELD_NUMBER: _ClassVar[int]
    name: str
    unit: str
    nominal: float
    scale: float
    min: float
    max: float
    max_rate: float
    move_weight: float
    target_weight: float
    price: float
    ideal: float
    in_service: bool
    critical: bool
    valid_min: float
    valid_max: float
    max_jump: float
    deadband: float
    def __init__(self, name: _Optional[str] = ..., unit: _Optional[str] = ..., nominal: _Optional[float] = ..., scale: _Optional[float] = ..., min: _Optional[float] = ..., max: _Optional[float] = ..., max_rate: _Optional[float] = ..., move_weight: _Optional[float] = ..., target_weight: _Optional[float] = ..., price: _Optional[float] = ..., ideal: _Optional[float] = ..., in_service: _Optional[bool] = ..., critical: _Optional[bool] = ..., valid_min: _Optional[float] = ..., valid_max: _Optional[float] = ..., max_jump: _Optional[float] = ..., deadband: _Optional[float] = ...) -> None: ...

class Output(_message.Message):
    __slots__ = ("name", "unit", "nominal", "scale", "min", "max", "band", "weight", "limit_weight", "measured", "price", "limit_priority", "setpoint_priority", "terminal_price", "in_service", "critical", "valid_min", "valid_max", "max_jump", "frozen_after", "interval")
    NAME_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    NOMINAL_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    BAND_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    LIMIT_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    MEASURED_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    LIMIT_PRIORITY_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_PRIORITY_FIELD_NUMBER: _ClassVar[int]
    TERMINAL_PRICE_FIELD_NUMBER: _ClassVar[int]
    IN_SERVICE_FIELD_NUMBER: _ClassVar[int]
    CRITICAL_FIELD_NUMBER: _ClassVar[int]
    VALID_MIN_FIELD_NUMBER: _ClassVar[int]
    VALID_MAX_FIELD_NUMBER: _ClassVar[int]
    MAX_JUMP_FIELD_NUMBER: _ClassVar[int]
    FROZEN_AFTER_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_FIELD_NUMBER: _ClassVar[int]
    name: str
    unit: str
    nominal: float
    scale: float
    min: float
    max: float
    band: float
    weight: float
    limit_weight: float
    measured: bool
    price: float
    limit_priority: int
    setpoint_priority: int
    terminal_price: float
    in_service: bool
    critical: bool
    valid_min: float
    valid_max: float
    max_jump: float
    frozen_after: float
    interval: float
    def __init__(self, name: _Optional[str] = ..., unit: _Optional[str] = ..., nominal: _Optional[float] = ..., scale: _Optional[float] = ..., min: _Optional[float] = ..., max: _Optional[float] = ..., band: _Optional[float] = ..., weight: _Optional[float] = ..., limit_weight: _Optional[float] = ..., measured: _Optional[bool] = ..., price: _Optional[float] = ..., limit_priority: _Optional[int] = ..., setpoint_priority: _Optional[int] = ..., terminal_price: _Optional[float] = ..., in_service: _Optional[bool] = ..., critical: _Optional[bool] = ..., valid_min: _Optional[float] = ..., valid_max: _Optional[float] = ..., max_jump: _Optional[float] = ..., frozen_after: _Optional[float] = ..., interval: _Optional[float] = ...) -> None: ...

class Disturbance(_message.Message):
    __slots__ = ("name", "unit", "nominal", "scale", "measured", "in_service", "critical", "valid_min", "valid_max", "max_jump", "frozen_after", "min", "max")
    NAME_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    NOMINAL_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    MEASURED_FIELD_NUMBER: _ClassVar[int]
    IN_SERVICE_FIELD_NUMBER: _ClassVar[int]
    CRITICAL_FIELD_NUMBER: _ClassVar[int]
    VALID_MIN_FIELD_NUMBER: _ClassVar[int]
    VALID_MAX_FIELD_NUMBER: _ClassVar[int]
    MAX_JUMP_FIELD_NUMBER: _ClassVar[int]
    FROZEN_AFTER_FIELD_NUMBER: _ClassVar[int]
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    name: str
    unit: str
    nominal: float
    scale: float
    measured: bool
    in_service: bool
    critical: bool
    valid_min: float
    valid_max: float
    max_jump: float
    frozen_after: float
    min: float
    max: float
    def __init__(self, name: _Optional[str] = ..., unit: _Optional[str] = ..., nominal: _Optional[float] = ..., scale: _Optional[float] = ..., measured: _Optional[bool] = ..., in_service: _Optional[bool] = ..., critical: _Optional[bool] = ..., valid_min: _Optional[float] = ..., valid_max: _Optional[float] = ..., max_jump: _Optional[float] = ..., frozen_after: _Optional[float] = ..., min: _Optional[float] = ..., max: _Optional[float] = ...) -> None: ...

class Values(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, values: _Optional[_Iterable[float]] = ...) -> None: ...

class Model(_message.Message):
    __slots__ = ("kind", "time", "A", "B", "C", "D", "entries", "linear", "network", "parameters", "let", "states", "algebraic", "outputs", "integration_tolerance", "input_names", "output_names", "sample_time")
    class ParametersEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class LetEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    class OutputsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    KIND_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    A_FIELD_NUMBER: _ClassVar[int]
    B_FIELD_NUMBER: _ClassVar[int]
    C_FIELD_NUMBER: _ClassVar[int]
    D_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    LINEAR_FIELD_NUMBER: _ClassVar[int]
    NETWORK_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    LET_FIELD_NUMBER: _ClassVar[int]
    STATES_FIELD_NUMBER: _ClassVar[int]
    ALGEBRAIC_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    INTEGRATION_TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    INPUT_NAMES_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_NAMES_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_TIME_FIELD_NUMBER: _ClassVar[int]
    kind: str
    time: str
    A: _containers.RepeatedCompositeFieldContainer[Values]
    B: _containers.RepeatedCompositeFieldContainer[Values]
    C: _containers.RepeatedCompositeFieldContainer[Values]
    D: _containers.RepeatedCompositeFieldContainer[Values]
    entries: _containers.RepeatedCompositeFieldContainer[Entry]
    linear: Model
    network: Network
    parameters: _containers.ScalarMap[str, float]
    let: _containers.ScalarMap[str, str]
    states: _containers.RepeatedCompositeFieldContainer[State]
    algebraic: _containers.RepeatedCompositeFieldContainer[Algebraic]
    outputs: _containers.ScalarMap[str, str]
    integration_tolerance: float
    input_names: _containers.RepeatedScalarFieldContainer[str]
    output_names: _containers.RepeatedScalarFieldContainer[str]
    sample_time: float
    def __init__(self, kind: _Optional[str] = ..., time: _Optional[str] = ..., A: _Optional[_Iterable[_Union[Values, _Mapping]]] = ..., B: _Optional[_Iterable[_Union[Values, _Mapping]]] = ..., C: _Optional[_Iterable[_Union[Values, _Mapping]]] = ..., D: _Optional[_Iterable[_Union[Values, _Mapping]]] = ..., entries: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ..., linear: _Optional[_Union[Model, _Mapping]] = ..., network: _Optional[_Union[Network, _Mapping]] = ..., parameters: _Optional[_Mapping[str, float]] = ..., let: _Optional[_Mapping[str, str]] = ..., states: _Optional[_Iterable[_Union[State, _Mapping]]] = ..., algebraic: _Optional[_Iterable[_Union[Algebraic, _Mapping]]] = ..., outputs: _Optional[_Mapping[str, str]] = ..., integration_tolerance: _Optional[float] = ..., input_names: _Optional[_Iterable[str]] = ..., output_names: _Optional[_Iterable[str]] = ..., sample_time: _Optional[float] = ...) -> None: ...

class State(_message.Message):
    __slots__ = ("name", "nominal", "derivative", "next", "scale", "min", "max", "noise", "uncertainty")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NOMINAL_FIELD_NUMBER: _ClassVar[int]
    DERIVATIVE_FIELD_NUMBER: _ClassVar[int]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    UNCERTAINTY_FIELD_NUMBER: _ClassVar[int]
    name: str
    nominal: float
    derivative: str
    next: str
    scale: float
    min: float
    max: float
    noise: float
    uncertainty: float
    def __init__(self, name: _Optional[str] = ..., nominal: _Optional[float] = ..., derivative: _Optional[str] = ..., next: _Optional[str] = ..., scale: _Optional[float] = ..., min: _Optional[float] = ..., max: _Optional[float] = ..., noise: _Optional[float] = ..., uncertainty: _Optional[float] = ...) -> None: ...

class Algebraic(_message.Message):
    __slots__ = ("name", "nominal", "residual", "scale")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NOMINAL_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    name: str
    nominal: float
    residual: str
    scale: float
    def __init__(self, name: _Optional[str] = ..., nominal: _Optional[float] = ..., residual: _Optional[str] = ..., scale: _Optional[float] = ...) -> None: ...

class Network(_message.Message):
    __slots__ = ("outputs", "inputs", "layers", "input_min", "input_max", "gain_limit")
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    INPUTS_FIELD_NUMBER: _ClassVar[int]
    LAYERS_FIELD_NUMBER: _ClassVar[int]
    INPUT_MIN_FIELD_NUMBER: _ClassVar[int]
    INPUT_MAX_FIELD_NUMBER: _ClassVar[int]
    GAIN_LIMIT_FIELD_NUMBER: _ClassVar[int]
    outputs: _containers.RepeatedScalarFieldContainer[str]
    inputs: str
    layers: _containers.RepeatedCompositeFieldContainer[Layer]
    input_min: _containers.RepeatedScalarFieldContainer[float]
    input_max: _containers.RepeatedScalarFieldContainer[float]
    gain_limit: float
    def __init__(self, outputs: _Optional[_Iterable[str]] = ..., inputs: _Optional[str] = ..., layers: _Optional[_Iterable[_Union[Layer, _Mapping]]] = ..., input_min: _Optional[_Iterable[float]] = ..., input_max: _Optional[_Iterable[float]] = ..., gain_limit: _Optional[float] = ...) -> None: ...

class Layer(_message.Message):
    __slots__ = ("weights", "biases")
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    BIASES_FIELD_NUMBER: _ClassVar[int]
    weights: _containers.RepeatedCompositeFieldContainer[Values]
    biases: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, weights: _Optional[_Iterable[_Union[Values, _Mapping]]] = ..., biases: _Optional[_Iterable[float]] = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("output", "input", "num", "den", "delay")
    OUTPUT_FIELD_NUMBER: _ClassVar[int]
    INPUT_FIELD_NUMBER: _ClassVar[int]
    NUM_FIELD_NUMBER: _ClassVar[int]
    DEN_FIELD_NUMBER: _ClassVar[int]
    DELAY_FIELD_NUMBER: _ClassVar[int]
    output: str
    input: str
    num: _containers.RepeatedScalarFieldContainer[float]
    den: _containers.RepeatedScalarFieldContainer[float]
    delay: float
    def __init__(self, output: _Optional[str] = ..., input: _Optional[str] = ..., num: _Optional[_Iterable[float]] = ..., den: _Optional[_Iterable[float]] = ..., delay: _Optional[float] = ...) -> None: ...

class ControlLaw(_message.Message):
    __slots__ = ("kind", "prediction_horizon", "control_horizon", "blocking", "solver", "time_limit", "loops", "feedforward", "signal", "use_setpoint", "hysteresis", "designs", "surface_poles", "alpha", "beta", "boundary_layer", "terminal_cost", "approach_time", "max_iterations", "tolerance", "economics", "economic_weight", "uncertain")
    class UncertainEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Values
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Values, _Mapping]] = ...) -> None: ...
    KIND_FIELD_NUMBER: _ClassVar[int]
    PREDICTION_HORIZON_FIELD_NUMBER: _ClassVar[int]
    CONTROL_HORIZON_FIELD_NUMBER: _ClassVar[int]
    BLOCKING_FIELD_NUMBER: _ClassVar[int]
    SOLVER_FIELD_NUMBER: _ClassVar[int]
    TIME_LIMIT_FIELD_NUMBER: _ClassVar[int]
    LOOPS_FIELD_NUMBER: _ClassVar[int]
    FEEDFORWARD_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    USE_SETPOINT_FIELD_NUMBER: _ClassVar[int]
    HYSTERESIS_FIELD_NUMBER: _ClassVar[int]
    DESIGNS_FIELD_NUMBER: _ClassVar[int]
    SURFACE_POLES_FIELD_NUMBER: _ClassVar[int]
    ALPHA_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    BOUNDARY_LAYER_FIELD_NUMBER: _ClassVar[int]
    TERMINAL_COST_FIELD_NUMBER: _ClassVar[int]
    APPROACH_TIME_FIELD_NUMBER: _ClassVar[int]
    MAX_ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    ECONOMICS_FIELD_NUMBER: _ClassVar[int]
    ECONOMIC_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    UNCERTAIN_FIELD_NUMBER: _ClassVar[int]
    kind: str
    prediction_horizon: int
    control_horizon: int
    blocking: _containers.RepeatedScalarFieldContainer[int]
    solver: str
    time_limit: float
    loops: _containers.RepeatedCompositeFieldContainer[Loop]
    feedforward: _containers.RepeatedCompositeFieldContainer[Feedforward]
    signal: str
    use_setpoint: bool
    hysteresis: float
    designs: _containers.RepeatedCompositeFieldContainer[ScheduledDesign]
    surface_poles: _containers.RepeatedScalarFieldContainer[float]
    alpha: float
    beta: float
    boundary_layer: float
    terminal_cost: str
    approach_time: float
    max_iterations: int
    tolerance: float
    economics: str
    economic_weight: float
    uncertain: _containers.MessageMap[str, Values]
    def __init__(self, kind: _Optional[str] = ..., prediction_horizon: _Optional[int] = ..., control_horizon: _Optional[int] = ..., blocking: _Optional[_Iterable[int]] = ..., solver: _Optional[str] = ..., time_limit: _Optional[float] = ..., loops: _Optional[_Iterable[_Union[Loop, _Mapping]]] = ..., feedforward: _Optional[_Iterable[_Union[Feedforward, _Mapping]]] = ..., signal: _Optional[str] = ..., use_setpoint: _Optional[bool] = ..., hysteresis: _Optional[float] = ..., designs: _Optional[_Iterable[_Union[ScheduledDesign, _Mapping]]] = ..., surface_poles: _Optional[_Iterable[float]] = ..., alpha: _Optional[float] = ..., beta: _Optional[float] = ..., boundary_layer: _Optional[float] = ..., terminal_cost: _Optional[str] = ..., approach_time: _Optional[float] = ..., max_iterations: _Optional[int] = ..., tolerance: _Optional[float] = ..., economics: _Optional[str] = ..., economic_weight: _Optional[float] = ..., uncertain: _Optional[_Mapping[str, Values]] = ...) -> None: ...

class Loop(_message.Message):
    __slots__ = ("name", "output", "input", "also", "kp", "ki", "kd", "derivative_filter")
    class AlsoEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_FIELD_NUMBER: _ClassVar[int]
    INPUT_FIELD_NUMBER: _ClassVar[int]
    ALSO_FIELD_NUMBER: _ClassVar[int]
    KP_FIELD_NUMBER: _ClassVar[int]
    KI_FIELD_NUMBER: _ClassVar[int]
    KD_FIELD_NUMBER: _ClassVar[int]
    DERIVATIVE_FILTER_FIELD_NUMBER: _ClassVar[int]
    name: str
    output: str
    input: str
    also: _containers.ScalarMap[str, float]
    kp: float
    ki: float
    kd: float
    derivative_filter: float
    def __init__(self, name: _Optional[str] = ..., output: _Optional[str] = ..., input: _Optional[str] = ..., also: _Optional[_Mapping[str, float]] = ..., kp: _Optional[float] = ..., ki: _Optional[float] = ..., kd: _Optional[float] = ..., derivative_filter: _Optional[float] = ...) -> None: ...

class Feedforward(_message.Message):
    __slots__ = ("disturbance", "input", "gain")
    DISTURBANCE_FIELD_NUMBER: _ClassVar[int]
    INPUT_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    disturbance: str
    input: str
    gain: float
    def __init__(self, disturbance: _Optional[str] = ..., input: _Optional[str] = ..., gain: _Optional[float] = ...) -> None: ...

class ScheduledDesign(_message.Message):
    __slots__ = ("name", "up_to", "signals", "model", "controller", "estimator")
    NAME_FIELD_NUMBER: _ClassVar[int]
    UP_TO_FIELD_NUMBER: _ClassVar[int]
    SIGNALS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    CONTROLLER_FIELD_NUMBER: _ClassVar[int]
    ESTIMATOR_FIELD_NUMBER: _ClassVar[int]
    name: str
    up_to: float
    signals: _containers.RepeatedCompositeFieldContainer[Override]
    model: Model
    controller: ControlLaw
    estimator: Estimator
    def __init__(self, name: _Optional[str] = ..., up_to: _Optional[float] = ..., signals: _Optional[_Iterable[_Union[Override, _Mapping]]] = ..., model: _Optional[_Union[Model, _Mapping]] = ..., controller: _Optional[_Union[ControlLaw, _Mapping]] = ..., estimator: _Optional[_Union[Estimator, _Mapping]] = ...) -> None: ...

class Override(_message.Message):
    __slots__ = ("name", "nominal", "weight", "limit_weight", "move_weight", "target_weight")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NOMINAL_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    LIMIT_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    MOVE_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    TARGET_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    name: str
    nominal: float
    weight: float
    limit_weight: float
    move_weight: float
    target_weight: float
    def __init__(self, name: _Optional[str] = ..., nominal: _Optional[float] = ..., weight: _Optional[float] = ..., limit_weight: _Optional[float] = ..., move_weight: _Optional[float] = ..., target_weight: _Optional[float] = ...) -> None: ...

class Estimator(_message.Message):
    __slots__ = ("kind", "disturbance_models", "disturbance_sizes", "sensor_noise", "window")
    class DisturbanceModelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    class DisturbanceSizesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class SensorNoiseEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    KIND_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCE_MODELS_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCE_SIZES_FIELD_NUMBER: _ClassVar[int]
    SENSOR_NOISE_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    kind: str
    disturbance_models: _containers.ScalarMap[str, str]
    disturbance_sizes: _containers.ScalarMap[str, float]
    sensor_noise: _containers.ScalarMap[str, float]
    window: int
    def __init__(self, kind: _Optional[str] = ..., disturbance_models: _Optional[_Mapping[str, str]] = ..., disturbance_sizes: _Optional[_Mapping[str, float]] = ..., sensor_noise: _Optional[_Mapping[str, float]] = ..., window: _Optional[int] = ...) -> None: ...
