"""The unit's variables, as its modelDescription.xml and its C header state them."""

import json
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from mpc_service.errors import InputError
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal

IDENTIFIER = "mpc_controller"
_URL, _TIMEOUT = "http://127.0.0.1:8051", 30.0


class _Variable(NamedTuple):
    name: str
    kind: str
    causality: str
    start: object
    description: str


def _signals(spec: Spec) -> list[tuple[str, str, Signal]]:
    """Each with its group in `client.h` and the suffix of its variable."""
    return [
        *(("MEASUREMENTS", "", each) for each in spec.outputs if each.measured),
        *(("DISTURBANCES", "", each) for each in spec.disturbances if each.measured),
        *(("SETPOINTS", "_setpoint", each) for each in spec.outputs),
        *(("APPLIED", "_applied", each) for each in spec.inputs),
        *(("INPUTS", "", each) for each in spec.inputs),
    ]


def header(spec: Spec, spec_json: str, token: str) -> str:
    """spec.h. Text goes in as numbers or octal escapes, so that nothing of the user's is ever code."""

    def literal(text: str) -> str:
        return '"' + "".join(f"\\{byte:03o}" for byte in text.encode()) + '"'

    rows = "".join(
        f"    {{{group}, {literal(json.dumps(s.name))}, {s.nominal!r}}},\n" for group, _, s in _signals(spec)
    )
    return (
        f'#define TOKEN "{token}"\n#define DEFAULT_URL "{_URL}"\n#define DEFAULT_TIMEOUT {_TIMEOUT}\n'
        f"#define SAMPLE_TIME {float(spec.sample_time)!r}\nstatic const Signal SIGNALS[] = {{\n{rows}}};\n"
        f"static const unsigned char SPEC[] = {{{','.join(map(str, spec_json.encode()))},0}};\n"
    )


def model_description(spec: Spec, version: int, token: str) -> bytes:
    """A variable's value reference is its place. Raises InputError if two would share a name."""
    variables = [
        *(
            _Variable(
                each.name + suffix, "Real", "output" if group == "INPUTS" else "input", each.nominal, each.unit or ""
            )
            for group, suffix, each in _signals(spec)
        ),
        _Variable("status", "Integer", "output", 0, "1 optimal, 2 relaxed, 3 degraded, 4 fallback, 5 manual"),
        _Variable("url", "String", "parameter", _URL, "Where mpc-service serve --http listens"),
        _Variable("controller", "String", "parameter", "", "One on the server to step; by default one is created"),
        _Variable("read_backs", "Boolean", "parameter", "false", "Whether the inputs NAME_applied are connected"),
        _Variable("timeout", "Real", "parameter", _TIMEOUT, "Seconds for which a request is tried again"),
        *[_Variable("time", "Real", "independent", None, "")] * (version == 3),
    ]
    names = [each.name for each in variables]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"spec: the FMU would have two variables named {twice}; rename that signal")
    root = Element("fmiModelDescription", fmiVersion=f"{version}.0", modelName=spec.name or IDENTIFIER)
    root.attrib |= {"guid" if version == 2 else "instantiationToken": token, "generationTool": "mpc-service"}
    unit = SubElement(root, "CoSimulation", modelIdentifier=IDENTIFIER, needsExecutionTool="true")
    unit.set("canHandleVariableCommunicationStepSize", "true")
    if version == 2:
        unit.set("canNotUseMemoryManagementFunctions", "true")
        SubElement(SubElement(unit, "SourceFiles"), "File", name="unit.c")
    SubElement(SubElement(root, "LogCategories"), "Category", name="controller")
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(spec.sample_time))
    listed = SubElement(root, "ModelVariables")
    structure = SubElement(root, "ModelStructure")
    outputs = SubElement(structure, "Outputs") if version == 2 else structure
    for place, each in enumerate(variables):
        _add(listed, each, place, version)
        if each.causality == "output" and version == 2:
            SubElement(outputs, "Unknown", index=str(place + 1), dependencies="")
        elif each.causality == "output":
            SubElement(outputs, "Output", valueReference=str(place), dependencies="")
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True))


def _add(listed: Element, variable: _Variable, place: int, version: int) -> None:
    name, kind, causality, start, description = variable
    tag = "ScalarVariable" if version == 2 else {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
    element = SubElement(
        listed, tag, name=name, valueReference=str(place), causality=causality, description=description
    )
    element.set("variability", {"parameter": "fixed", "output": "discrete"}.get(causality, "continuous"))
    if causality == "output":
        element.set("initial", "exact")
    if version == 2:
        SubElement(element, kind, start=str(start))
    elif kind == "String":
        SubElement(element, "Start", value=str(start))
    elif start is not None:
        element.set("start", str(start))
