"""A Functional Mock-up Unit as a plant: which of its variables are which signals, and how it is stepped."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from mpc_service.connectors.external import external_rig, listing
from mpc_service.errors import InputError, NotFoundError, require_extra
from mpc_service.plants.protocol import Plant
from mpc_service.plants.rig import Rig
from mpc_service.spec import limits
from mpc_service.spec.base import Name, Number, Positive, Text, Versioned
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import measured

_SUBSTEPS = 5
_STEPS = 1_000_000  # in one sample


def _number_unless_text_or_boolean(value: object, number: ValidatorFunctionWrapHandler) -> object:
    return value if isinstance(value, str | bool) else number(value)


_Start = Annotated[
    Number, WrapValidator(_number_unless_text_or_boolean, float | bool | str), PlainSerializer(lambda value: value)
]


class FmuMapping(Versioned):
    """An FMU whose names or start values are not those of the controller."""

    fmu: Text
    """The unit's file, relative to this one."""
    signals: dict[Name, Text] = Field(default_factory=dict, max_length=3 * limits.SIGNALS)
    """The FMU's variable for each signal. A signal that is left out has its variable's name."""
    start: dict[Name, _Start] = Field(default_factory=dict)
    """Parameters and start values, by signal or variable name: numbers, Booleans or text."""
    step: Positive | None = None
    """The communication step in seconds."""


def fmu_rig(mapping: FmuMapping, directory: Path, spec: Spec) -> Rig:
    """The FMU as the plant of the controller `spec`."""
    require_extra("fmu", "fmpy")
    import fmpy

    from mpc_service.connectors.fmu_sources import compile_library
    from mpc_service.connectors.fmu_unit import FmuPlant
    from mpc_service.connectors.fmu_variables import variables

    path = (directory / mapping.fmu).absolute()
    description = _describe(directory / mapping.fmu)
    every = variables(description, {mapping.signals.get(name, name): value for name, value in mapping.start.items()})
    own = {name: each for name, each in every.items() if each.type != "String"}
    for name, variable in mapping.signals.items():
        _require(f"signals.{name}", variable, own, f"{path.name} has no variable")
    known = own | {name: own[variable] for name, variable in mapping.signals.items()}
    settable = {name: each for name, each in (every | known).items() if each.initial}
    for name, value in mapping.start.items():
        _require(f"start.{name}", name, settable, f"{path.name} has no parameter or start value")
        settable[name].check(f"start.{name}", value)

    inputs, outputs = (
        [name for name, each in own.items() if each.causality == causality] for causality in ("input", "output")
    )
    hint = "; a mapping file can pair other names"
    for signal in spec.inputs:
        variable = mapping.signals.get(signal.name, signal.name)
        _require("the controller's inputs", variable, inputs, f"{path.name} has no input", hint)
    for name in (each.name for each in (*spec.outputs, *measured(spec.disturbances))):
        if name not in known:
            _require("the controller's signals", name, outputs + inputs, f"{path.name} has no output or input", hint)

    signals = {name: known[name] for name in (*spec.signals.names, *mapping.signals) if name in known}
    for name in inputs[: limits.SIGNALS] + outputs[: limits.SIGNALS]:
        if own[name] not in signals.values():
            signals.setdefault(name, own[name])
    driven = [name for name, each in signals.items() if each.causality == "input"]
    if len({signals[name] for name in driven}) < len(driven):
        twice = [name for name in driven if sum(signals[name] == signals[other] for other in driven) > 1]
        raise InputError(f"signals: {' and '.join(twice)} would write to the same input of {path.name}")
    substeps, step = _steps(description, mapping.step, spec.sample_time)
    library = None if fmpy.platform in fmpy.supported_platforms(path) else compile_library(path, description)

    def start(settings: Mapping[str, float], interval: float) -> Plant:
        values = {settable[name]: value for name, value in (*mapping.start.items(), *settings.items())}
        return FmuPlant(path, description, signals, values, step or interval, library)

    return replace(
        external_rig(path.stem, spec, [name for name in signals if name not in driven], driven, start),
        settings=tuple(name for name, each in settable.items() if name in known and not each.structural),
        substeps=lambda _: substeps,
        note=f"The plant is the FMI {description.fmiVersion} co-simulation unit {path.name}.",
    )


def _describe(path: Path) -> Any:
    import fmpy

    if not path.exists():
        raise NotFoundError(f"{path}: no such file")
    try:
        # Exporters bend the schema in ways that do not matter to a simulation.
        description = fmpy.read_model_description(path, validate=False)
    except Exception as failure:  # noqa: BLE001 - FMPy raises plain Exceptions
        raise InputError(f"{path}: cannot be read as an FMU: {failure}") from None
    if description.fmiVersion == "1.0" or description.coSimulation is None:
        found = "an FMI 1" if description.fmiVersion == "1.0" else "not a co-simulation"
        raise InputError(f"{path}: is {found} unit; export it for co-simulation with FMI 2 or 3")
    if not {fmpy.platform, "c-code"} & {*(platforms := fmpy.supported_platforms(path))}:
        has = ", ".join(platforms) or "none"
        raise InputError(f"{path}: has no binary for this machine (it has {has}); export it for {fmpy.platform}")
    return description


def _require(field: str, name: str, known: Collection[str], lack: str, hint: str = "") -> None:
    if name not in known:
        raise InputError(f"{field}: {lack} named {name!r}; it has {listing(name, known)}{hint}")


def _steps(description: Any, chosen: float | None, sample_time: float) -> tuple[int, float | None]:
    """The substeps in a sample, each a whole number of the FMU's own steps, and the step if it must be kept."""
    interface = description.coSimulation
    own = chosen or float(
        interface.fixedInternalStepSize or getattr(description.defaultExperiment, "stepSize", None) or 0
    )
    count = round(sample_time / own) if own > 0 else 0
    if not (0 < count <= _STEPS and math.isclose(count * own, sample_time)):
        if chosen:
            cause = f"must divide the sample time ({sample_time:g} s) into at most {_STEPS} parts"
            raise InputError(f"step: {cause}, got {chosen:g}")
        return _SUBSTEPS, None
    substeps = max(parts for parts in range(1, _SUBSTEPS + 1) if count % parts == 0)
    return substeps, own if chosen or not interface.canHandleVariableCommunicationStepSize else None
