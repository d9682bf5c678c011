"""Whether a plant, a scenario and a controller fit together, checked before a run begins."""

import math
from collections.abc import Collection, Iterable
from typing import TypeVar

from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.plants.faults import Delay, ValveFault
from mpc_service.plants.profiles import Profile
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Input, Output, Signal

SAMPLES = 1_000_000
VALUES = 50_000_000  # samples x substeps x signals

_Limited = TypeVar("_Limited", Input, Output)


def names(*groups: Iterable[Signal]) -> list[str]:
    """The names of some signals, in order."""
    return [signal.name for group in groups for signal in group]


def inferred(spec: Spec) -> list[Signal]:
    """The outputs and disturbances that the controller does not measure."""
    return [*(each for each in spec.outputs if not each.measured), *(d for d in spec.disturbances if not d.measured)]


def untracked(rig: Rig, scenario: Scenario, spec: Spec, tracked: Collection[str]) -> tuple[str, ...]:
    """The plant's outputs for which neither the controller, a band nor the scenario has a setpoint in mind."""
    own = names(spec.outputs)
    wanted = {*tracked, *scenario.setpoints}
    return tuple(
        each.name
        for each in with_limits(rig.outputs, spec.outputs)
        if not (each.band or each.name in wanted or (each.weight and each.name not in own))
    )


def sample_count(scenario: Scenario, sample_time: float) -> int:
    """The number of samples from 0 to the scenario's duration, both included."""
    return math.floor(scenario.duration / sample_time + 1e-9) + 1


def check(rig: Rig, scenario: Scenario, spec: Spec) -> None:
    """Refuse names that do not match, re-tunes that would fail and runs past the limits."""
    inputs, outputs = names(rig.inputs), names(rig.outputs)
    disturbances = names(rig.disturbances)
    measured = names(each for each in spec.disturbances if each.measured)
    sensors = outputs + disturbances
    sensor = "output or disturbance"
    wanted: list[tuple[str, Iterable[str], Collection[str], str]] = [
        ("the controller's inputs", names(spec.inputs), inputs, "input"),
        ("the controller's outputs", names(spec.outputs), outputs, "output"),
        ("the controller's disturbances", measured, inputs + sensors, "signal"),
        ("start", scenario.start, rig.settings, "setting"),
        ("setpoints", scenario.setpoints, outputs, "output"),
        ("disturbances", scenario.disturbances, disturbances, "disturbance"),
        ("inputs", scenario.inputs, inputs, "input"),
        ("input_loads", scenario.input_loads, inputs, "input"),
        (
            "preview",
            [each for each in scenario.preview if each not in scenario.limits | scenario.prices],
            sensors,
            sensor,
        ),
        ("noise", scenario.noise, inputs + sensors, "signal"),
        ("outages", [outage.sensor for outage in scenario.outages], sensors, sensor),
    ]
    for index, fault in enumerate(scenario.faults):
        struck = (outputs, "output") if isinstance(fault, Delay) else (inputs + sensors, "signal")
        struck = (inputs, "input") if isinstance(fault, ValveFault) else struck
        wanted.append((f"faults[{index}].signal", [fault.signal], *struck))
    for field, used, known, noun in wanted:
        for name in used:
            if name not in known:
                cause = f"the plant {rig.name} has no {noun} named {name!r}"
                raise InputError(f"{field}: {cause}; {suggest(name, known)}")
    columns = ["time", *(f"{name}_setpoint" for name in names(spec.outputs))]
    columns += [f"{name}_{suffix}" for name in names(inferred(spec)) for suffix in ("estimate", "std")]
    columns += [f"{name}_target" for name in names(spec.inputs, spec.outputs) if spec.signals.economic]
    columns += [f"{each.signal}_{suffix}" for each in scenario.faults for suffix in ("position", "reading")]
    for name in {*columns, *(f"{name}_load" for name in scenario.input_loads)} & {*inputs, *sensors}:
        raise InputError(f"{name}: the trace has its own column of this name; rename the signal")
    _check_size(rig, scenario, spec.sample_time)
    _check_sensors(rig, spec)
    for index, retune in sorted(enumerate(scenario.retunes), key=lambda each: each[1].at):
        try:
            spec = patch(spec, retune.changes)
            _check_sensors(rig, spec)
        except (SpecError, InputError) as error:
            raise InputError(f"retunes[{index}].changes: {error}") from None


def varying(scenario: Scenario, spec: Spec) -> dict[str, tuple[Profile, float]]:
    """Each limit and price that the scenario changes, by its path, with its first value. Raises InputError."""
    own = {
        f"{group}.{each.name}.{side}": getattr(each, side)
        for group in ("inputs", "outputs")
        for each in getattr(spec, group)
        for side in ("min", "max", "price")
    }
    priced = {path.partition(".")[2].removesuffix(".price"): path for path in own if path.endswith(".price")}
    for path in scenario.limits:
        if path not in (limits := own.keys() - priced.values()):
            raise InputError(f"limits: the controller has no limit {path!r}; {suggest(path, sorted(limits))}")
        if own[path] is None:
            raise InputError(f"limits.{path}: the controller's spec has none to begin at; give it one")
    for name in scenario.prices.keys() - priced.keys():
        raise InputError(f"prices: the controller has no input or output named {name!r}; {suggest(name, priced)}")
    profiles = scenario.limits | {priced[name]: each for name, each in scenario.prices.items()}
    return {path: (profile, own[path] or 0.0) for path, profile in profiles.items()}


def _check_sensors(rig: Rig, spec: Spec) -> None:
    for name in rig.unmeasurable:
        if name in names(spec.outputs, spec.disturbances) and name not in names(inferred(spec)):
            raise InputError(f"{name}: the plant {rig.name} has no sensor for it; give it measured: false")


def _check_size(rig: Rig, scenario: Scenario, sample_time: float) -> None:
    samples = sample_count(scenario, sample_time)
    if samples < 2:
        raise InputError(f"duration: must be at least one sample ({sample_time:g} s), got {scenario.duration:g}")
    signals = len(names(rig.inputs, rig.outputs, rig.disturbances))
    values = samples * rig.substeps(sample_time) * signals
    for amount, limit, what in ((samples - 1, SAMPLES, "samples"), (values, VALUES, "recorded values")):
        if amount > limit:
            raise InputError(f"duration: {amount:.10g} {what} is more than the limit of {limit}")


def with_limits(plant: tuple[_Limited, ...], controller: tuple[_Limited, ...]) -> tuple[_Limited, ...]:
    """The plant's signals. The controller's limits count only where the plant states none."""
    by_name = {signal.name: signal for signal in controller}
    merged = []
    for signal in plant:
        other = by_name.get(signal.name, signal)
        if isinstance(signal, Input):
            keys = [key for key in ("min", "max", "max_rate") if getattr(signal, key) is None]
        else:
            keys = [] if signal.limited else ["min", "max", "band"]
        merged.append(signal.model_copy(update={key: getattr(other, key) for key in keys}))
    return tuple(merged)
