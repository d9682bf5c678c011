"""A controller in the caller's process."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from getpass import getuser
from threading import Lock
from typing import Self

from mpc_service.analysis.findings import Review
from mpc_service.analysis.review import other_plants, review_strategy
from mpc_service.control.move import Mode, Move
from mpc_service.errors import NotFoundError
from mpc_service.runtime import rules
from mpc_service.runtime.arguments import StepArguments
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.design import Design
from mpc_service.runtime.rules import Revision
from mpc_service.runtime.snapshot import read_snapshot, write_snapshot
from mpc_service.runtime.state import State
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.spec.patching import Changes
from mpc_service.spec.schema import Spec


class Controller(BaseController):
    """A controller in this process. One thread may re-tune it while another steps it.

    Args:
        spec: A spec, or anything that `load_spec` takes.
    """

    def __init__(self, spec: SpecSource) -> None:
        design = Design(load_spec(spec))
        self._start(design, design.initial_state(), None)

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """A twin of a controller, local or remote, as it was at its snapshot.

        Args:
            saved: What `snapshot` returned.
        """
        twin = cls.__new__(cls)
        twin._start(*read_snapshot(saved))
        return twin

    def _start(self, design: Design, state: State, move: Move | None) -> None:
        self._design, self._state, self._move = design, state, move
        self._revisions = [rules.first_revision(design, _user())]
        self._stepping, self._retuning = Lock(), Lock()

    @property
    def spec(self) -> Spec:
        return self._design.spec

    @property
    def revision(self) -> int:
        return self._design.revision

    @property
    def etag(self) -> str:
        return self._revisions[-1].etag

    @property
    def sequence(self) -> int:
        return self._state.sequence

    @property
    def mode(self) -> Mode:
        return self._state.mode

    @property
    def setpoints(self) -> dict[str, float]:
        return self._design.setpoints(self._state)

    def _step(self, arguments: StepArguments) -> Move:
        with self._stepping:
            missed = 0
            if arguments.sequence is not None:
                sequence = rules.checked_number("sequence", arguments.sequence)
                if sequence == self._state.sequence and (move := self._last_move()):
                    return move
                missed = rules.samples_missed(self._state.sequence, sequence, arguments.allow_gap)
            if arguments.trial:
                return self._design.step(self._state, arguments, missed)[1]
            self._state, self._move = self._design.step(self._state, arguments, missed)
            return self._move

    def retune(
        self, changes: Changes | Spec, *, etag: str | None = None, dry_run: bool = False, force: bool = False
    ) -> Revision:
        with self._retuning:
            spec = rules.changed_spec(self.spec, changes)
            design, revision = rules.revise(self._design, self._state, spec, etag, dry_run, force, _user())
            if not dry_run:
                with self._stepping:
                    self._design, self._state = design, design.adopt(self._design, self._state)
                self._revisions.append(revision)
            return revision

    def rollback(
        self, revision: int, *, etag: str | None = None, dry_run: bool = False, force: bool = False
    ) -> Revision:
        index = rules.checked_number("revision", revision) - self._revisions[0].number
        if not 0 <= index < len(self._revisions):
            raise NotFoundError(f"revision: there is no revision {revision}; the latest is {self.revision}")
        return self.retune(self._revisions[index].spec, etag=etag, dry_run=dry_run, force=force)

    def review(self, against: Sequence[SpecSource] = ()) -> Review:
        return review_strategy(self._design.strategy, other_plants(against))

    def revisions(self) -> list[Revision]:
        return list(self._revisions)

    def set_mode(self, mode: Mode | str) -> None:
        with self._stepping:
            self._state = self._state._replace(mode=rules.checked_mode(mode))

    def set_setpoints(self, setpoints: Mapping[str, float]) -> None:
        with self._stepping:
            self._state = self._design.with_setpoints(self._state, setpoints)

    def snapshot(self) -> bytes:
        with self._stepping:
            return write_snapshot(self._design, self._state, self._last_move())

    def _last_move(self) -> Move | None:
        move = deepcopy(self._move)
        if move:  # the caller holds the original, and may have edited it
            move.inputs = {each.name: value for each, value in zip(self.spec.inputs, self._state.inputs, strict=True)}
        return move


def _user() -> str:
    try:
        return getuser()
    except (KeyError, OSError, ImportError):  # as in a container whose user has no name
        return "anonymous"
