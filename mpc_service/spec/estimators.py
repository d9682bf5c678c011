"""The `estimator` section: how measurements correct the model."""

from typing import Annotated, Literal

from pydantic import Field

from mpc_service.spec import limits
from mpc_service.spec.base import Count, Name, Positive, Section
from mpc_service.spec.signals import Signals, measured, require_among


class NoiseSettings(Section):
    """What an estimator assumes about the disturbances and the sensors. The defaults are offset-free."""

    kind: str
    disturbance_models: dict[Name, Literal["step", "white", "none"]] = Field(default_factory=dict)
    """What acts on an unmeasured disturbance, an input or a measured output. The rest is chosen for you."""
    disturbance_sizes: dict[Name, Positive] = Field(default_factory=dict)
    """Standard deviation of a white disturbance, or of a step's change per sample. Default: the scale."""
    sensor_noise: dict[Name, Positive] = Field(default_factory=dict)
    """Standard deviation of a measured output's noise. Default: the scale."""

    def check(self, signals: Signals, field: str) -> None:
        """Refuse names of signals that the setting cannot apply to."""
        sensed = measured(signals.outputs)
        unmeasured = tuple(each for each in signals.disturbances if not each.measured)
        for key in ("disturbance_models", "disturbance_sizes"):
            for name in getattr(self, key):
                noun = "unmeasured disturbance, input or measured output"
                require_among(f"{field}.{key}.{name}", name, (*unmeasured, *signals.inputs, *sensed), noun)
        for name in self.sensor_noise:
            require_among(f"{field}.sensor_noise.{name}", name, sensed, "measured output")


class Kalman(NoiseSettings):
    """A Kalman filter on the model and its disturbances, or an extended one on equations."""

    kind: Literal["kalman"]


class MovingHorizon(NoiseSettings):
    """The most likely states and disturbances, within their bounds, over a window of the last samples.

    It warns after 40 iterations, and when the readings put a disturbance one standard deviation outside its bound. It
    treats the bounds as wrong at three, or if keeping to them needs ten standard deviations of noise.
    """

    kind: Literal["moving_horizon"]
    window: Annotated[Count, Field(le=limits.WINDOW)] = 10
    """How many samples back it revises its estimates."""


class OutputBias(Section):
    """The model runs open loop, and each measurement's distance from it is taken to last."""

    kind: Literal["output_bias"]

    def check(self, signals: Signals, field: str) -> None:
        """There is no setting to refuse."""


Estimator = Annotated[Kalman | MovingHorizon | OutputBias, Field(discriminator="kind")]
