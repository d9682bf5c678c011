"""The calibrated parameters, from the catalogue."""

from collections.abc import Mapping
from functools import cache
from random import Random
from typing import Any

import yaml

from mpc_service.dynamics.equations import finite_number
from mpc_service.errors import InputError, suggest
from mpc_service.spec.catalogue import MODELS

PATH = MODELS / "plants" / "alstom.yaml"
FORMAT = 1


def parameter_values(overrides: Mapping[str, float] | None = None) -> dict[str, float]:
    """Every parameter's value. An override must lie within that parameter's physical bounds."""
    table = _table()
    values = {name: float(entry["value"]) for name, entry in table.items()}
    for name, value in (overrides or {}).items():
        if name not in table:
            raise InputError(f"parameters.{name}: no such parameter; {suggest(name, table)}")
        low, high = table[name]["bounds"]
        values[name] = finite_number(f"parameters.{name}", value)
        if not low <= value <= high:
            raise InputError(f"parameters.{name}: must be from {low:g} to {high:g}, got {value}")
    return values


def perturbed(share: float, seed: int) -> dict[str, float]:
    """The fitted parameters, each moved up or down at random by `share` of its value as far as its bounds allow.

    The coal's heating value is left out: a tenth more of it alone puts the bed's steady state over 100 K higher.
    """
    random = Random(seed)
    moved = {}
    for name, entry in _table().items():
        if entry["source"] == "fitted" and name != "coal_heating_value":
            low, high = entry["bounds"]
            choices = [entry["value"] * (1 + sign * share) for sign in (-1, 1)]
            inside = [each for each in choices if low <= each <= high]
            moved[name] = min(max(random.choice(inside or choices), low), high)
    return moved


@cache
def _table() -> dict[str, Any]:
    document = yaml.safe_load(PATH.read_text(encoding="utf-8"))
    if document.get("format") != FORMAT:
        raise InputError(f"{PATH}: format: expected {FORMAT}, got {document.get('format')!r}")
    return dict(document["parameters"])
