"""Writing the unit's sources, compiling them, and packing the FMU."""

import re
import subprocess
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import fmpy
from google.protobuf.json_format import MessageToJson

from mpc_service.connectors.controller_fmu.description import IDENTIFIER, header, model_description
from mpc_service.errors import Error
from mpc_service.kernels.build import zig_compiler
from mpc_service.spec.schema import Spec
from mpc_service.wire.documents import spec_to_wire

HEADERS = Path(fmpy.__file__).parent / "c-code"
"""The standard's."""
PLATFORMS = {
    "linux": ("x86_64-linux-gnu.2.17", {2: "linux64", 3: "x86_64-linux"}, "so", "-lm"),
    "windows": ("x86_64-windows-gnu", {2: "win64", 3: "x86_64-windows"}, "dll", "-lws2_32"),
}
_BUILD = f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiBuildDescription fmiVersion="3.0">
  <BuildConfiguration modelIdentifier="{IDENTIFIER}">
    <SourceFileSet language="C99"><SourceFile name="unit.c"/></SourceFileSet>
  </BuildConfiguration>
</fmiBuildDescription>
"""


def export_fmu(spec: Spec, path: Path, version: int, platforms: Sequence[str] = tuple(PLATFORMS)) -> None:
    """Write the FMU, for FMI 2 or 3. A failure leaves `path` as it was."""
    spec_json = MessageToJson(spec_to_wire(spec), indent=None)
    token = sha256(spec_json.encode()).hexdigest()[:32]
    own = Path(__file__).parent
    description = model_description(spec, version, token)
    sources = {
        "unit.c": _with_refusals((own / f"fmi{version}.c").read_text("utf-8"), version),
        "spec.h": header(spec, spec_json, token),
        **{name: (own / name).read_text("utf-8") for name in ("client.h", "http.h")},
        **({"buildDescription.xml": _BUILD} if version == 3 else {}),
    }
    with TemporaryDirectory(dir=path.parent) as name:
        folder = Path(name)
        with ZipFile(folder / "draft.fmu", "w", ZIP_DEFLATED) as unit:
            unit.writestr("modelDescription.xml", description)
            for file, text in sources.items():
                (folder / file).write_text(text, "utf-8")
                unit.writestr(f"sources/{file}", text)
            for platform in platforms:
                target, places, suffix, library = PLATFORMS[platform]
                binary = folder / f"{IDENTIFIER}.{suffix}"
                options = ["-std=c99", "-O2", "-s", "-shared", "-fPIC", "-I", str(HEADERS), "-o", str(binary)]
                command = [*zig_compiler(target), *options, str(folder / "unit.c"), library]
                done = subprocess.run(command, capture_output=True, text=True, check=False)
                if done.returncode:
                    raise Error(f"fmu: the binary for {platform} could not be compiled: {done.stderr[-1000:]}")
                unit.write(binary, f"binaries/{places[version]}/{binary.name}")
        (folder / "draft.fmu").replace(path)


def _with_refusals(source: str, version: int) -> str:
    """A master may look up every function of the standard, so those that the source lacks are made to fail."""
    declared = re.sub(r"/\*.*?\*/", "", (HEADERS / f"fmi{version}FunctionTypes.h").read_text("utf-8"), flags=re.DOTALL)
    for result, name, parameters in re.findall(r"typedef\s+(\w+)\s+(fmi\w+)TYPE\s*\((.*?)\);", declared, re.DOTALL):
        if f"{name}(" not in source:
            value = f"fmi{version}Error" if result.endswith("Status") else "NULL"
            named = " ".join(parameters.replace("Byte[]", "Byte bytes[]").split())  # FMI 2 leaves one without a name
            source += f"{result} {name}({named}) {{ return {value}; }}\n"
    return source
