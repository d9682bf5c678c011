import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mpc_service.kernels import build
from tests.support.tools import SANITIZERS, STRICT, program, sanitized

ROOT = Path(__file__).parents[2]
WITH_LIBRARY = """
import ctypes, sys, pytest
from mpc_service.kernels import library
library.library = lambda found=ctypes.CDLL(sys.argv[1]): found
sys.exit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", "tests/kernels/test_kernels.py"]))
"""
pytestmark = pytest.mark.slow


def test_the_kernels_compile_without_a_warning_and_run_clean_under_the_sanitizers(tmp_path):
    library = tmp_path / "checked.so"
    build.compile_library([program("gcc")], (*STRICT, "-Wconversion", "-O1", *SANITIZERS), library)
    subprocess.run([sys.executable, "-c", WITH_LIBRARY, library], cwd=ROOT, env=sanitized(), check=True)


@pytest.mark.timeout(600)
@pytest.mark.parametrize(("target", "magic"), [("x86_64-windows-gnu", b"MZ"), ("aarch64-macos", b"\xcf\xfa\xed\xfe")])
def test_they_cross_compile(tmp_path, target, magic):
    build.compile_library(build.zig_compiler(target), (), tmp_path / "kernels.dll")
    assert (tmp_path / "kernels.dll").read_bytes().startswith(magic)


@pytest.mark.timeout(600)
def test_a_wheel_builds_with_no_compiler_on_the_path_and_its_plain_kernels_are_right(tmp_path):
    for name in ("mpc_service", "models"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    for name in ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    environment = os.environ | {"PATH": str(tmp_path / "nothing"), "CC": ""}
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=tmp_path, env=environment, check=True
    )
    shutil.unpack_archive(next(tmp_path.glob("dist/*.whl")), tmp_path / "installed", "zip")
    (library,) = tmp_path.glob("installed/mpc_service/kernels/plain-*.so")
    subprocess.run([sys.executable, "-c", WITH_LIBRARY, library], cwd=ROOT, check=True)
