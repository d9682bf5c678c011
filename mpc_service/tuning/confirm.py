"""Whether a tuning settles in simulation, with its limits and its real estimator, on a plant with errors."""

import math

import numpy as np

from mpc_service.analysis.closed_loop import dead_times, scaled_plant
from mpc_service.dynamics.system import nominals, scales
from mpc_service.runtime.arguments import StepArguments
from mpc_service.runtime.design import Design
from mpc_service.spec.models import TransferMatrix
from mpc_service.spec.schema import Spec
from mpc_service.tuning.errors import Errors, has_separate_entries

_STILL = 0.01  # scales
_WINDOWS = 6


def settles(design: Design, errors: Errors, load: float, window: int, seed: int) -> bool:
    """After a load of so many scales on every output, the moves must come to rest, or halve their swing."""
    spec = design.spec
    plant = scaled_plant(spec, _without_dead_times(spec))
    delays = dead_times(spec) + errors.delays
    (outputs, inputs) = delays.shape
    whole = np.floor(delays).astype(int)
    share = delays % 1
    separate = has_separate_entries(plant)
    columns = np.arange(inputs)
    loads = load * np.random.default_rng(seed).choice([-1, 1], outputs)
    every = [max(1, math.floor((each.interval or 0) / spec.sample_time)) for each in spec.outputs]

    state, move = design.step(design.initial_state(), StepArguments({}, advisory=True))
    at_rest = np.array([move.estimates[each.name] for each in spec.outputs])
    # A column of x is the plant's response to one input. Its outputs are kept, to be delayed entry by entry.
    x = np.zeros((plant.order, inputs))
    past = np.zeros((whole.max() + 2, outputs, inputs))
    rows = np.arange(outputs)[:, None]
    moves = []
    swings = []
    for sample in range(_WINDOWS * window):
        u = (np.array(list(move.inputs.values())) - nominals(spec.inputs)) / scales(spec.inputs)
        past = np.roll(past, 1, axis=0)
        if separate:
            x = plant.A @ x + plant.B * u
            past[0] = plant.C @ x + plant.D * u
        else:
            past[0] = u
        late = errors.gains * ((1 - share) * past[whole, rows, columns] + share * past[whole + 1, rows, columns])
        if not separate:  # the errors are on the inputs, and the states stay together, lest each column run away
            acting = late[0]
            x[:, 0] = plant.A @ x[:, 0] + plant.B @ acting
            late = (plant.C @ x[:, 0] + plant.D @ acting)[:, None]
        if not np.abs(y := late.sum(axis=1) + loads).max() < 1e6:
            return False
        readings = zip(spec.outputs, at_rest + scales(spec.outputs) * y, every, strict=True)
        measurements = {each.name: value for each, value, gap in readings if each.measured and not sample % gap}
        state, move = design.step(state, StepArguments(measurements))
        moves.append(u)
        if len(moves) == window:
            swings.append(float(np.ptp(moves, axis=0).max()))
            moves = []
            if swings[-1] < _STILL and len(swings) > 1:
                return True
    return swings[-1] < swings[-3] / 2


def _without_dead_times(spec: Spec) -> Spec:
    model = getattr(spec.model, "linear", spec.model)
    if not isinstance(model, TransferMatrix):
        return spec
    entries = tuple(each.model_copy(update={"delay": 0.0}) for each in model.entries)
    return spec.model_copy(update={"model": model.model_copy(update={"entries": entries})})
