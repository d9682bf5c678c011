"""What every part of a document shares: value types, and errors in the user's terms."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic import model_validator as validator
from pydantic_core import ErrorDetails, PydanticCustomError

from mpc_service.errors import Error, SpecError, suggest
from mpc_service.spec import limits

SPLIT_AT_A_COMMA = "between { and }, YAML ends a value at a comma; put an expression that has one in quotes"


def invalid(field: str, cause: str) -> PydanticCustomError:
    """What a validator raises. `field` is relative to the section that is being validated."""
    return PydanticCustomError("invalid", "{cause}", {"field": field, "cause": cause})


def _moderate(value: float) -> float:
    if abs(value) > 1e100:
        raise invalid("", f"must be at most 1e100 in size, got {value:g}")
    return value


def _sizable(value: float) -> float:
    if value < 1e-100:
        raise invalid("", f"must be at least 1e-100, got {value:g}")
    return value


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise invalid("", f"must be printable text with no space at either end, got {text!r}")
    return text


def _none_if(unbounded: float) -> BeforeValidator:
    return BeforeValidator(lambda value: None if value == unbounded else value)


_FINITE = Field(strict=True, allow_inf_nan=False)
Number = Annotated[float, _FINITE, AfterValidator(_moderate)]
NonNegative = Annotated[float, _FINITE, Field(ge=0), AfterValidator(_moderate)]
Positive = Annotated[float, _FINITE, Field(gt=0), AfterValidator(_moderate), AfterValidator(_sizable)]
Count = Annotated[int, Field(strict=True, ge=1, le=10**9), BeforeValidator(_whole)]
Minimum = Annotated[Number | None, _none_if(-math.inf)]
Maximum = Annotated[Number | None, _none_if(math.inf)]
Rate = Annotated[Positive | None, _none_if(math.inf)]
Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH), AfterValidator(_printable)]
Text = Annotated[str, Field(max_length=2000)]
Matrix = tuple[tuple[Number, ...], ...]


class Section(BaseModel):
    """An immutable part of a document. An unknown key is an error, and a null is the default."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)

    @validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                if data[key] is None and str(key).isdigit():
                    raise invalid("", f"has a number with a comma before {str(key)[:20]}; write decimals with a point")
                if data[key] is None and ")" in str(key):
                    raise invalid("", SPLIT_AT_A_COMMA)
                raise invalid(str(key)[:100], f"unknown key; {_elsewhere(cls, key) or suggest(key, cls.model_fields)}")
        return {key: value for key, value in data.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """Plain data, defaults included, as JSON or YAML would hold it."""
        return self.model_dump(mode="json", exclude_none=True)

    @classmethod
    def from_dict(cls, data: object, error: type[Error] = SpecError) -> Self:
        """Validate plain data, raising `error` for the first thing wrong with it."""
        data = plain(data, error)
        try:
            return cls.model_validate(data)
        except ValidationError as failure:
            raise error(_explain(failure.errors()[0], data, cls.__name__.lower())) from None


def _elsewhere(section: type[Section], key: object) -> str:
    """The other kinds of the same section that have this key, if any has."""
    bases: list[type[Section]] = [base for base in section.__bases__ if base is not Section]
    siblings = [each for base in bases for each in base.__subclasses__()]
    fields = [each.model_fields for each in siblings if {key, "kind"} <= each.model_fields.keys()]
    kinds = [kind for each in fields for kind in get_args(each["kind"].annotation)]
    return f"it belongs to kind {' or '.join(kinds)}" if kinds else ""


class Versioned(Section):
    """A whole file. A format that changes gives `version` a higher default."""

    version: Count = 1
    """The version of this format."""

    @validator(mode="before")
    @classmethod
    def _readable_version(cls, data: Any) -> Any:
        version = data.get("version") if isinstance(data, dict) else None
        newest = cls.model_fields["version"].default
        if isinstance(version, int | float) and version > newest:
            raise invalid("version", f"{version} is newer than this release reads ({newest}); upgrade mpc-service")
        return data


def plain(data: object, error: type[Error] = SpecError) -> Any:
    """A copy of `data` made of dicts, lists and scalars, within the limits on documents."""
    remaining = limits.DOCUMENT_VALUES

    def copy(value: Any, depth: int) -> Any:
        nonlocal remaining
        remaining -= 1
        if remaining < 0 or getattr(value, "size", 0) > remaining:
            raise error(f"the document holds more than the limit of {limits.DOCUMENT_VALUES} values")
        if type(value) in (float, int, str):
            return value
        if depth > limits.DOCUMENT_DEPTH:
            raise error(f"the document is nested deeper than the limit of {limits.DOCUMENT_DEPTH}")
        if isinstance(value, Section):
            return value.to_dict()
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: copy(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple):
            if len(value) <= remaining and set(map(type, value)) == {float}:  # a matrix's row, at once
                remaining -= len(value)
                return list(value)
            return [copy(item, depth + 1) for item in value]
        return value

    return copy(data, 0)


_CAUSES = {
    "greater_than_equal": "must be at least {ge:g}",
    "greater_than": "must be greater than {gt:g}",
    "less_than_equal": "must be at most {le:g}",
    "less_than": "must be less than {lt:g}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "string_type": "must be text (put it in quotes)",
    "string_too_short": "must not be empty",
    "string_too_long": "must have at most {max_length} characters",
    "too_short": "must have at least {min_length} item(s)",
    "too_long": "must have at most {max_length} items",
    "tuple_type": "must be a list",
    "dict_type": "must be a mapping of keys to values",
    "model_type": "must be a mapping of keys to values",
    "model_attributes_type": "must be a mapping of keys to values",
    "literal_error": "must be {expected}",
}


def _explain(error: ErrorDetails, data: Any, document: str) -> str:
    field = _field(error["loc"], data)
    context = error.get("ctx", {})
    kind = error["type"]
    if kind == "invalid":
        field = f"{field}.{context['field']}"
        cause = context["cause"]
    elif kind == "missing":
        cause = "is required"
    elif kind == "union_tag_not_found":
        field = f"{field}.kind"
        cause = "is required"
    elif kind == "union_tag_invalid":
        known = context["expected_tags"].replace("'", "").split(", ")
        field = f"{field}.kind"
        cause = f"unknown kind {context['tag'][:60]!r}; {suggest(context['tag'], known)}"
    else:
        got = repr(error["input"])
        rule = _CAUSES[kind].format(**context) if kind in _CAUSES else error["msg"]
        cause = f"{rule}, got {got if len(got) < 60 else got[:57] + '...'}"
    return f"{field.strip('.') or document}: {cause}"


def _field(location: tuple[int | str, ...], data: Any) -> str:
    """Pydantic's location as the user would write it: list items by name, and no union tags."""
    field = ""
    for part in location:
        if isinstance(data, list) and isinstance(part, int):
            data = data[part]
            name = data.get("name") if isinstance(data, dict) else None
            field += f".{name[:100]}" if isinstance(name, str) and name else f"[{part}]"
        elif not (isinstance(data, dict) and part not in data and data.get("kind") == part):
            field += f".{part}"
            data = data.get(part) if isinstance(data, dict) else None
    return field


def count(items: tuple[object, ...], noun: str) -> str:
    """`1 input`, `4 inputs`."""
    return f"{len(items)} {noun}{'' if len(items) == 1 else 's'}"


def require_unique(field: str, items: tuple[Any, ...], noun: str) -> None:
    """Refuse two items with one name."""
    names = [item.name for item in items]
    for name in names:
        if names.count(name) > 1:
            raise invalid(f"{field}.{name}", f"another {noun} has this name; give each a name of its own")
