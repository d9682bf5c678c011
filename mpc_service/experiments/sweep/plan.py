"""A sweep as plain data that needs no file, so that a worker on any machine can run any of its cases."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from itertools import product
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.experiments import wiring
from mpc_service.experiments.rigs import find_fmu, load_rig, own_spec
from mpc_service.experiments.study import Setup, blaming, judged
from mpc_service.experiments.sweep.document import Mismatch, SweepFile
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec

Document = dict[str, Any]


class Case(NamedTuple):
    """One run: a position in each of the plan's lists."""

    tuning: int
    scenario: int
    plant: int
    seed: int


@dataclass(frozen=True)
class Plan:
    """All that decides the result of every case."""

    release: str
    controller: Document
    source: str | Document
    """A built-in plant's name, a spec, or an FMU's mapping."""
    unit: bytes
    """The FMU's file, if the plant is one."""
    tunings: list[Document]
    scenarios: list[Document]
    plants: list[Document]
    """Each a `Mismatch`. The first has no changes."""
    seeds: list[int | None]

    def cases(self) -> list[Case]:
        """Every case, tuning by tuning."""
        lists = self.tunings, self.scenarios, self.plants, self.seeds
        return [Case(*each) for each in product(*(range(len(each)) for each in lists))]

    def digest(self) -> str:
        """Equal for plans whose results may be mixed."""
        return hashlib.sha256(json.dumps(vars(self) | {"unit": None}, default=str).encode() + self.unit).hexdigest()

    def spec(self, tuning: int) -> Spec:
        """The controller with one of the tunings."""
        return patch(Spec.from_dict(self.controller), self.tunings[tuning])

    def scenario(self, case: Case) -> Scenario:
        """The scenario with the case's seed and its plant's settings."""
        document = self.scenarios[case.scenario]
        seed = self.seeds[case.seed]
        own = {"start": document["start"] | self.plants[case.plant]["start"]} | ({} if seed is None else {"seed": seed})
        return Scenario.from_dict(document | own, InputError)

    def model(self, plant: int) -> Spec | None:
        """The spec whose model is one of the plants, if they are specs."""
        changes = self.plants[plant]["changes"]
        if isinstance(self.source, dict) and not self.unit:
            return patch(Spec.from_dict(self.source), changes)
        if changes:
            raise InputError("changes: only a plant that is a spec has paths; use start")
        return None

    @contextmanager
    def rig(self, plant: int) -> Iterator[Rig]:
        """One of the plants."""
        source = self.model(plant) or self.source
        controller = Spec.from_dict(self.controller)
        with TemporaryDirectory(prefix="mpc-service-sweep-") as directory:
            if self.unit and isinstance(source, dict):
                path = Path(directory, source["fmu"])
                path.write_bytes(self.unit)
                source = source | {"fmu": str(path)}
            yield judged(load_rig(source, controller), controller)


def make_plan(sweep: SweepFile, setup: Setup) -> Plan:
    """The plan of a sweep. A mistake that would fail every tuning is refused here."""
    model = own_spec(setup.plant)
    unit = b""
    source: str | Document = model.to_dict() if model else setup.plant
    if fmu := find_fmu(setup.plant):
        path = fmu[1] / fmu[0].fmu
        source = fmu[0].to_dict() | {"fmu": path.name}
        unit = path.read_bytes()
    plan = Plan(
        release=version("mpc-service"),
        controller=setup.spec.to_dict(),
        source=source,
        unit=unit,
        tunings=sweep.candidates(),
        scenarios=[each.replace(noise=each.noise | sweep.noise).to_dict() for each in setup.scenarios],
        plants=[each.to_dict() for each in (Mismatch(name="nominal"), *sweep.mismatch)],
        seeds=list(dict.fromkeys(sweep.seeds)) or [None],
    )
    for plant, mismatch in enumerate(plan.plants):
        with blaming(f"mismatch.{mismatch['name']}" if plant else "scenarios"), plan.rig(plant) as rig:
            for scenario in range(len(plan.scenarios)):
                wiring.check(rig, plan.scenario(Case(0, scenario, plant, 0)), setup.spec)
    if len(plan.seeds) > 1 and not any(any(each["noise"].values()) for each in plan.scenarios):
        raise InputError("seeds: no scenario has noise, so every seed would give the same run; add noise")
    signals = wiring.names(setup.spec.inputs, setup.spec.outputs)
    for name in sweep.objective.weights.keys() - set(signals):
        raise InputError(f"objective.weights.{name}: no such input or output; {suggest(name, signals)}")
    _require_a_valid_tuning(setup.spec, plan.tunings[1:])
    return plan


def _require_a_valid_tuning(spec: Spec, tunings: list[Document]) -> None:
    """Some values may not go together, and are ranked as failures. A misspelt path spoils them all."""
    errors = []
    for tuning in Random(0).sample(tunings, min(len(tunings), 200)):
        try:
            patch(spec, tuning)
        except SpecError as error:
            errors.append(error)
        else:
            return
    if errors:
        raise InputError(f"tunings: {errors[0]}")
