"""Cooperative MPC (Stewart, Venkat, Rawlings, Wright and Pannocchia, 2010).

Each part has the central model and cost, and minimises that cost over its own inputs, with the others' fixed at the
plans that it last heard. The parts take turns, from the last sample's plan. No limit couples their inputs, so over
perfect links each turn keeps the plan feasible and its cost no higher, and the turns converge to the central plan.
There the part that ends a round also takes the best combination of the sample's proposals, which converges far sooner.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mpc_service.control.move import Move, Status
from mpc_service.errors import Error, InputError, UnavailableError
from mpc_service.experiments.distributed.combination import best_combination, can_combine
from mpc_service.experiments.distributed.document import Link, Part
from mpc_service.experiments.distributed.network import Network
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.reader import is_preview
from mpc_service.runtime.rules import Revision
from mpc_service.solvers.base import SolverError
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.patching import Changes
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import bounds

_NO_LIMIT = 1e5  # scales


class Cooperative:
    """The parts of the controller `spec`, each of whose `members` runs that whole spec.

    Every part reads all the plant's signals, so all have the same estimate and the same steady target.
    """

    def __init__(
        self,
        spec: Spec,
        parts: Sequence[Part],
        members: Sequence[BaseController],
        link: Link,
        rounds: int,
        seed: int = 0,
    ) -> None:
        assert isinstance(spec.controller, Mpc)
        self.spec = spec
        self._parts = parts
        self._members = dict(enumerate(members))
        times = np.array(spec.controller.move_times)
        samples = range(spec.controller.prediction_horizon)
        self._starts: list[int] = times[np.searchsorted(times, samples, side="right") - 1].tolist()
        """For each sample of the horizon, when the move that is then in force was made."""
        self._network = Network(len(parts), link, spec.sample_time, seed)
        # If plans arrive only at later samples, the parts move at once, and each may go 1 / n of the way.
        self._rounds, self._share = (1, 1 / len(parts)) if link.delay or link.jitter else (rounds, 1.0)
        self._combines = link == Link() and can_combine(spec)
        self.plans: list[dict[str, list[float]]] = []
        """Every input's, as each part knows them."""
        self.lost: list[str] = []
        """The parts whose servers have stopped answering."""
        self._inputs: dict[str, float] = {}
        self._sample = 0

    def step(
        self,
        measurements: Mapping[str, Any],
        setpoints: Mapping[str, Any],
        disturbances: Mapping[str, Any],
        applied: Mapping[str, Any],
        out_of_service: Sequence[str] = (),
        measured_ago: Mapping[str, float] | None = None,
    ) -> Move:
        """Improve the plan by trial steps, and then have each part take the step that was agreed."""
        if not self.plans:
            self._inputs = {each.name: applied.get(each.name, each.nominal) for each in self.spec.inputs}
            self.plans = [{name: [u] for name, u in self._inputs.items()} for _ in self._parts]
        sample = {"measurements": measurements, "setpoints": setpoints, "disturbances": disturbances}
        samples = []
        for index, plan in enumerate(self.plans):
            # A part that missed a message was wrong about the last move, and goes on from the real one.
            misled = any(abs(plan[u.name][0] - self._inputs[u.name]) > 1e-6 * u.scale for u in self.spec.inputs)
            known = {"applied": self._inputs if misled else applied, "advisory": misled, "measured_ago": measured_ago}
            samples.append(sample | known)
            self.plans[index] = {name: self._fitted(course[1:] or course) for name, course in plan.items()}
        previews = any(map(is_preview, (*setpoints.values(), *disturbances.values())))
        known_cost = not (previews or out_of_service) and all(each.name in setpoints for each in self.spec.outputs)
        proposals: list[Move] = []
        for _ in range(self._rounds):
            for index in list(self._members):
                if proposal := self._improve(index, samples[index], out_of_service):
                    proposals.append(proposal)
            if self._combines and known_cost and self._members and proposals:
                self._combine(max(self._members), proposals, setpoints)
        moves = []
        for index in list(self._members):
            self._listen(index)
            if move := self._step(index, samples[index], out_of_service, ()):
                self._inputs = self._inputs | {name: move.inputs[name] for name in self._parts[index].inputs}
                moves.append(move)
        if not moves:
            raise Error("parts: none of their servers answers")
        self._sample += 1
        statuses = [move.status for move in moves] + [Status.DEGRADED] * len(self.lost)
        return replace(moves[0], inputs=self._inputs, status=max(statuses, key=list(Status).index), revision=1)

    def retune(self, changes: Changes) -> Revision:
        """Refuse, as the other scheme does."""
        raise InputError(f"retunes: a distributed experiment cannot re-tune {', '.join(changes)} part-way")

    def _improve(self, index: int, sample: dict[str, Any], out: Sequence[str]) -> Move | None:
        self._listen(index)
        own = self._parts[index].inputs
        plan = self.plans[index]
        move = self._step(index, sample | {"trial": True}, out, own)
        if move and move.plan:
            for name in own:
                plan[name] = (plan[name] + self._share * np.subtract(move.plan.inputs[name], plan[name])).tolist()
            self._network.send(index, self._sample, {name: plan[name] for name in own})
        return move

    def _combine(self, index: int, proposals: list[Move], setpoints: Mapping[str, float]) -> None:
        with suppress(SolverError, np.linalg.LinAlgError):  # the last proposal stands
            best = best_combination(self.spec, proposals, setpoints, self._inputs)
            self.plans[index] = {name: self._fitted(course) for name, course in best.items()}
            self._network.send(index, self._sample, self.plans[index].copy())

    def _listen(self, index: int) -> None:
        heard = self._network.receive(index, self._sample)
        self.plans[index] |= {name: self._fitted(each) for name, each in heard.items()}

    def _step(self, index: int, sample: dict[str, Any], out: Sequence[str], free: Sequence[str]) -> Move | None:
        """With all but the `free` inputs fixed. None if the part's server has gone: from then on its inputs hold."""
        held = [*out, *(name for part in self._parts if part.name in self.lost for name in part.inputs)]
        limits: dict[str, list[float] | None] = {}
        for each in self.spec.inputs:
            if each.name in held:
                self.plans[index][each.name] = self._fitted([self._inputs[each.name]])
            course = np.clip(self.plans[index][each.name], *bounds(each.min, each.max)).tolist()
            for side, sign in (("min", -1), ("max", 1)):
                # After the horizon the spec's limit holds again, so that the steady target is the central one.
                last = each.nominal + sign * _NO_LIMIT * each.scale if (own := getattr(each, side)) is None else own
                limits[f"inputs.{each.name}.{side}"] = None if each.name in (*free, *held) else [*course, last]
        try:
            return self._members[index].step(**sample, limits=limits, out_of_service=held or None)
        except UnavailableError:
            del self._members[index]
            self.lost.append(self._parts[index].name)
            return None

    def _fitted(self, course: Sequence[float]) -> list[float]:
        """Over the whole horizon, and changing only where the controller has a move."""
        return [course[min(start, len(course) - 1)] for start in self._starts]
