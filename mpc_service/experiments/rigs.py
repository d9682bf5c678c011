"""Finding the plant that a user names: a built-in one, an FMU, or the model of a spec."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from mpc_service.connectors.fmu import FmuMapping, fmu_rig
from mpc_service.errors import Error, InputError, NotFoundError, suggest
from mpc_service.plants.equations_rig import equations_rig
from mpc_service.plants.linear import linear_rig
from mpc_service.plants.registry import PLANTS, built_in_rig
from mpc_service.plants.rig import Rig
from mpc_service.spec.catalogue import catalogue
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.files import read_document
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.schema import Spec


def load_rig(source: SpecSource, controller: Spec | None = None) -> Rig:
    """A built-in plant by name, an FMU or its mapping file, or the model of a spec.

    An FMU needs the spec of its `controller`, which says what each of its signals is.
    """
    if isinstance(source, str) and source in PLANTS:
        return built_in_rig(source)
    if fmu := find_fmu(source):
        if controller is None:
            raise InputError(f"{source}: an FMU needs a controller's spec")
        return fmu_rig(*fmu, controller)
    spec = _spec(source)
    return equations_rig(spec) if isinstance(spec.model, EquationsModel) else linear_rig(spec)


def own_spec(source: SpecSource) -> Spec | None:
    """The spec whose model is this plant, or None for another kind of plant."""
    return None if (isinstance(source, str) and source in PLANTS) or find_fmu(source) else _spec(source)


def _spec(source: SpecSource) -> Spec:
    try:
        return load_spec(source)
    except NotFoundError:
        hint = suggest(source, [*PLANTS, *catalogue()])
        raise NotFoundError(f"{source}: no such plant or spec file; {hint}") from None


def find_fmu(source: SpecSource) -> tuple[FmuMapping, Path] | None:
    """The mapping, and the directory that its file name counts from, if `source` is an FMU."""
    if not isinstance(source, str | PathLike):
        mapped = isinstance(source, Mapping) and "fmu" in source
        return (FmuMapping.from_dict(source, InputError), Path()) if mapped else None
    path = Path(source)
    if path.suffix.lower() == ".fmu":
        return FmuMapping(fmu=path.name), path.parent
    try:
        document = read_document(path)
    except Error:
        return None  # it may be a catalogue name; if not, loading it as a spec says what is wrong
    if not (isinstance(document, dict) and "fmu" in document):
        return None
    try:
        return FmuMapping.from_dict(document, InputError), path.parent
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
