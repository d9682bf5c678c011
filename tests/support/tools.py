"""Programs that tests need and pip cannot install."""

import os
import shutil
import subprocess

import pytest

STRICT = ("-Wall", "-Wextra", "-pedantic", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def program(name, folder=None):
    """Its path. A test that lacks it is skipped on a developer's machine, and fails in CI."""
    found = shutil.which(name, path=folder)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed; .ci/run installs it")
    return found


def sanitized():
    """The environment in which Python can load a library that gcc built with the sanitizers."""
    commands = ([program("gcc"), f"-print-file-name={each}"] for each in ("libasan.so", "libstdc++.so"))
    runtimes = " ".join(subprocess.check_output(each, text=True).strip() for each in commands)
    return os.environ | {"LD_PRELOAD": runtimes, "ASAN_OPTIONS": "detect_leaks=0"}
