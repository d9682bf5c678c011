"""The tuning form of a spec: the settings that its control law uses, each with its path and its value as text."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpc_service.reports.tables import rate_unit
from mpc_service.spec.base import Section
from mpc_service.spec.controllers import ControlLaw, Mpc, Pid, Scheduled
from mpc_service.spec.estimators import Estimator, NoiseSettings
from mpc_service.spec.patching import SECONDS, parse_value
from mpc_service.spec.schema import Spec

_COLUMNS = 5  # that fit side by side


@dataclass(frozen=True)
class Field:
    """One setting. An empty text is a setting that is not given."""

    path: str
    text: str
    help: str


@dataclass(frozen=True)
class Grid:
    """Settings as a table. A row is a label and a field for each column that applies to it."""

    title: str
    columns: Sequence[str]
    rows: Sequence[tuple[str, Sequence[Field | None]]]


def form(spec: Spec) -> list[Grid]:
    """Whatever is not here, such as the model, is changed by its path."""
    parts = spec.parts()
    weighted = any(isinstance(part.controller, Mpc) for part in parts)
    outputs = ["weight", "limit_weight"] * weighted + ["min", "max", "band"]
    inputs = ["move_weight", "target_weight"] * weighted + ["min", "max", "max_rate"]
    grids = [
        _items("Outputs", "outputs", spec.outputs, outputs),
        _items("Inputs", "inputs", spec.inputs, inputs),
        *[_economics(spec)] * weighted,
        *_law("Controller", "controller", spec.controller, spec),
    ]
    if not all(isinstance(part.controller, Pid) for part in parts):
        grids += _estimator("Estimator", "estimator", spec.estimator, spec)
    return [grid for grid in grids if grid.rows and grid.columns]


def _economics(spec: Spec) -> Grid:
    keys = ["price", "ideal", "limit_priority", "setpoint_priority"]
    rows = [
        (each.name, [_field(at, each, key) if hasattr(each, key) else None for key in keys])
        for group in ("outputs", "inputs")
        for at, each in _addressed(group, getattr(spec, group))
    ]
    return Grid("Economics", keys, rows)


def _law(title: str, path: str, law: ControlLaw, spec: Spec) -> Iterator[Grid]:
    if isinstance(law, Pid):
        yield _items(f"{title}: loops", f"{path}.loops", law.loops, ["kp", "ki", "kd", "derivative_filter"])
        rows = [
            (f"{each.disturbance} → {each.input}", [_field(f"{path}.feedforward[{index}]", each, "gain")])
            for index, each in enumerate(law.feedforward)
        ]
        yield Grid(f"{title}: feedforward", ["gain"], rows)
    elif isinstance(law, Scheduled):
        yield _settings(f"Schedule on {law.signal}", path, law, ["hysteresis"])
        yield _items("Designs", f"{path}.designs", law.designs, ["up_to"])
        for at, design in _addressed(f"{path}.designs", law.designs):
            label = f"Design {design.name}"
            weights = ("weight", "limit_weight", "move_weight", "target_weight")
            yield from _law(label, f"{at}.controller", design.controller, spec)
            given = [key for key in weights if any(getattr(each, key) is not None for each in design.signals)]
            yield _items(f"{label}: overrides", f"{at}.signals", design.signals, given)
            yield from _estimator(f"{label}: estimator", f"{at}.estimator", design.estimator, spec)
    else:
        keys = [key for key in type(law).model_fields if key != "kind"]
        for start in range(0, len(keys), _COLUMNS):
            yield _settings("" if start else title, path, law, keys[start : start + _COLUMNS])


def _estimator(title: str, path: str, estimator: Estimator | None, spec: Spec) -> Iterator[Grid]:
    if not isinstance(estimator, NoiseSettings):
        return
    sensed = [each.name for each in spec.outputs if each.measured]
    disturbed = [*sensed, *(each.name for each in spec.disturbances if not each.measured), *estimator.disturbance_sizes]
    columns = {"sensor_noise": sensed, "disturbance_sizes": disturbed}

    def field(key: str, name: str) -> Field:
        values: Mapping[str, float] = getattr(estimator, key)
        return Field(f"{path}.{key}.{name}", _text(values.get(name)), _help(estimator, key))

    rows = [
        (name, [field(key, name) if name in names else None for key, names in columns.items()])
        for name in dict.fromkeys(disturbed)
    ]
    yield Grid(title, list(columns), rows)


def _items(title: str, path: str, items: Sequence[Any], keys: Sequence[str]) -> Grid:
    return Grid(
        title, keys, [(item.name, [_field(at, item, key) for key in keys]) for at, item in _addressed(path, items)]
    )


def _settings(title: str, path: str, section: Section, keys: Sequence[str]) -> Grid:
    return Grid(title, keys, [("", [_field(path, section, key) for key in keys])])


def _addressed(path: str, items: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """Each item with its path. Beside a signal `T.max`, the limit of `T` can only be reached by index."""
    for index, item in enumerate(items):
        hidden = any(other.name.startswith(f"{item.name}.") for other in items)
        yield f"{path}[{index}]" if hidden else f"{path}.{item.name}", item


def _field(path: str, section: Section, key: str) -> Field:
    path = f"{path}.{key}"
    value = getattr(section, key)
    advice = _help(section, key)
    if key != "max_rate":
        return Field(path, _text(value), advice)
    unit = rate_unit(value or 0)
    text = f"{value * SECONDS[unit]:.12g}/{unit}" if value else ""
    exact = unit != "s" and parse_value(path, text) == value
    return Field(path, text if exact else _text(value), f"{advice} Or write 0.05/min, or 3/h.")


def _help(section: Section, key: str) -> str:
    return type(section).model_fields[key].description or ""


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return "" if value is None else str(value).removesuffix(".0")
