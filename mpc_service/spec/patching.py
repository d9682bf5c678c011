"""Addressing the fields of a spec by path, such as `outputs.top.weight` or `model.entries[0].delay`."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, get_args

from mpc_service.errors import SpecError, suggest
from mpc_service.spec import limits
from mpc_service.spec.base import Section, plain
from mpc_service.spec.files import parse_document
from mpc_service.spec.schema import Spec

Changes = Mapping[str, Any]
SECONDS = {"s": 1, "min": 60, "h": 3600}

_INDEX = re.compile(r"\[([0-9]{1,9})\]|([0-9]{1,9})(?=$|[.\[])")
_KEY = re.compile(r"[^.\[]*")
_ENCLOSED = re.compile(r"""".*"|'.*'|\[.*\]|\{.*\}""", re.DOTALL)
_EXPRESSIONS = re.compile(r"(.*\.)?model\.(let|states|algebraic|outputs)")  # whose values may compare
_SIGNS = 2 * limits.NAME_LENGTH + 1  # a path holds at most two names, so it ends by this `=`
# The keys of these are the user's names, which may contain dots. At the top of a spec, `outputs` is a list.
_BY_NAME = (
    "disturbance_models",
    "disturbance_sizes",
    "sensor_noise",
    "also",
    "uncertain",
    "parameters",
    "let",
    "outputs",
)


def patch(spec: Spec, changes: Changes) -> Spec:
    """`spec` with the value at each path replaced. None restores a field's default.

    A new `kind` drops the settings that only the old kind has.
    """
    if not isinstance(changes, Mapping):
        raise SpecError(f"changes: must be a spec or a mapping of paths to values, got {type(changes).__name__}")
    document = spec.to_dict()
    for path, value in plain(changes).items():
        parent, key = _locate(document, path)
        if key == "kind" and isinstance(value, str) and value in (kinds := _kinds()):
            for stale in parent.keys() - kinds[value].model_fields.keys():
                if f"{path.removesuffix(key)}{stale}" not in changes:
                    del parent[stale]
            for fresh, field in kinds[value].model_fields.items():
                if field.default_factory is dict:
                    parent.setdefault(fresh, {})
        if value is None and isinstance(parent, dict) and key in parent:
            del parent[key]
        elif value is not None or not path.removesuffix(f".{key}").endswith(_BY_NAME):
            parent[key] = value
    return Spec.from_dict(document)


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """Changes from `PATH=VALUE` texts, whose values are YAML."""
    changes = {}
    for assignment in assignments:
        path, value = _split(assignment)
        if not value.strip():
            raise SpecError(f"{assignment}: must be PATH=VALUE, such as outputs.top.weight=5")
        changes[path.strip()] = parse_value(path.strip(), value)
    return changes


def parse_value(path: str, text: str) -> Any:
    """The value that a user typed for a field. A rate may name its unit of time, as `0.05/min` does."""
    amount, _, unit = text.rpartition("/")
    if (
        path.endswith(".max_rate")
        and unit.strip() in SECONDS
        and type(rate := parse_document(amount, path)) in (int, float)
    ):
        return rate / SECONDS[unit.strip()]
    return parse_document(text, path)


def value_at(document: dict[str, Any], path: str) -> Any:
    """The value at `path` in a partial spec, or None where it has none."""
    try:
        parent, key = _locate(document, path)
    except SpecError:
        return None
    return parent.get(str(key)) if isinstance(parent, dict) else parent[key]


def differences(old: Spec, new: Spec) -> tuple[str, ...]:
    """A line for each field that differs, such as `outputs.top.weight: 1 -> 5`."""
    return tuple(_compare("", old.to_dict(), new.to_dict()))


def _split(assignment: str) -> tuple[str, str]:
    """The path and the value. Either may contain `=`: the one in a signal's name, the other in any text."""
    splits = [(assignment[: at.start()], assignment[at.end() :]) for at in islice(re.finditer("=", assignment), _SIGNS)]
    if not splits:
        return assignment, ""
    if "." not in splits[0][0]:  # a key at the top, with no name in it
        return splits[0]
    if _EXPRESSIONS.match(splits[0][0]) and re.search("[<>=!]=", splits[0][1]):
        return splits[0]
    for path, value in splits:
        if _ENCLOSED.fullmatch(value.strip()):
            return path, value
    if not any(f".{key}." in splits[0][0] for key in _BY_NAME):
        fields = {field for each in _sections(Section) for field in each.model_fields}
        for path, value in reversed(splits):
            if path.strip().rpartition(".")[2].partition("[")[0] in fields:
                return path, value
    return splits[-1]


def _sections(base: type[Section]) -> list[type[Section]]:
    return [base, *(each for derived in base.__subclasses__() for each in _sections(derived))]


def _kinds() -> dict[str, type[Section]]:
    sections = [each for each in _sections(Section) if "kind" in each.model_fields]
    return {kind: each for each in sections for kind in get_args(each.model_fields["kind"].annotation)}


def _locate(document: Any, path: object) -> tuple[Any, Any]:
    """The container of the field at `path`, and the field's key or index in it."""
    if not isinstance(path, str) or not path:
        raise SpecError(f"changes: a path must be text such as 'outputs.top.weight', got {path!r}")
    node = document
    rest = path
    key: int | str = ""
    while True:
        if isinstance(node, list):
            key, rest = _item(node, rest, path)
        elif not isinstance(node, dict):
            raise SpecError(f"{path}: {key} is a single value with no {rest!r} inside it")
        elif key in _BY_NAME:
            return node, rest
        else:
            key = _KEY.findall(rest)[0]
            rest = rest.removeprefix(str(key))
            if rest and key not in node:
                raise SpecError(f"{path}: the spec has no {key!r} here; {suggest(key, node)}")
        if not rest:
            return node, key
        node = node[key]
        rest = rest.removeprefix(".")


def _item(items: list[Any], rest: str, path: str) -> tuple[int, str]:
    names = _names(items)
    for name in sorted(names, key=len, reverse=True):
        if rest == name or rest.startswith(f"{name}."):
            return names.index(name), rest.removeprefix(name)
    if match := _INDEX.match(rest):
        if (index := int(match[1] or match[2])) < len(items):
            return index, rest[match.end() :]
        raise SpecError(f"{path}: there is no item {index}; the list has {len(items)}, counted from 0")
    name = rest.rpartition(".")[0] or rest
    hint = suggest(name, names) if names or not items else "address an item by its index, as in [0]"
    raise SpecError(f"{path}: nothing is named {name!r}; {hint}")


def _names(items: list[Any]) -> list[str]:
    named = all(isinstance(item, dict) and isinstance(item.get("name"), str) for item in items)
    return [item["name"] for item in items] if named else []


def _compare(path: str, old: Any, new: Any) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict) and old.get("kind") == new.get("kind"):
        for key in old | new:
            yield from _compare(f"{path}.{key}".lstrip("."), old.get(key), new.get(key))
    elif _same_items(old, new):
        labels = [f".{name}" for name in _names(old)] or [f"[{index}]" for index in range(len(old))]
        for label, before, after in zip(labels, old, new, strict=True):
            yield from _compare(path + label, before, after)
    else:
        change = f"{_show(old)} -> {_show(new)}"
        yield f"{path}: {change if len(change) <= 100 else 'replaced'}"


def _same_items(old: Any, new: Any) -> bool:
    lists = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    return lists and isinstance(old[0], dict) and _names(old) == _names(new)


def _show(value: Any) -> str:
    if isinstance(value, dict) and "kind" in value:
        return str(value["kind"])
    if isinstance(value, str) and not value.isprintable():
        return repr(value)
    return f"{value:.12g}" if isinstance(value, float) else "none" if value is None else str(value)
