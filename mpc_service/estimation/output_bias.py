"""The estimator of DMC: the model runs open loop, and each measurement's distance from it is taken to last."""

import numpy as np

from mpc_service.dynamics.model import Model
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel, Mask
from mpc_service.estimation.disturbances import output_biases
from mpc_service.estimation.noise import NO_COVARIANCE
from mpc_service.estimation.observer import Belief, Observer
from mpc_service.spec.schema import Spec


class OutputBiasObserver(Observer):
    """K = [0; I]: the plant's state is never corrected, and each bias moves to its measurement."""

    def __init__(self, spec: Spec, plant: Model) -> None:
        if plant.modes.unstable.order:
            raise SpecError(
                "estimator.kind: output_bias runs the model open loop, but this model integrates or is "
                "unstable; use kalman"
            )
        model = AugmentedModel(plant, output_biases(spec.signals))
        gain = np.zeros((model.system.order, len(spec.outputs)))
        gain[model.plant_order :, model.measured] = np.eye(len(model.disturbances))
        super().__init__(model, gain)

    def _correct(self, last: Belief, samples: int, C: Array, present: Mask) -> tuple[Array, Array]:
        return self.gain[:, present], NO_COVARIANCE
