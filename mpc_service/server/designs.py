"""The designs that a server holds. Controllers with equal specs share one, if its steps are short."""

import asyncio
from hashlib import sha256
from weakref import WeakKeyDictionary, WeakValueDictionary

from mpc_service.control.strategy import Strategy
from mpc_service.runtime.design import Design
from mpc_service.server import jobs
from mpc_service.server.costs import is_small
from mpc_service.server.stores.rows import RevisionRow
from mpc_service.server.workers import Workers


class Designs:
    """A design lasts as long as some controller has it."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._shared: WeakValueDictionary[tuple[bytes, int], Design] = WeakValueDictionary()
        self._turns: WeakKeyDictionary[Strategy, asyncio.Lock] = WeakKeyDictionary()

    async def load(self, stored: RevisionRow) -> Design:
        """The design of a stored revision. Raises WorkerDiedError."""
        return self._shared.get(_key(stored)) or self.share(stored, await self._workers.loads.run(jobs.load, stored))

    def share(self, stored: RevisionRow, design: Design) -> Design:
        """The design that was built for this revision, or an equal one that is here already."""
        return self._shared.setdefault(_key(stored), design) if is_small(design) else design

    def turn(self, design: Design) -> asyncio.Lock:
        """Held while a thread steps it, since a solver has one workspace."""
        return self._turns.setdefault(design.strategy, asyncio.Lock())


def _key(stored: RevisionRow) -> tuple[bytes, int]:
    return sha256(jobs.stored_spec(stored).SerializeToString(deterministic=True)).digest(), stored.number
