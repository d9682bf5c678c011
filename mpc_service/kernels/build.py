"""Compiling the kernels. The package's build runs this file on its own, so it needs only the standard library."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

FOLDER = Path(__file__).parent
SOURCES = sorted(FOLDER.glob("*.c"))
FLAGS = ("-std=c99", "-O3", "-fopenmp-simd", "-fno-math-errno", "-fvisibility=hidden", "-fPIC", "-shared")
VARIANTS = {
    "plain": (),
    **(
        {"avx2": ("-mavx2", "-mfma", "-ffp-contract=fast")} if platform.machine().lower() in ("x86_64", "amd64") else {}
    ),
}


def library_path(variant: str) -> Path:
    """Its name holds a digest of the sources, so that a stale library is never loaded."""
    texts = (each.read_text("utf-8") for each in (*SOURCES, FOLDER / "kernels.h"))
    digest = hashlib.sha256("".join(texts).encode()).hexdigest()[:12]
    return FOLDER / f"{variant}-{digest}.{'dll' if os.name == 'nt' else 'so'}"


def system_compiler() -> list[str] | None:
    """The command in CC, or else a usual one. MSVC has no C99."""
    if command := os.environ.get("CC", "").strip():
        return [each.strip('"') for each in shlex.split(command, posix=os.name != "nt")]
    return next(([found] for name in ("cc", "gcc", "clang") if (found := shutil.which(name))), None)


def zig_compiler(target: str | None = None) -> list[str]:
    """That of the package `ziglang`, for any processor of this machine's kind or of the target's."""
    return [sys.executable, "-m", "ziglang", "cc", *(("-target", target) if target else ("-mcpu=baseline",))]


def compile_library(compiler: Sequence[str], flags: Sequence[str], path: Path) -> None:
    """Another process sees either no file or the whole one. Raises OSError."""
    with TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        command = [*compiler, *FLAGS, *flags, *map(str, SOURCES), "-o", str(draft), "-lm"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise OSError(f"{compiler[0]} could not compile the kernels: {done.stderr[-2000:]}")
        draft.replace(path)


def build() -> list[Path]:
    """Every variant for this machine, unless it is there already."""
    paths = [library_path(each) for each in VARIANTS]
    for path, flags in zip(paths, VARIANTS.values(), strict=True):
        if not path.exists():
            compile_library(system_compiler() or zig_compiler(), flags, path)
    return paths
