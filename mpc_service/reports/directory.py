"""The directory that results go to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from mpc_service.errors import InputError


def prepare_directory(directory: Path) -> None:
    """Make sure that results can be written, before a run is spent on them."""
    with writing_to(directory):
        directory.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=directory).close()


@contextmanager
def writing_to(directory: Path) -> Iterator[None]:
    """Turn a failure to write there into an error that names the directory and the cause."""
    try:
        yield
    except OSError as error:
        cause = "it is a file, not a directory" if directory.is_file() else error.strerror
        raise InputError(f"out: cannot write to {directory}: {cause}") from None
