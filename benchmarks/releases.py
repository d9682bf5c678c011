"""Earlier releases, from this repository's history, to compare with."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMITS = {"0.1.0": "bcdc35e", "0.2.0": "e5b56df"}


def checked_out(release: str, folder: Path) -> bool:
    """Unpack a release's package, which Python then imports when started in `folder`. False without the history."""
    command = ["git", "archive", COMMITS[release], "mpc_service"]
    try:
        archive = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True
