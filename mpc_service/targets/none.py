"""With dynamic economics there is no steady target."""

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Target, TargetSelector


class NoTarget(TargetSelector):
    """Every signal at nominal, which only a `target_weight` draws towards. None is reported."""

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(model)

    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        return self.target(np.zeros(len(self.names) + self.model.system.order))._replace(by_name={})
