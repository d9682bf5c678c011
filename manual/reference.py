"""The reference pages, from the docstrings, the schema, the commands and the protobuf files."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import mpc_service
from mpc_service import cli

# Classes that the public functions return, and that a user never imports.
_RETURNED = (
    "mpc_service.client.service.Service",
    "mpc_service.analysis.findings.Finding",
    "mpc_service.analysis.findings.Margin",
    "mpc_service.identification.result.Identification",
    "mpc_service.tuning.tune.Tuning",
    "mpc_service.assessment.result.Assessment",
    "mpc_service.simulation.Run",
)


def python_page() -> Iterator[str]:
    """Every public name."""
    yield "# Python\n\nEach of these is imported from `mpc_service`. [The API](../api.md) says how they fit together."
    for name in mpc_service.__all__:
        members = "\n    options: {members: [to_dict]}" if name == "Spec" else ""
        yield f"::: {getattr(mpc_service, name).__module__}.{name}{members}"
    yield from (f"::: {path}" for path in _RETURNED)


def keys_page() -> Iterator[str]:
    """Every key of a spec."""
    schema = mpc_service.Spec.model_json_schema()
    yield "# Every key of a spec"
    yield "[The spec](../spec.md) explains them. [The schema](../spec.schema.json) suits an editor."
    for name, section in {"Spec": schema, **schema["$defs"]}.items():
        rows = ["| Key | Type | Default | Meaning |", "| --- | --- | --- | --- |"]
        for key, field in section["properties"].items():
            default = "" if field.get("default") is None else f"`{json.dumps(field['default'])}`"
            default = "required" if key in section.get("required", ()) else default
            rows.append(f"| `{key}` | {_type(field)} | {default} | {_cell(field.get('description', ''))} |")
        yield f"## {name}\n\n{_cell(section.get('description', ''))}\n\n" + "\n".join(rows)


def commands_page() -> Iterator[str]:
    """Every command, with its arguments and options."""
    yield "# Commands\n\nEach is run as `mpc-service COMMAND`. A mistake prints one message and exits 2."
    application: Any = typer.main.get_command(cli.build())
    for name, command in application.commands.items():
        rows = ["| Argument | Default | Meaning |", "| --- | --- | --- |"]
        for each in command.params:
            names = ", ".join(f"`{option if option[0] == '-' else option.upper()}`" for option in each.opts)
            default = "required" if each.required else f"`{each.default}`" if each.default else ""
            rows.append(f"| {names} | {default} | {_cell(each.help or '')} |")
        yield f"## {name}\n\n{command.help}\n\n" + "\n".join(rows)


def grpc_page() -> Iterator[str]:
    """The service and its messages."""
    yield "# gRPC\n\nGenerate a client from these two files. [Other languages](../other-languages.md) shows how."
    for path in sorted(Path("proto").rglob("*.proto")):
        yield f"## {path.name}\n\n```proto\n{path.read_text('utf-8')}```"


def _type(field: dict[str, Any]) -> str:
    if "$ref" in field:
        name = field["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if choices := field.get("anyOf") or field.get("oneOf"):
        return " or ".join(_type(each) for each in choices if each.get("type") != "null")
    if values := field.get("enum") or ([field["const"]] if "const" in field else []):
        return " or ".join(f"`{value}`" for value in values)
    if field.get("type") == "array":
        return f"list of {_type(field.get('items') or field['prefixItems'][0])}"
    if field.get("type") == "object":
        return f"map to {_type(field['additionalProperties'])}"
    return str(field.get("type", "any"))


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|").replace("<", "&lt;")


PAGES = {
    "reference/python.md": python_page,
    "reference/keys.md": keys_page,
    "reference/commands.md": commands_page,
    "reference/grpc.md": grpc_page,
}
