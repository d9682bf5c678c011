"""Which steps may run on the event loop, where every other controller waits for them."""

import math
from weakref import WeakKeyDictionary

from mpc_service.control.stages import Stages
from mpc_service.runtime.design import Design
from mpc_service.spec.controllers import Mpc, Pid, SlidingMode
from mpc_service.spec.models import StateSpace, TransferMatrix, Wiener

_LONGEST_SECONDS = 0.015
SHORT_GAP = 1_000
_small: WeakKeyDictionary[Design, bool] = WeakKeyDictionary()  # thousands of controllers may share a design


def is_small(design: Design) -> bool:
    """Whether its worst step is short. A late reading and a gap past SHORT_GAP never run on the loop."""
    if design not in _small:
        _small[design] = sum(map(_worst_seconds, design.strategy.parts.values())) < _LONGEST_SECONDS
    return _small[design]


def _worst_seconds(stages: Stages) -> float:
    """From sizes alone, since a controller at rest says nothing of its first upset.

    The powers are those of the algorithms, and the factors are rough times on one core.
    """
    spec = stages.spec
    law = stages.spec.controller
    model = stages.spec.model
    signals = len(spec.signals.names)
    seconds = 2e-5 * signals
    if isinstance(law, Pid):
        return seconds
    if not (stages.estimator and isinstance(model, StateSpace | TransferMatrix | Wiener)):
        return math.inf  # a nonlinear model is integrated and iterated on
    if spec.estimator.kind not in ("kalman", "output_bias"):
        return math.inf
    states = stages.estimator.model.system.order
    seconds += 1e-9 * states**3  # the filter's covariance, carried over a gap
    seconds += 1e-4 * signals * (7 if spec.signals.economic else 2)  # a target solved afresh, rank by rank
    if isinstance(law, SlidingMode):
        return seconds
    if not (isinstance(law, Mpc) and law.solver == "daqp"):
        return math.inf  # the other solvers can take thousands of iterations, however small the QP
    horizon = law.prediction_horizon
    variables = len(law.blocks) * len(spec.inputs)
    rows = 2 * variables + horizon * sum(each.limited for each in spec.outputs)
    seconds += 4e-9 * rows**2 * variables  # an active set that takes up every row in turn
    predicted = len(spec.outputs) + states * bool(law.terminal_cost or isinstance(model, Wiener))
    # The law is designed again without an output that goes out of service, and a plan is simulated.
    seconds += 0.002 + horizon * (3e-5 + 1e-9 * predicted * states * (states + variables))
    if isinstance(model, Wiener):
        seconds += 1e-7 * sum(len(layer.weights) * len(layer.weights[0]) for layer in model.network.layers)
    return seconds
