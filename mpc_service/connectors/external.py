"""A user's simulator as a rig. It has only names, so the controller's spec says what each signal is."""

from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from numbers import Real

from mpc_service.errors import InputError
from mpc_service.plants.linear import setpoint_steps
from mpc_service.plants.protocol import Plant
from mpc_service.plants.rig import Rig
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Disturbance, Output

_LISTED = 30


def listing(name: str, known: Collection[str]) -> str:
    """The names that exist, for a message about `name`, which does not. The nearest come first."""
    nearest = get_close_matches(name, known, n=_LISTED, cutoff=0)
    more = f" and {len(known) - _LISTED} more" if len(known) > _LISTED else ""
    return (", ".join(nearest) or "none") + more


def external_rig(
    name: str,
    spec: Spec,
    observed: Collection[str],
    driven: Collection[str],
    start: Callable[[Mapping[str, float], float], Plant],
) -> Rig:
    """The rig of a simulator whose `driven` signals can be written, and whose `observed` ones only read."""
    inputs = {each.name for each in spec.inputs}
    outputs = {each.name: each for each in spec.outputs}
    disturbances = {each.name: each for each in spec.disturbances}
    columns = {"time", *(f"{each}_setpoint" for each in outputs)} - {*spec.signals.names}
    observed = [each for each in observed if each not in columns]  # the trace has its own
    return Rig(
        name=name,
        inputs=spec.inputs,
        outputs=tuple(outputs.get(each) or Output.from_dict({"name": each}, InputError) for each in observed),
        disturbances=tuple(
            disturbances.get(each) or Disturbance.from_dict({"name": each}, InputError)
            for each in driven
            if each not in inputs
        ),
        start=start,
        scenarios={"setpoint-steps": setpoint_steps(spec)},
    )


def object_rig(plant: Plant, spec: Spec, disturbed: Collection[str]) -> Rig:
    """A Python object, from where it is now. `disturbed` names the signals that the scenario moves."""
    name = type(plant).__name__
    reading = plant.read()
    if not isinstance(reading, Mapping):
        raise InputError(f"plant: {name}.read() must map signal names to numbers, got {type(reading).__name__}")
    for key, value in reading.items():
        if not (isinstance(key, str) and isinstance(value, Real)):
            raise InputError(f"plant: {name}.read() must map signal names to numbers, got {key!r}: {value!r:.60}")
    for signal in (*spec.inputs, *spec.outputs, *(each for each in spec.disturbances if each.measured)):
        if signal.name not in reading:
            raise InputError(
                f"plant: {name}.read() lacks the controller's signal {signal.name!r}; "
                f"it has {listing(signal.name, reading)}"
            )
    drivers = {*disturbed, *(each.name for each in spec.signals.drivers)} - {each.name for each in spec.outputs}
    observed = [each for each in reading if each not in drivers]
    driven = [each for each in reading if each in drivers]
    return external_rig(name, spec, observed, driven, lambda *_: plant)
