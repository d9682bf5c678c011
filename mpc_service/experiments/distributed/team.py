"""Several controllers that look like one to the closed loop."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpc_service.control.move import Move, Status
from mpc_service.errors import Error, InputError, UnavailableError
from mpc_service.experiments.distributed.document import Link
from mpc_service.experiments.distributed.network import Network
from mpc_service.experiments.wiring import names
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.rules import Revision
from mpc_service.spec.patching import Changes
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal


class Team:
    """The parts of the controller `spec`. With no `link` they are decentralised.

    They step in order, so without delay a part hears the earlier parts' plans within the same sample.
    """

    def __init__(self, spec: Spec, members: Sequence[BaseController], link: Link | None, seed: int = 0) -> None:
        self.spec = spec
        self._members = [(member, member.spec) for member in members]
        self._network = Network(len(members), link, spec.sample_time, seed) if link else None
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
        """Step each part on its own signals, and pass on its plan."""
        moves = []
        for index, (member, spec) in enumerate(self._members):
            heard = dict(disturbances)
            if self._network:
                heard |= self._network.receive(index, self._sample)
            try:
                move = member.step(
                    _of(spec.outputs, measurements),
                    _of(spec.outputs, setpoints),
                    _of([each for each in spec.disturbances if each.measured], heard),
                    _of(spec.inputs, applied),
                    plan=bool(self._network),
                    # Another part's input stays a disturbance here, wherever it is held.
                    out_of_service=[
                        name
                        for name in out_of_service
                        if name in names(spec.inputs, spec.outputs, self.spec.disturbances)
                    ]
                    or None,
                    measured_ago=_of(spec.outputs, measured_ago) if measured_ago else None,
                )
            except UnavailableError as error:
                # The closed loop would hold the inputs and go on, and the outage would be scored as the link's.
                raise Error(f"parts.{spec.name}: {error}") from None
            plan = move.plan.inputs if move.plan else {name: [value] for name, value in move.inputs.items()}
            if self._network:
                self._network.send(index, self._sample, plan)
            moves.append(move)
        self._sample += 1
        inputs = {name: value for move in moves for name, value in move.inputs.items()}
        status = max((move.status for move in moves), key=list(Status).index)
        health = {name: reason for move in moves for name, reason in move.health.items()}
        return replace(moves[0], health=health, inputs=inputs, status=status, revision=1, plan=None)

    def retune(self, changes: Changes) -> Revision:
        """Refuse: a path addresses the central spec, which is not running."""
        raise InputError(f"retunes: a distributed experiment cannot re-tune {', '.join(changes)} part-way")


def _of(signals: Sequence[Signal], values: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: values[each.name] for each in signals if each.name in values}
