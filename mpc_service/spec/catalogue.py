"""The specs and plant parameters that ship with the package."""

from pathlib import Path
from typing import Any

from mpc_service.spec.files import format_document
from mpc_service.spec.schema import Spec

_PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries the repository's models/ inside the package; a checkout keeps it at the top.
MODELS = _PACKAGE / "_models" if (_PACKAGE / "_models").is_dir() else _PACKAGE.parent / "models"


def catalogue() -> dict[str, Path]:
    """The file of each shipped controller spec, by name."""
    return {path.stem: path for path in sorted((MODELS / "controllers").glob("*.yaml"))}


def write_entry(document: dict[str, Any], script: str) -> None:
    """Check a spec and put it in the catalogue under its name, with the script in training/ that made it."""
    text = f"# Written by training/{Path(script).name}.\n{format_document(document)}"
    (MODELS / "controllers" / f"{Spec.from_dict(document).name}.yaml").write_text(text, "utf-8")
