"""Compiling an FMU that has C sources and no binary for this machine."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import fmpy

from mpc_service.errors import InputError
from mpc_service.kernels.build import system_compiler, zig_compiler

_HEADERS = Path(fmpy.__file__).parent / "c-code"


def compile_library(path: Path, description: Any) -> bytes:
    """The shared library, made by the compiler that CC names, or else by the system's or by that of `ziglang`."""
    compiler = system_compiler() or zig_compiler()
    with TemporaryDirectory(prefix="mpc-service-fmu-") as directory:
        sources = Path(fmpy.extract(path, directory), "sources")
        library = Path(directory, "library")
        # Sources give their functions a prefix, for static linking. It has no effect once this header has been read.
        header = _HEADERS / f"fmi{description.fmiVersion[0]}Functions.h"
        options = ["-shared", "-fPIC", "-O1", "-include", header, "-I", _HEADERS, "-I", sources, "-o", library]
        try:
            command = [*compiler, *options, *_inputs(description, sources), "-lm"]
            result = subprocess.run(
                list(map(str, command)), capture_output=True, text=True, errors="replace", check=False
            )
        except OSError:
            cause = f"there is no C compiler {compiler[0]!r}; install one or name it in CC"
        else:
            if not result.returncode:
                return library.read_bytes()
            lines = result.stderr.replace(f"{directory}{os.sep}", "").splitlines() or ["no message"]
            cause = f"they do not compile: {next((each for each in lines if 'error' in each), lines[-1]):.300}"
    raise InputError(
        f"{path}: has sources but no binary for this machine, and {cause}; or export it for {fmpy.platform}"
    )


def _inputs(description: Any, sources: Path) -> list[str | Path]:
    """The files and the options that the unit lists. If it lists none, `all.c`, or else every C file."""
    identifier = description.coSimulation.modelIdentifier
    builds = [each for each in description.buildConfigurations if each.modelIdentifier == identifier]
    inputs: list[str | Path] = []
    for files in builds[0].sourceFileSets if builds else ():
        inputs += [sources / name for name in files.sourceFiles]
        inputs += [f"-I{sources / name}" for name in files.includeDirectories]
        for macro in files.preprocessorDefinitions:
            inputs.append(f"-D{macro.name}" if macro.value is None else f"-D{macro.name}={macro.value}")
    return inputs or [*sources.glob("all.c")] or [*sorted(sources.rglob("*.c"))]
