"""The whole controller document."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mpc_service.errors import SpecError
from mpc_service.spec import limits
from mpc_service.spec.base import Name, Positive, Text, Versioned, invalid
from mpc_service.spec.controllers import ControlLaw, Mpc, Pid, Scheduled, SlidingMode
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.estimators import Estimator, Kalman
from mpc_service.spec.models import Model, StateSpace, TransferMatrix, Wiener
from mpc_service.spec.signals import Disturbance, Input, Output, Signals


class Spec(Versioned):
    """A controller: its signals, model, control law and estimator. Every time is in seconds."""

    name: Name = "controller"
    """What the design is called."""
    description: Text | None = None
    """Free text."""
    sample_time: Positive
    """Seconds between steps."""
    inputs: Annotated[tuple[Input, ...], Field(min_length=1, max_length=limits.SIGNALS)]
    """The manipulated signals."""
    outputs: Annotated[tuple[Output, ...], Field(min_length=1, max_length=limits.SIGNALS)]
    """The controlled signals."""
    disturbances: Annotated[tuple[Disturbance, ...], Field(max_length=limits.SIGNALS)] = ()
    """Other signals that drive the plant."""
    model: Model | None = None
    """The plant. A PID controller needs none."""
    controller: ControlLaw
    """The control law."""
    estimator: Estimator = Field(default_factory=lambda: Kalman(kind="kalman"))
    """How measurements correct the model."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        seen: set[str] = set()
        for group in ("inputs", "outputs", "disturbances"):
            for signal in getattr(self, group):
                if signal.name in seen:
                    raise invalid(f"{group}.{signal.name}", "another signal has this name")
                seen.add(signal.name)
        if self.model:
            self.model.check(self.signals, "model")
            if isinstance(self.model, StateSpace | Wiener):  # from here on, nothing need look at a model's names
                object.__setattr__(self, "model", self.model.ordered_as(self.signals))
        elif not isinstance(self.controller, Pid | Scheduled):
            raise invalid("model", "is required")
        if isinstance(self.model, Wiener | EquationsModel) and isinstance(self.controller, SlidingMode):
            raise invalid("model.kind", f"sliding_mode needs a linear model, got {self.model.kind}")
        if getattr(self.controller, "solver", "") == "ipopt" and not isinstance(self.model, EquationsModel):
            raise invalid("controller.solver", "ipopt needs a model of kind equations; use daqp, osqp or casadi")
        if isinstance(self.controller, Mpc):
            self.controller.check_uncertain(self.model, "controller.uncertain")
        self.controller.check(self.signals, "controller")
        self.estimator.check(self.signals, "estimator")
        if isinstance(self.controller, Scheduled):
            try:
                self.parts()
            except SpecError as error:
                field, _, cause = str(error).partition(": ")
                raise invalid(field, cause) from None
        return self

    def parts(self) -> list["Spec"]:
        """Each design of a scheduled controller as a spec of its own, or else just this spec."""
        if not isinstance(self.controller, Scheduled):
            return [self]
        shared = self.model_dump(mode="json", exclude={"controller"}, exclude_none=True)
        parts = []
        for design in self.controller.designs:
            own = design.to_dict()
            overrides = {each["name"]: each for each in own["signals"]}
            document = shared | {key: own[key] for key in ("model", "controller", "estimator") if key in own}
            for group in ("inputs", "outputs", "disturbances"):
                document[group] = [signal | overrides.get(signal["name"], {}) for signal in shared[group]]
            try:
                parts.append(Spec.from_dict(document))
            except SpecError as error:
                raise SpecError(f"controller.designs.{design.name}.{error}") from None
        return parts

    @property
    def linear_model(self) -> StateSpace | TransferMatrix:
        """The model, without its network if it has one. Raises SpecError if the spec has no such model."""
        if self.model is None:
            raise SpecError(f"model: the spec {self.name!r} has none, and this needs one")
        if isinstance(self.model, EquationsModel):
            raise SpecError("model.kind: this needs a state_space, transfer_matrix or wiener model, got equations")
        return self.model.linear if isinstance(self.model, Wiener) else self.model

    @property
    def lookahead(self) -> int:
        """How many samples of a preview the controller uses."""
        laws = (
            [each.controller for each in self.controller.designs]
            if isinstance(self.controller, Scheduled)
            else [self.controller]
        )
        return max(law.prediction_horizon if isinstance(law, Mpc) else 1 for law in laws)

    @property
    def signals(self) -> Signals:
        """The sample time and the signals, without the design."""
        dynamic = getattr(self.controller, "economics", None) == "dynamic"
        return Signals(self.sample_time, self.inputs, self.outputs, self.disturbances, dynamic)
