"""The `controller` section: the control law and its settings."""

import math
from itertools import accumulate, pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mpc_service.errors import suggest
from mpc_service.spec import limits
from mpc_service.spec.base import Count, Name, NonNegative, Number, Positive, Section, invalid, require_unique
from mpc_service.spec.estimators import Estimator
from mpc_service.spec.models import Model
from mpc_service.spec.signals import Signals, measured, require_among


class Mpc(Section):
    """Model predictive control: one QP per sample."""

    kind: Literal["mpc"]
    prediction_horizon: Annotated[Count, Field(le=limits.HORIZON)]
    """How many samples ahead the outputs are costed."""
    control_horizon: Count
    """For how many samples the inputs may move before they hold."""
    blocking: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    """For how many samples each planned move holds. The lengths add up to the control horizon."""
    solver: Literal["daqp", "osqp", "casadi", "ipopt"] = "daqp"
    """The QP solver; or for a model of kind `equations`, IPOPT on the whole problem, as a slow reference."""
    time_limit: Positive | None = None
    """Seconds after which the solver gives up and the move falls back on the last plan."""
    terminal_cost: Literal["riccati"] | None = None
    """`riccati` adds what the unconstrained controller would still spend after the horizon."""
    approach_time: Positive | None = None
    """The time constant with which prices and ideals lead the steady target to a new optimum. Default: at once."""
    max_iterations: Annotated[Count, Field(le=limits.ITERATIONS)] | None = None
    """For a model of kind `equations`: the most iterations in one step. 1 is the real-time iteration. Default: 20."""
    tolerance: Annotated[Number, Field(ge=1e-9, le=1)] | None = None
    """For the same: the plan has converged when an iteration changes it by less, in scales. Default: 0.001."""
    economics: Literal["steady", "dynamic"] = "steady"
    """`steady` minimises the prices in the steady target. `dynamic` sums price x value over the horizon."""
    economic_weight: Positive = 1.0
    """With dynamic economics, the cost of one scale of the dearest signal for one sample, beside the other weights."""
    uncertain: dict[Name, tuple[Number, Number]] = Field(default_factory=dict)
    """[low, high] for parameters of equations. The plan keeps the limits for each mix of low, nominal and high."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.control_horizon > self.prediction_horizon:
            cause = f"must not exceed prediction_horizon ({self.prediction_horizon}), got {self.control_horizon}"
            raise invalid("control_horizon", cause)
        if self.blocking and sum(self.blocking) != self.control_horizon:
            cause = f"must add up to control_horizon ({self.control_horizon}), got {sum(self.blocking)}"
            raise invalid("blocking", cause)
        if self.time_limit and self.solver == "casadi":
            raise invalid("time_limit", "CasADi's qpOASES does not keep one; use daqp or osqp")
        return self

    @property
    def blocks(self) -> tuple[int, ...]:
        """The length in samples of each planned move."""
        return self.blocking or (1,) * self.control_horizon

    @property
    def move_times(self) -> list[int]:
        """The sample at which each planned move is made."""
        return [0, *accumulate(self.blocks[:-1])]

    def cut_to(self, horizon: int) -> Self:
        """These settings with a prediction horizon that is no longer, and the moves that fall within it."""
        moves = min(horizon, self.control_horizon)
        times = [time for time in self.move_times if time < moves]
        blocking = tuple(end - start for start, end in pairwise([*times, moves]))
        return self.model_copy(update={"prediction_horizon": horizon, "control_horizon": moves, "blocking": blocking})

    def check(self, signals: Signals, field: str) -> None:
        """Refuse a QP past the limits, and a terminal cost that does not exist."""
        if self.terminal_cost and (free := [each.name for each in signals.inputs if not each.move_weight]):
            raise invalid(f"{field}.terminal_cost", f"needs a move_weight above 0 on every input, and {free[0]} has 0")
        self._check_economics(signals, field)
        branches = 3 ** len(self.uncertain)
        soft = sum(output.limited for output in signals.outputs) * self.prediction_horizon * branches
        variables = (1 + (len(self.blocks) - 1) * branches) * len(signals.inputs)
        predictions = self.prediction_horizon * len(signals.outputs)
        over = f", over {branches} combinations," * (branches > 1)
        for key, amount, limit, what in (
            ("control_horizon", variables, limits.QP_VARIABLES, "QP variables (moves x inputs)"),
            ("prediction_horizon", predictions, limits.PREDICTIONS, "predictions (horizon x outputs)"),
            ("prediction_horizon", soft, limits.QP_SOFT_LIMITS, "soft limits (horizon x limited outputs)"),
        ):
            if amount > limit:
                raise invalid(f"{field}.{key}", f"{amount} {what}{over} is more than the limit of {limit}")

    def check_uncertain(self, model: object, field: str) -> None:
        """Refuse what is no parameter of the model, and too many combinations."""
        if not self.uncertain:
            return
        if (parameters := getattr(model, "parameters", None)) is None:
            raise invalid(field, "needs a model of kind equations; for another, `tune` makes a tuning robust")
        if self.solver == "ipopt":
            raise invalid(field, "does not go with the solver ipopt")
        if len(self.uncertain) > limits.UNCERTAIN:
            cause = f"{len(self.uncertain)} parameters is more than the limit of {limits.UNCERTAIN}"
            raise invalid(field, f"{cause}, which have {3**limits.UNCERTAIN} combinations")
        for name, (low, high) in self.uncertain.items():
            if name not in parameters:
                raise invalid(f"{field}.{name}", f"the model has no such parameter; {suggest(name, parameters)}")
            if not low <= parameters[name] <= high:
                cause = f"must be [low, high] around the parameter's value, {parameters[name]:g}"
                raise invalid(f"{field}.{name}", f"{cause}, got [{low:g}, {high:g}]")

    def _check_economics(self, signals: Signals, field: str) -> None:
        steady_only = ("ideal", "limit_priority", "setpoint_priority")
        cause = "needs a steady target, so it does not go with economics: dynamic"
        for group in ("inputs", "outputs"):
            for signal in getattr(signals, group):
                for key in steady_only if self.economics == "dynamic" else ("terminal_price",):
                    if getattr(signal, key, None) is not None:
                        why = cause if key in steady_only else f"needs {field}.economics: dynamic"
                        raise invalid(f"{group}.{signal.name}.{key}", why)
        for key in ("terminal_cost", "approach_time"):
            if self.economics == "dynamic" and getattr(self, key):
                raise invalid(f"{field}.{key}", cause)


class Loop(Section):
    """One PID loop on the error, setpoint - measurement. Gains are in the signals' own units."""

    name: Name
    """Addresses the loop in a re-tune. Default: its output's name."""
    output: Name
    """The measured output that it holds."""
    input: Name
    """The input that it moves. Several loops may move one input."""
    also: dict[Name, Number] = Field(default_factory=dict)
    """Further inputs that it moves, each by this ratio to the first."""
    kp: Number = 0.0
    """Input per unit of error."""
    ki: Number = 0.0
    """Input per second and unit of error."""
    kd: Number = 0.0
    """Input per unit of the measurement's fall per second."""
    derivative_filter: NonNegative | None = None
    """The time constant of the derivative's filter. Default: a tenth of kd / kp."""

    @model_validator(mode="before")
    @classmethod
    def _named_after_its_output(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("name") is None:
            return data | {"name": data["output"] if isinstance(data.get("output"), str) else "loop"}
        return data

    @property
    def filter_time(self) -> float:
        """`derivative_filter`, or its default."""
        default = abs(self.kd / self.kp) / 10 if self.kp else 0.0
        return default if self.derivative_filter is None else self.derivative_filter


class Feedforward(Section):
    """Adds gain x (disturbance - nominal) to an input."""

    disturbance: Name
    """A measured disturbance."""
    input: Name
    """The input that it moves."""
    gain: Number
    """Input per unit of the disturbance."""


class Pid(Section):
    """Multi-loop PID control. It needs no model, and ignores weights and soft limits."""

    kind: Literal["pid"]
    loops: Annotated[tuple[Loop, ...], Field(min_length=1, max_length=limits.SIGNALS)]
    """An input that no loop moves holds."""
    feedforward: Annotated[tuple[Feedforward, ...], Field(max_length=limits.SIGNALS)] = ()
    """Static feedforward terms."""

    def check(self, signals: Signals, field: str) -> None:
        """Refuse loops that do not fit the signals."""
        require_unique(f"{field}.loops", self.loops, "loop")
        for loop in self.loops:
            at = f"{field}.loops.{loop.name}"
            require_among(f"{at}.output", loop.output, measured(signals.outputs), "measured output")
            require_among(f"{at}.input", loop.input, signals.inputs, "input")
            others = tuple(each for each in signals.inputs if each.name != loop.input)
            for name in loop.also:
                require_among(f"{at}.also.{name}", name, others, "further input")
        for index, each in enumerate(self.feedforward):
            at = f"{field}.feedforward[{index}]"
            require_among(f"{at}.disturbance", each.disturbance, measured(signals.disturbances), "measured disturbance")
            require_among(f"{at}.input", each.input, signals.inputs, "input")


class SlidingMode(Section):
    """Sliding mode control of a single-input linear model: s[k+1] = alpha s[k] - beta sign(s[k])."""

    kind: Literal["sliding_mode"]
    surface_poles: Annotated[tuple[Annotated[Number, Field(gt=-1, lt=1)], ...], Field(max_length=limits.STATES)] = ()
    """The discrete poles of the motion on the surface: at most one fewer than the states. The rest are at 0."""
    alpha: Annotated[Number, Field(ge=0, lt=1)]
    """The share of the distance to the surface that is left after a sample."""
    beta: NonNegative
    """The switching step, in the units of the output."""
    boundary_layer: NonNegative = 0.0
    """Within this distance of the surface the switch is a slope, which ends the chatter."""

    def check(self, signals: Signals, field: str) -> None:
        """Refuse more than one input."""
        if len(signals.inputs) > 1:
            raise invalid(f"{field}.kind", f"sliding_mode needs exactly 1 input, got {len(signals.inputs)}")


class Override(Section):
    """What one scheduled design changes in a signal."""

    name: Name
    """The signal."""
    nominal: Number | None = None
    """The operating point of this design's model."""
    weight: NonNegative | None = None
    """For an output."""
    limit_weight: Positive | None = None
    """For an output."""
    move_weight: NonNegative | None = None
    """For an input."""
    target_weight: NonNegative | None = None
    """For an input."""


class ScheduledDesign(Section):
    """One design of a schedule."""

    name: Name
    """Reported with each move that it makes."""
    up_to: Number | None = None
    """The value of the scheduling signal above which the next design takes over. The last design has none."""
    signals: Annotated[tuple[Override, ...], Field(max_length=3 * limits.SIGNALS)] = ()
    """Its operating point and weights, where they differ from the spec's."""
    model: Model | None = None
    """Default: the spec's."""
    controller: Annotated[Mpc | Pid | SlidingMode, Field(discriminator="kind")]
    """Its control law."""
    estimator: Estimator | None = None
    """Default: the spec's."""


class Scheduled(Section):
    """Several designs, of which a scheduling signal chooses one."""

    kind: Literal["scheduled"]
    signal: Name
    """An input, a measured disturbance or an output."""
    use_setpoint: bool = False
    """Whether to follow the output's setpoint, not its measurement."""
    hysteresis: NonNegative = 0.0
    """The width, centred on each `up_to`, within which the design in charge stays."""
    designs: Annotated[tuple[ScheduledDesign, ...], Field(min_length=1, max_length=limits.DESIGNS)]
    """In ascending order of the signal."""

    def check(self, signals: Signals, field: str) -> None:
        """Refuse a schedule that does not fit the signals."""
        if self.use_setpoint:
            require_among(f"{field}.signal", self.signal, signals.outputs, "output")
        else:
            known = (*signals.inputs, *measured(signals.outputs), *measured(signals.disturbances))
            require_among(f"{field}.signal", self.signal, known, "input or measured signal")
        require_unique(f"{field}.designs", self.designs, "design")
        below = -math.inf
        for design in self.designs:
            at = f"{field}.designs.{design.name}"
            if (design.up_to is None) != (design is self.designs[-1]):
                raise invalid(f"{at}.up_to", "is required on every design but the last, which has none")
            if design.up_to is not None and not below < (below := design.up_to):
                raise invalid(f"{at}.up_to", "must be above that of the design before")
            require_unique(f"{at}.signals", design.signals, "override")
            for each in design.signals:
                require_among(f"{at}.signals.{each.name}", each.name, (*signals.drivers, *signals.outputs), "signal")


ControlLaw = Annotated[Mpc | Pid | SlidingMode | Scheduled, Field(discriminator="kind")]
