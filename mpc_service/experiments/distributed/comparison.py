"""Running every scenario under central, communicating and decentralised control."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from secrets import token_hex
from statistics import fmean

from mpc_service.client.service import Service
from mpc_service.errors import Error, InputError
from mpc_service.experiments.distributed.cooperation import Cooperative
from mpc_service.experiments.distributed.document import Experiment, Link
from mpc_service.experiments.distributed.parts import split
from mpc_service.experiments.distributed.team import Team
from mpc_service.experiments.runner import ClosedLoop, Driver
from mpc_service.experiments.scores import score
from mpc_service.experiments.study import Setup, blaming, shares
from mpc_service.experiments.trace import Trace
from mpc_service.plants.scenario import Scenario
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.local import Controller
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec

CENTRAL, DECENTRALISED = "central", "decentralised"


@dataclass(frozen=True)
class Outcome:
    """One run. Errors are shares of each output's band, or else its scale."""

    scenario: str
    control: str
    """`central`, `decentralised` or a link's label."""
    seed: int | None
    failure: str | None
    """Why the run stopped early. Its errors are then those of the part that was run."""
    in_band: bool
    mean_error: float
    mean_errors: dict[str, float]
    peak_errors: dict[str, float]
    rounds: int | None = None
    """Of cooperative parts over perfect links."""
    lost: tuple[str, ...] = ()
    """The cooperative parts whose servers stopped answering."""


class Comparison:
    """The runs of an experiment. Making one checks all that can be checked without a server."""

    def __init__(self, experiment: Experiment, setup: Setup) -> None:
        self.experiment, self.setup = experiment, setup
        with blaming("tuning"):
            self._central = patch(setup.spec, experiment.tuning)
        for scenario in setup.scenarios:
            if scenario.retunes:
                raise InputError(f"scenarios: {scenario.name} has re-tunes, which address a central controller only")
            if scenario.limits or scenario.prices:
                raise InputError(f"scenarios: {scenario.name} has limits or prices, which the parts cannot take")
        for decentralised in (False, True):
            for spec in split(self._central, experiment.parts, {}, decentralised):
                with blaming(f"parts.{spec.name}"):
                    Controller(spec)
        links = dict.fromkeys(experiment.links)
        most = experiment.iterations
        self._networks: list[tuple[Link | None, int | None, int]] = [
            *((Link(), None, 2**power) for power in range((most - 1).bit_length())),
            *(
                (link, seed, most)
                for link in links
                for seed in (dict.fromkeys(experiment.seeds) if link.random else [None])
            ),
            (None, None, 1),
        ]

    def __len__(self) -> int:
        return len(self.setup.scenarios) * (1 + len(self._networks))

    def run(self, services: Sequence[Service]) -> Iterator[tuple[Outcome, Trace]]:
        """Each run in turn, with a part on each of `services`. The central controller runs in this process."""
        for scenario in self.setup.scenarios:
            outcome, central = self._run(scenario, Controller(self._central), CENTRAL, None)
            yield outcome, central
            for link, seed, rounds in self._networks:
                with ExitStack() as stack:
                    parts = self.experiment.parts
                    label = link.label if link else DECENTRALISED
                    if link and self.experiment.scheme == "cooperative":
                        specs = [patch(self._central, {"name": part.name}) for part in parts]
                        members = [_create(stack, *each) for each in zip(services, specs, strict=True)]
                        team = Cooperative(self._central, parts, members, link, rounds, seed or 0)
                        label += f", {rounds} round{'s' * (rounds > 1)}" * (rounds < self.experiment.iterations)
                        outcome, trace = self._run(scenario, team, label, seed)
                        outcome = replace(outcome, rounds=rounds if link == Link() else None, lost=tuple(team.lost))
                    else:
                        specs = split(self._central, parts, central.start, link is None)
                        members = [_create(stack, *each) for each in zip(services, specs, strict=True)]
                        outcome, trace = self._run(scenario, Team(self._central, members, link, seed or 0), label, seed)
                yield outcome, trace

    def _run(self, scenario: Scenario, controller: Driver, control: str, seed: int | None) -> tuple[Outcome, Trace]:
        loop = ClosedLoop(self.setup.rig, scenario, controller)
        failure = None
        try:
            loop.run()
        except InputError as error:  # the plant ran away, or left the range of its equations
            if loop.done < 2:
                raise
            failure = str(error)
        trace = replace(loop.trace(), controller=control)
        scores = score(trace)
        errors = shares(self.setup.rig, self.setup.spec, scores)
        mean = errors["mean"]
        peak = errors["peak"]
        return Outcome(scenario.name, control, seed, failure, scores.in_band, fmean(mean.values()), mean, peak), trace


def _create(stack: ExitStack, service: Service, spec: Spec) -> BaseController:
    """A controller under a name of its own, which is deleted when `stack` closes."""
    name = f"distribute-{token_hex(4)}"
    with blaming(f"parts.{spec.name}"):
        controller = service.create(name, spec)

    @stack.callback
    def delete() -> None:
        with suppress(Error):  # if the server has gone, the run's own error says so
            service.delete(name)

    return controller
