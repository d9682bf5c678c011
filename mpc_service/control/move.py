"""What a step returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from mpc_service.targets.selector import Economics


class Status(StrEnum):
    """How a move came about. Where several apply, the last of these is reported."""

    OPTIMAL = "optimal"
    """The control law ran as designed."""
    RELAXED = "relaxed"
    """A soft limit is predicted to give way by more than a thousandth of the output's scale."""
    DEGRADED = "degraded"
    """A signal has failed, and the move's `health` says which; or the readings contradict an estimator's bounds."""
    FALLBACK = "fallback"
    """The solver gave no solution, so the move continues the last plan or holds; or a critical signal is unhealthy."""
    MANUAL = "manual"
    """The controller is in manual mode, and the move repeats the applied inputs."""


class Mode(StrEnum):
    """Whether the controller moves the inputs, or only follows them."""

    AUTO = "auto"
    MANUAL = "manual"


@dataclass(slots=True)
class Plan:
    """Predicted trajectories over the prediction horizon, by signal name."""

    inputs: dict[str, list[float]]
    """From this sample on."""
    outputs: dict[str, list[float]]
    """From the next sample on."""
    economics: Economics | None = None
    """Why the steady target is where it is."""
    lowest: dict[str, list[float]] = field(default_factory=dict)
    """With uncertain parameters, the least of each input and output over their combinations."""
    highest: dict[str, list[float]] = field(default_factory=dict)
    """The greatest."""


@dataclass(slots=True)
class Move:
    """The controller's answer to one sample. Values are absolute, in the user's units."""

    inputs: dict[str, float]
    """What to apply until the next sample."""
    status: Status
    """How the move came about."""
    estimates: dict[str, float]
    """Every output and every unmeasured disturbance, as the estimator sees it now."""
    standard_deviations: dict[str, float]
    """The uncertainty of each estimate, unless the estimator is `output_bias`."""
    active_limits: tuple[str, ...]
    """The limits at work, such as `inputs.reflux.max_rate` or `outputs.bottom.min`."""
    sequence: int
    """The number of this sample, from 1."""
    revision: int
    """The revision of the spec that made the move, from 1."""
    warnings: tuple[str, ...] = ()
    """What the engineer should know, such as that a network is far from its training range."""
    design: str | None = None
    """The design in charge, if the controller is scheduled."""
    plan: Plan | None = None
    """The predictions, if the step asked for them."""
    health: dict[str, str] = field(default_factory=dict)
    """The reason for each unhealthy signal, such as `frozen` or `not following`. Empty when all is well."""
    targets: dict[str, float] = field(default_factory=dict)
    """The steady state that every input and output is heading for. Empty in manual, and for a law without a model."""
