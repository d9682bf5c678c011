"""Deriving each part's spec from the central one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpc_service.dynamics.models import linear_description
from mpc_service.errors import InputError, suggest
from mpc_service.experiments.distributed.document import Part
from mpc_service.experiments.study import blaming
from mpc_service.experiments.wiring import names
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.models import TransferMatrix
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec


def split(central: Spec, parts: Sequence[Part], start: Mapping[str, float], decentralised: bool = False) -> list[Spec]:
    """A spec for each part: its own inputs and outputs, and the others' inputs as measured disturbances.

    Those have their values in `start` as nominal, because a controller takes a first value that is not for a step.
    """
    _check(central, parts)
    specs = []
    for part in parts:
        with blaming(f"parts.{part.name}"):
            spec = patch(_derive(central, part, start), part.tuning)
            spec = patch(spec, part.decentralised) if decentralised else spec
            if spec.sample_time != central.sample_time:
                raise InputError("sample_time: every part has the central controller's")
        specs.append(spec)
    return specs


def _check(central: Spec, parts: Sequence[Part]) -> None:
    if not isinstance(central.controller, Mpc):
        raise InputError(f"controller: only an mpc controller can be split, got {central.controller.kind}")
    if isinstance(central.model, EquationsModel):
        raise InputError("model.kind: only a linear or wiener model can be split, got equations")
    for part in parts:
        for group in ("inputs", "outputs"):
            known = names(getattr(central, group))
            for name in getattr(part, group):
                if name not in known:
                    cause = f"{central.name} has no {group[:-1]} named {name!r}; {suggest(name, known)}"
                    raise InputError(f"parts.{part.name}.{group}: {cause}")
    for name in names(central.inputs):
        if len(owners := [part.name for part in parts if name in part.inputs]) != 1:
            raise InputError(f"parts: exactly one part must move {name}, got {' and '.join(owners) or 'none'}")


def _derive(central: Spec, part: Part, start: Mapping[str, float]) -> Spec:
    whole = central.to_dict()
    heard = [
        each.model_dump(include={"name", "unit", "scale"})
        | {"nominal": start.get(each.name, each.nominal), "measured": True}
        for each in central.inputs
        if each.name not in part.inputs
    ]
    own = {key: [each for each in whole[key] if each["name"] in getattr(part, key)] for key in ("inputs", "outputs")}
    drivers = [str(each["name"]) for each in (*own["inputs"], *heard, *whole["disturbances"])]
    kept = {*part.inputs, *part.outputs, *names(central.disturbances)}
    estimator = {
        key: {name: each for name, each in value.items() if name in kept} if isinstance(value, dict) else value
        for key, value in whole["estimator"].items()
    }
    return Spec.from_dict(
        own
        | {
            "name": part.name,
            "sample_time": central.sample_time,
            "disturbances": heard + whole["disturbances"],
            "model": _model(central, drivers, part.outputs),
            "controller": whole["controller"],
            "estimator": estimator,
        }
    )


def _model(central: Spec, drivers: list[str], outputs: Sequence[str]) -> dict[str, Any]:
    """The rows of the linear model that give `outputs`, with its columns in the order of `drivers`."""
    model = linear_description(central)
    if isinstance(model, TransferMatrix):
        return model.to_dict() | {"entries": [each for each in model.entries if each.output in outputs]}
    rows = [row for row, each in enumerate(central.outputs) if each.name in outputs]
    columns = [names(central.signals.drivers).index(name) for name in drivers]
    A, B, C = np.array(model.A), np.array(model.B)[:, columns], np.array(model.C)[rows]
    # A state with no path to these outputs is dropped: if it integrates, no estimator here could follow it.
    seen = C.any(axis=0)
    while (more := A[seen].any(axis=0) & ~seen).any():
        seen |= more
    D = None if model.D is None else np.array(model.D)[rows][:, columns]
    return model.to_dict() | {
        "A": A[seen][:, seen],
        "B": B[seen],
        "C": C[:, seen],
        "D": D,
        "input_names": None,
        "output_names": None,
    }
