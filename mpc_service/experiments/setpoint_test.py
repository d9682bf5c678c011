"""Planning a test in automatic: small setpoint moves, from which `assess` can judge each entry of the model."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.signal import fftconvolve

from mpc_service.analysis.closed_loop import UNSTABLE, ClosedLoop, scaled_plant
from mpc_service.control.strategy import make_strategy
from mpc_service.dynamics.system import Array, scales
from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.experiments.step_test import GAIN_MARGIN, PlannedMove, StepTest, room, rounded_down
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Input, Output
from mpc_service.spec.tracking import tracked

# Each setpoint's levels, and for how many settling times each is held. The setpoints take turns at each round.
_ROUNDS = (
    ((1, 1), (-1, 1), (0, 0.5)),
    ((-1, 0.5), (1, 0.5), (-1, 0.25), (1, 0.25), (0, 0.5)),
    ((1, 1), (-1, 1), (0, 0.5)),
)
_SHARE = 0.5  # of an output's scale


def plan_setpoint_test(spec: Spec, sizes: Mapping[str, float]) -> StepTest:
    """The largest moves, up to `sizes`, that use at most half of each signal's room in the linear loop."""
    names = [each.name for each in spec.outputs if each.name in tracked(spec) and each.in_service]
    if not names:
        raise SpecError("outputs: none has a setpoint to move; test with the inputs in manual instead")
    for name, size in sizes.items():
        if name not in names:
            raise InputError(f"--size: no output with a setpoint is named {name!r}; {suggest(name, names)}")
        if not 0 < size < math.inf:
            raise InputError(f"--size: the step of {name} must be greater than 0, got {size:g}")
    signals: list[Input | Output] = [*spec.inputs, *spec.outputs]
    steps = _step_responses(spec)
    left = np.abs(steps - steps[-1])
    settling = max(int(np.flatnonzero((left > 0.1 * left.max()).any(axis=(1, 2))).max(initial=0)), spec.lookahead, 10)
    columns = [row for row, each in enumerate(spec.outputs) if each.name in names]
    turns = [
        (column, level, math.ceil(hold * settling)) for each in _ROUNDS for column in columns for level, hold in each
    ]
    starts = np.cumsum([settling, *(hold for *_, hold in turns)])
    levels = np.zeros((len(spec.outputs), starts[-1] + settling))
    for (column, level, hold), start in zip(turns, starts, strict=False):
        levels[column, start : start + hold] = level
    pulses = np.diff(steps, axis=0, prepend=0).transpose(2, 1, 0)
    courses = fftconvolve(pulses, levels[:, None], axes=2)[..., : levels.shape[1]] * scales(signals)[:, None]

    rooms = np.array([room(each).min() for each in signals]) / GAIN_MARGIN
    wanted = np.array([sizes.get(each.name, _SHARE * each.scale) / each.scale for each in spec.outputs])
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.fmin(wanted, np.nanmin(rooms / np.abs(courses).max(axis=2), axis=1, initial=np.inf))
        shares /= max(np.nanmax(np.abs(np.tensordot(shares, courses, 1)).max(axis=1) / rooms, initial=1), 1)
    moved = rounded_down(shares * scales(spec.outputs))
    if not moved[columns].all():
        blocked = signals[int(rooms.argmin())].name
        raise SpecError(f"{blocked}: its nominal value is at a limit, which leaves no room; move the nominal values")
    moves = [
        PlannedMove(
            float(start * spec.sample_time),
            spec.outputs[column].name,
            float(f"{spec.outputs[column].nominal + level * moved[column]:.12g}"),
            0,
        )
        for (column, level, _), start in zip(turns, starts, strict=False)
    ]
    total = np.tensordot(moved / scales(spec.outputs), courses, 1)
    ranges = {
        each.name: (each.nominal + row.min(), each.nominal + row.max())
        for each, row in zip(signals, total, strict=True)
    }
    notes = [
        "there are fewer setpoints than inputs, so some inputs move together, and their entries may stay undetermined"
    ]
    profiles = {
        name: [{"kind": "step", "at": each.time, "to": each.to} for each in moves if each.input == name]
        for name in names
    }
    document = {
        "name": "setpoint-test",
        "description": f"Setpoint moves for assessing {spec.name}, which stays in automatic.",
        "duration": (levels.shape[1] - 1) * spec.sample_time,
        "setpoints": profiles,
    }
    settles = dict.fromkeys(names, settling * spec.sample_time)
    return StepTest(
        Scenario.from_dict(document, InputError), moves, ranges, settles, notes * (len(names) < len(spec.inputs))
    )


def _step_responses(spec: Spec) -> Array:
    """Samples x (inputs and outputs) x setpoints, in scales. A schedule is taken at its first design."""
    stages = next(iter(make_strategy(spec).parts.values()))
    if not stages.spec.model or (feedback := stages.feedback()) is None:
        raise SpecError("model: planning a test in closed loop needs a model, and a controller with a linear form")
    loop = ClosedLoop(feedback, scaled_plant(stages.spec, stages.spec))
    outputs = len(spec.outputs)
    if loop.radius > UNSTABLE:
        raise SpecError("controller: is unstable on its own model; run `tune` first")
    state = np.zeros((len(loop.A), outputs))
    responses = []
    for _ in range(max(20 * spec.lookahead, 500)):
        y = loop.C @ state
        state = loop.A @ state + loop.B[:, :outputs]
        responses.append(np.vstack([state[-len(spec.inputs) :], y]))
    return np.array(responses)
