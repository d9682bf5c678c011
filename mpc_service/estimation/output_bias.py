"""The estimator of DMC: the model runs open loop, and each measurement's distance from it is taken to last."""

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel, Mask, Reading
from mpc_service.estimation.disturbances import output_biases
from mpc_service.estimation.extended import ExtendedKalmanFilter, Filtered
from mpc_service.estimation.noise import NO_COVARIANCE
from mpc_service.estimation.observer import Belief, Observer
from mpc_service.estimation.start import Start
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.estimators import Kalman
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import measured

_EXACT = 1e-6  # a sensor's noise in scales, which leaves 1e-12 of each innovation uncorrected


class OutputBiasObserver(Observer):
    """K = [0; I]: the plant's state is never corrected, and each bias moves to its measurement."""

    def __init__(self, spec: Spec, plant: Model) -> None:
        _require_stable(plant)
        model = AugmentedModel(plant, output_biases(spec.signals))
        gain = np.zeros((model.system.order, len(spec.outputs)))
        gain[model.plant_order :, model.measured] = np.eye(len(model.disturbances))
        super().__init__(model, gain)

    def _correct(self, last: Belief, samples: int, C: Array, present: Mask) -> tuple[Array, Array]:
        return self.gain[:, present], NO_COVARIANCE


class NonlinearOutputBias(ExtendedKalmanFilter):
    """For equations. A filter with exact sensors, whose only uncertain states are the biases, has K = [0; I]."""

    def __init__(self, spec: Spec, plant: Model) -> None:
        _require_stable(plant)
        assert isinstance(spec.model, EquationsModel)
        sensed = measured(spec.outputs)
        unmeasured = [each for each in spec.disturbances if not each.measured]
        models = {each.name: "step" for each in sensed} | {each.name: "none" for each in unmeasured}
        noises = {each.name: max(_EXACT * each.scale, 1e-100) for each in sensed}
        settings = Kalman.from_dict({"kind": "kalman", "disturbance_models": models, "sensor_noise": noises})
        states = tuple(each.model_copy(update={"noise": None}) for each in spec.model.states)
        model = spec.model.model_copy(update={"states": states})
        super().__init__(spec.model_copy(update={"model": model, "estimator": settings}), plant)

    def _start(self, reading: Reading) -> Start:
        start = super()._start(reading)
        return start._replace(covariance=self.noise.steady_covariance if start.corrected else self.noise.Q)

    def _continuing(self, filtered: Filtered) -> Memory:
        return filtered._replace(covariance=self.noise.steady_covariance)

    def _deviations(self, covariance: Array, reported: Array) -> dict[str, float]:
        return {}


def _require_stable(plant: Model) -> None:
    if plant.modes.unstable.order:
        raise SpecError(
            "estimator.kind: output_bias runs the model open loop, but this model integrates or is unstable; use kalman"
        )
