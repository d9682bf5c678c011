"""What a review says about signal health."""

from collections.abc import Iterator
from typing import Any

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal, measured


def signal_checks(spec: Spec) -> Iterator[Finding]:
    """Measurements that nothing guards, and health keys that work against the loop or do nothing."""
    read = (*measured(spec.outputs), *measured(spec.disturbances))
    if unguarded := [each.name for each in read if each.in_service and each.valid_min is each.valid_max is None]:
        message = f"no valid range is set for {', '.join(unguarded)}, so any reading is believed"
        yield Finding("signals", Severity.NOTE, message, "set valid_min and valid_max to the instrument's range")
    for each in (*spec.inputs, *read):
        for key in ("nominal", "min", "max"):
            if not _valid(each, value := getattr(each, key, None)):
                message = f"the {key} of {each.name}, {value:g}, is outside its valid range, so it can never be read"
                yield Finding("signals", Severity.WARNING, message, "widen valid_min and valid_max")
    for each in (*spec.inputs, *spec.outputs, *spec.disturbances):
        if each.critical and not each.in_service:
            message = f"{each.name} is critical and out of service, so every input holds"
            yield Finding("signals", Severity.WARNING, message, "put it in service, or make it not critical")
        keys = ("valid_min", "valid_max", "max_jump", "frozen_after", "interval")
        if not getattr(each, "measured", True) and (
            idle := [key for key in keys if getattr(each, key, None) is not None]
        ):
            message = f"{each.name} is not measured, so nothing is checked against its {', '.join(idle)}"
            yield Finding("signals", Severity.NOTE, message, "remove that, or give it measured: true")


def label_checks(spec: Spec) -> Iterator[Finding]:
    """A model whose own labels are none of the signals' names, and so say nothing of their order."""
    model = getattr(spec.model, "linear", spec.model)
    for key, group in (("input_names", spec.signals.drivers), ("output_names", spec.outputs)):
        labels = getattr(model, key, None) or ()
        names = tuple(each.name for each in group)
        if len(labels) > 1 and labels != names:
            message = f"the model's {', '.join(labels)} are taken to be {', '.join(names)}, in that order"
            yield Finding("signals", Severity.WARNING, message, f"give model.{key} the signals' names")


def out_of_service(spec: Spec) -> list[str]:
    """The inputs and outputs that are. A disturbance is no part of the loop."""
    return [each.name for each in (*spec.inputs, *spec.outputs) if not each.in_service]


def loop_in_service(spec: Spec) -> Spec | None:
    """The design that moves as `spec` does with its signals out of service, or None if that controls nothing.

    A held input is a measured disturbance in it, and an output that is out has no sensor, weight or limit.
    `spec` is not scheduled. Raises SpecError.
    """
    out = set(out_of_service(spec))
    document = spec.to_dict()

    def bare(signal: Signal) -> dict[str, Any]:
        return signal.model_dump(include={"name", "nominal", "scale"})

    held = [bare(each) | {"measured": True} for each in spec.inputs if each.name in out]
    document["inputs"] = [each for each in spec.inputs if each.name not in out]
    document["disturbances"] = [*held, *spec.disturbances]
    document["outputs"] = [
        bare(each) | {"measured": False, "weight": 0} if each.name in out else each for each in spec.outputs
    ]
    for key, setting in document["estimator"].items():
        if isinstance(setting, dict):
            document["estimator"][key] = {name: each for name, each in setting.items() if name not in out}
    model = document.get("model", {})
    if (model := model.get("linear", model)).get("kind") == "state_space":
        model.pop("input_names", None)
        drivers = spec.signals.drivers
        order = sorted(range(len(drivers)), key=lambda at: at >= len(spec.inputs) or drivers[at].name in out)
        model |= {key: [[row[at] for at in order] for row in model[key]] for key in ("B", "D") if key in model}
    if (law := document["controller"])["kind"] == "pid":
        law |= {"loops": list(_loops_in_service(law["loops"], out)), "feedforward": []}
    if not (document["inputs"] and any(each.in_service for each in spec.outputs) and law.get("loops", True)):
        return None
    return Spec.from_dict(document)


def _loops_in_service(loops: list[dict[str, Any]], out: set[str]) -> Iterator[dict[str, Any]]:
    for loop in loops:
        ratios = {
            name: ratio for name, ratio in {loop["input"]: 1, **loop["also"]}.items() if ratio and name not in out
        }
        if ratios and loop["output"] not in out:
            (first, share), *others = ratios.items()
            gains = {gain: loop[gain] * share for gain in ("kp", "ki", "kd")}
            yield loop | gains | {"input": first, "also": {name: ratio / share for name, ratio in others}}


def _valid(signal: Signal, value: float | None) -> bool:
    low, high = signal.valid_min, signal.valid_max
    return value is None or ((low is None or value >= low) and (high is None or value <= high))
