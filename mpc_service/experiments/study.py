"""What sweeps and distributed experiments share: a file that names a plant, a controller and scenarios."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from mpc_service.errors import Error, InputError
from mpc_service.experiments import wiring
from mpc_service.experiments.rigs import load_rig, own_spec
from mpc_service.experiments.scores import Scores
from mpc_service.plants.registry import PLANTS
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.base import Text, Versioned
from mpc_service.spec.catalogue import catalogue
from mpc_service.spec.files import read_document
from mpc_service.spec.loading import load_spec
from mpc_service.spec.schema import Spec

Seed = Annotated[int, Field(strict=True, ge=0)]


@dataclass(frozen=True)
class Setup:
    """The plant, the controller and the scenarios of a study, read and checked against each other."""

    plant: str
    """A built-in plant, a catalogue name or a file."""
    rig: Rig
    spec: Spec
    scenarios: tuple[Scenario, ...]


class Study(Versioned):
    """The keys that both kinds of file have. The files that they name are relative to this one."""

    description: Text | None = None
    """Free text for the report."""
    plant: Text
    """As for `mpc-service simulate`."""
    controller: Text | None = None
    """A file or a catalogue name. By default the plant's own spec."""
    scenarios: Annotated[tuple[Any, ...], Field(max_length=100)] = ()
    """Each a name, a file or a scenario written out. By default the plant's first."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """The study in a YAML or JSON file."""
        return cls.from_dict(read_document(path, InputError), InputError)

    def setup(self, directory: Path) -> Setup:
        """Read what the study names."""

        def located(name: str, shipped: Collection[str]) -> str:
            return name if name in shipped else str(directory / name)

        plant = located(self.plant, [*PLANTS, *catalogue()])
        with blaming("controller" if self.controller else "plant"):
            spec = load_spec(located(self.controller, catalogue())) if self.controller else own_spec(plant)
        if spec is None:
            raise InputError("controller: is required, because the plant is not a spec")
        with blaming("plant"):
            rig = judged(load_rig(plant, spec), spec)
        scenarios: dict[str, Scenario] = {}
        for index, source in enumerate(self.scenarios or list(rig.scenarios)[:1]):
            with blaming(f"scenarios[{index}]"):
                found = located(source, rig.scenarios) if isinstance(source, str) else source
                scenario = rig.scenario(found)
                wiring.check(rig, scenario, spec)
                if scenario.name in scenarios:
                    raise InputError(f"another scenario is named {scenario.name!r}; give each a name of its own")
            scenarios[scenario.name] = scenario
        return Setup(plant, rig, spec, tuple(scenarios.values()))


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Put `field` in front of an error's message."""
    try:
        yield
    except Error as error:
        raise type(error)(f"{field}: {error}") from None


def judged(rig: Rig, spec: Spec) -> Rig:
    """The plant with the limits of `spec` where it states none, so that no tuning can relax its own test."""
    return replace(
        rig, inputs=wiring.with_limits(rig.inputs, spec.inputs), outputs=wiring.with_limits(rig.outputs, spec.outputs)
    )


def shares(rig: Rig, spec: Spec, scores: Scores) -> dict[str, dict[str, float]]:
    """The `mean`, `rms` and `peak` error of each controlled output, as a share of its band or else its scale."""
    sizes = {each.name: each.band or each.scale for each in rig.outputs}
    errors = {each.name: scores.outputs[each.name] for each in spec.outputs}
    return {
        "mean": {name: each.iae / scores.duration / sizes[name] for name, each in errors.items()},
        "rms": {name: (each.ise / scores.duration) ** 0.5 / sizes[name] for name, each in errors.items()},
        "peak": {name: each.peak_error / sizes[name] for name, each in errors.items()},
    }
