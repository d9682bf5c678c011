"""The build's hook, which compiles the kernels into the wheel, or into the checkout for an editable install."""

import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = runpy.run_path(str(Path(__file__).parent / "mpc_service/kernels/build.py"))


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if KERNELS["system_compiler"]() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        libraries = KERNELS["build"]()
        if version != "editable":
            # The library does not link to Python, so one wheel serves every version of it.
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
            build_data["force_include"] |= {str(each): f"mpc_service/kernels/{each.name}" for each in libraries}
