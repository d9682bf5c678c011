"""Planning a step test from a rough spec: which input to move when, and how far, inside the limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.modes import Modes, sampled_poles
from mpc_service.dynamics.system import Array, scales
from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Input, Output

# Each round gives every input a turn: a list of a direction and how many settling times it is held. Long holds show
# the gain, and short ones the dead time. Every turn is balanced, so that a level ends where it began. The last round
# falls in the end of the log, on which `identify` validates.
_ROUNDS = (
    ((1, 1.25), (-1, 1.25), (0, 0.5)),
    ((-1, 0.25), (1, 0.25), (-1, 0.5), (1, 0.5), (0, 0.5)),
    ((1, 0.75), (-1, 0.75), (0, 0.5)),
)
GAIN_MARGIN = 2  # how many times stronger than its rough model the plant may be
_LONGEST = 20_000  # samples in which a response must settle


@dataclass(frozen=True)
class PlannedMove:
    """One line of the operator's table."""

    time: float
    input: str
    """Or in closed loop, the output whose setpoint moves."""
    to: float
    ramp: float
    """The seconds over which to move, or 0 for a step."""


@dataclass(frozen=True)
class StepTest:
    """A test in which the inputs take turns, and all start and end at nominal."""

    scenario: Scenario
    moves: list[PlannedMove]
    ranges: dict[str, tuple[float, float]]
    """The lowest and highest value of each input, and of each output by the rough model."""
    settling: dict[str, float]
    """For each input that is tested, in seconds."""
    notes: list[str]


def plan_step_test(spec: Spec, sizes: Mapping[str, float]) -> StepTest:
    """The largest steps, up to `sizes`, that keep the outputs inside their limits even at twice the model's gains."""
    for name, size in sizes.items():
        if name not in (names := [each.name for each in spec.inputs]):
            raise InputError(f"--size: no input is named {name!r}; {suggest(name, names)}")
        if not 0 < size < math.inf:
            raise InputError(f"--size: the step of {name} must be greater than 0, got {size:g}")
    planner = _Planner(spec)
    notes = []
    steps = {}
    for index, each in enumerate(spec.inputs):
        if not each.in_service:
            notes.append(f"{each.name} is out of service, so it is not moved")
            continue
        if each.name not in sizes and "scale" not in each.model_fields_set and None in (each.min, each.max):
            notes.append(f"{each.name} has no scale and no range, so its step is at most 1; --size says otherwise")
        if not planner.responses[:, :, index].any():
            notes.append(f"{each.name} moves nothing in the model, so the outputs' limits cannot size its step")
        steps[index] = planner.first_step(index, sizes.get(each.name))
    if not steps:
        raise SpecError("inputs: all are out of service, so there is nothing to test")
    # What one input leaves behind adds to the next one's response.
    while (used := planner.usage(planner.schedule(steps)[1]).max()) > 1:
        steps = {index: rounded_down(step * min(1 / used, 0.98)) for index, step in steps.items()}
    moves, inputs = planner.schedule(steps)
    for index, step in steps.items():
        if (each := spec.inputs[index]).deadband and step.max() < 3 * each.deadband:
            notes.append(f"{each.name}: the limits leave a step of {step.max():g}, which its deadband may swallow")

    values = zip((*spec.inputs, *spec.outputs), (*inputs, *planner.outputs(inputs)), strict=True)
    ranges = {each.name: (each.nominal + float(row.min()), each.nominal + float(row.max())) for each, row in values}
    settling = {spec.inputs[index].name: planner.settling[index] * spec.sample_time for index in steps}
    return StepTest(_scenario(spec, moves, inputs.shape[1]), moves, ranges, settling, notes)


class _Planner:
    """Works in samples, and in changes from nominal. A step is an array of its sizes up and down."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.responses = _step_responses(spec)
        slopes = self.responses[-1] - self.responses[-2]
        curves = self.responses - slopes * np.arange(len(self.responses))[:, None, None]
        left = np.abs(curves - curves[-1])
        peaks = np.abs(self.responses).max(axis=0)
        strengths = peaks * scales(spec.inputs)
        # A pair that hardly moves its output is not worth waiting for.
        matters = strengths > 0.05 * strengths.max(axis=1, keepdims=True)
        unsettled = ((left > 0.05 * left.max(axis=0) + 1e-9 * peaks) & matters).any(axis=1)
        self._integrates = (np.abs(slopes) * len(curves) > 0.1 * peaks).any(axis=0)
        times = [1 + np.flatnonzero(each).max(initial=0) for each in unsettled.T]
        self.settling = [
            max(2 * int(time), 20) if ramps else max(int(time if each.any() else max(times)), 10)
            for time, ramps, each in zip(times, self._integrates, matters.T, strict=True)
        ]
        self._rooms = np.array([_output_room(each) for each in spec.outputs])

    def first_step(self, index: int, size: float | None) -> Array:
        """The largest that suits this input's turns alone: both ways, unless one way allows far more."""
        each = self._spec.inputs[index]
        if size is None:
            ranged = each.min is not None and each.max is not None and "scale" not in each.model_fields_set
            size = room(each).sum() / 10 if ranged else each.scale
        # A ramp from one level to the other must not outlast the response.
        size = min(size, (each.max_rate or math.inf) * self.settling[index] * self._spec.sample_time / 2)
        both = np.minimum(size, room(each))
        options = []
        blocked = ""
        if self._integrates[index] and both.all():
            both[:] = both.min()
        for step in (both, both * [1, 0], both * [0, 1]):
            usage = self.usage(self.schedule({index: step})[1])
            options.append(rounded_down(step / max(usage.max(), 1)))
            blocked = self._spec.outputs[int(usage.argmax())].name if np.isinf(usage.max()) else blocked
        best = max(zip((1.5, 1, 1), options, strict=True), key=lambda pair: pair[0] * pair[1].sum())[1]
        if not best.any():
            cause = f"either way it would take {blocked} past a limit" if blocked else "its limits leave no room"
            raise SpecError(f"inputs.{each.name}: cannot be stepped from nominal, as {cause}; move the nominal values")
        return best

    def schedule(self, steps: Mapping[int, Array]) -> tuple[list[PlannedMove], Array]:
        """The moves, and each input at each sample."""
        spec = self._spec
        period = self._spec.sample_time
        moves = []
        rest = max(self.settling[index] for index in steps) // 2
        pieces = [np.zeros((len(spec.inputs), rest))]
        now = rest
        for turn, (index, step) in ((turn, pair) for turn in _ROUNDS for pair in steps.items()):
            each = spec.inputs[index]
            level = 0.0
            for direction, hold in turn:
                new = float(step[0] if direction > 0 else -step[1] if direction else 0.0)
                ramp = max(math.ceil(abs(new - level) / ((each.max_rate or math.inf) * period)), 1)
                if new != level:
                    to = min(max(float(f"{each.nominal + new:.12g}"), _limits(each)[0]), _limits(each)[1])
                    moves.append(PlannedMove((now - (ramp > 1)) * period, each.name, to, (ramp > 1) * ramp * period))
                length = ramp - 1 + math.ceil(hold * self.settling[index])
                pieces.append(np.zeros((len(spec.inputs), length)))
                pieces[-1][index] = level + (new - level) * np.minimum(np.arange(1, length + 1) / ramp, 1)
                level = new
                now = now + length
        return moves, np.hstack([*pieces, pieces[0]])

    def outputs(self, inputs: Array) -> Array:
        """By the model. The response of an integrating pair goes on at its last slope."""
        count = inputs.shape[1]
        total = np.zeros((len(self._rooms), inputs.shape[1]))
        for index in np.flatnonzero(inputs.any(axis=1)):
            pulses = np.diff(self.responses[: count + 1, :, index], axis=0).T
            pulses = np.pad(pulses, ((0, 0), (0, count - pulses.shape[1])), "edge")
            total[:, 1:] += fftconvolve(pulses, inputs[index][None], axes=1)[:, : count - 1]
        return total

    def usage(self, inputs: Array) -> Array:
        """The share of its room that each output uses."""
        outputs = self.outputs(inputs)
        reach = np.maximum(np.column_stack([outputs.max(axis=1), -outputs.min(axis=1)]), 0)
        reach[reach < 1e-4 * reach.max(axis=1, keepdims=True)] = 0  # what cutting a response short leaves
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.where(reach > 0, reach / self._rooms, 0).max(axis=1))


def _step_responses(spec: Spec) -> Array:
    """Samples x outputs x inputs, until all have settled to a level or a slope."""
    system = discretise(linear_description(spec), spec.signals, spec.sample_time)
    count = len(spec.inputs)
    modes = Modes(system)
    radius = np.abs(sampled_poles(modes.stable.A)).max(initial=0.1)
    length = system.order + 20 + math.ceil(-16 / math.log(radius))
    if length > 5 * _LONGEST:
        raise SpecError(f"sample_time: the model takes over {_LONGEST:,} samples to settle; use a longer one")
    unstable = SpecError("model: does not settle to a level or a ramp, so it cannot be tested with its loops in manual")
    if modes.radius > 1 + 1e-6:
        raise unstable
    responses = np.zeros((length, len(spec.outputs), count))
    state = np.zeros((system.order, count))
    for response in responses[1:]:
        state = system.A @ state + system.B[:, :count]
        response[:] = system.C @ state + system.D[:, :count]
    slopes = np.diff(responses[-length // 4 :], axis=0)
    if (np.ptp(slopes, axis=0) * length > 0.05 * np.abs(responses).max(axis=0) + 1e-12).any():
        raise unstable
    return responses


def _limits(signal: Input | Output) -> tuple[float, float]:
    lows, highs = (signal.min, signal.valid_min, -math.inf), (signal.max, signal.valid_max, math.inf)
    return max(each for each in lows if each is not None), min(each for each in highs if each is not None)


def room(signal: Input | Output) -> Array:
    """From nominal, up and down."""
    low, high = _limits(signal)
    if not low <= signal.nominal <= high:
        kind = type(signal).__name__.lower()
        raise SpecError(f"{kind}s.{signal.name}.nominal: a test starts there, but {signal.nominal:g} is past a limit")
    return np.array([high - signal.nominal, signal.nominal - low])


def _output_room(output: Output) -> Array:
    """A side without a limit is held to the output's scale, if it states one."""
    own = np.minimum(room(output), output.band or math.inf) / GAIN_MARGIN
    free = np.array([output.max is None, output.min is None]) & (output.band is None)
    return np.where(free & ("scale" in output.model_fields_set), np.minimum(own, output.scale), own)


def rounded_down(step: Array) -> Array:
    """To two digits, which an operator can type."""
    unit = 10.0 ** (np.floor(np.log10(np.where(step > 0, step, 1))) - 1)
    return np.asarray(np.minimum(np.floor(step / unit + 1e-9) * unit, step))


def _scenario(spec: Spec, moves: list[PlannedMove], samples: int) -> Scenario:
    profiles: dict[str, list[dict[str, Any]]] = {each.name: [] for each in spec.inputs}
    for move in moves:
        shape = {"kind": "ramp", "until": move.time + move.ramp} if move.ramp else {"kind": "step"}
        profiles[move.input].append(shape | {"at": move.time, "to": move.to})
    description = f"A step test of {spec.name}, with every input in manual."
    document = {"name": "step-test", "description": description, "duration": (samples - 1) * spec.sample_time}
    return Scenario.from_dict(document | {"inputs": profiles}, InputError)
