"""A spec and a state as release 0.1.0 reads them, so that its library restores what a newer server saves."""

from array import array
from typing import Any

import numpy as np

from mpc_service.control.move import Mode
from mpc_service.control.stages import StageMemory, Stages
from mpc_service.control.strategy import Strategy
from mpc_service.dynamics.memory import Memory
from mpc_service.runtime.state import State
from mpc_service.spec.base import Section
from mpc_service.spec.signals import Disturbance

_KEYS_AND_KINDS = """
    version name description sample_time inputs outputs disturbances model controller estimator unit nominal scale min
    max max_rate move_weight target_weight band weight limit_weight measured kind time A B C D entries linear network
    layers input_min input_max gain_limit weights biases output input num den delay prediction_horizon control_horizon
    blocking solver time_limit loops feedforward signal use_setpoint hysteresis designs surface_poles alpha beta
    boundary_layer also kp ki kd derivative_filter disturbance gain up_to signals disturbance_models disturbance_sizes
    sensor_noise state_space transfer_matrix wiener mpc pid sliding_mode scheduled kalman output_bias
"""
_KNOWN = frozenset(_KEYS_AND_KINDS.split())


class TooNewError(Exception):
    """The controller uses something that release 0.1.0 did not have."""


def spec_document(part: Any) -> Any:
    """A spec's plain data, without the later keys, which must be at their defaults. Raises TooNewError."""
    if isinstance(part, tuple):
        return list(map(spec_document, part))
    if not isinstance(part, Section):
        return part
    later = [
        key
        for key, value in part
        if key not in _KNOWN and value != type(part).model_fields[key].get_default(call_default_factory=True)
    ]
    bounded = isinstance(part, Disturbance) and (part.min, part.max) != (None, None)  # keys of other signals only
    if later or bounded or getattr(part, "kind", "kind") not in _KNOWN:
        raise TooNewError
    return {key: spec_document(value) for key, value in part if key in _KNOWN and value is not None}


def packed_state(strategy: Strategy, state: State) -> bytes:
    """The form that `State.unpack` knows as version 1. It has no place for the watch or the target's memory."""
    if state.entered or state.sample.varying:
        raise TooNewError
    sample = state.sample
    arrays = _arrays(strategy, state.memory)
    flat: list[float] = [state.sequence, state.mode is Mode.MANUAL, sample.complete, sample.missed]
    flat += (len(sample.values), *sample.values, len(state.inputs), *state.inputs, len(sample.previews))
    for place, preview in sample.previews.items():
        flat += (place, len(preview), *preview)
    flat += (len(arrays), *(number for each in arrays for number in (each.ndim, *each.shape)))
    return b"".join([array("d", flat), *(each.tobytes() for each in arrays)])


def _arrays(strategy: Strategy, memory: Memory) -> Memory:
    """The inverse of the strategy's `from_version_1`."""
    if not memory:
        return ()
    if not isinstance(strategy, Stages):
        parts = [_arrays(stages, own) for stages, own in zip(strategy.parts.values(), memory[1:], strict=True)]
        return np.r_[memory[0], [len(each) for each in parts]], *(each for part in parts for each in part)
    estimator, law, _ = StageMemory(*memory)
    if strategy.estimator and not estimator:
        return ()
    no_plan = (np.zeros(0),) if strategy.spec.controller.kind == "mpc" else ()
    return *estimator, *(law or no_plan)
