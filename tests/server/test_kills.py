"""Servers killed at random moments, while a plant steps, re-tunes and switches modes as fast as it can."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

import mpc_service
from tests.support.rounding import ROUNDING
from tests.support.servers import Server
from tests.support.specs import Loop, column


def live(loop, sample):
    """One sample of a life that depends only on its number."""
    chance = random.Random(sample)
    if chance.random() < 0.03:
        loop.controller.retune({"outputs.top.weight": chance.uniform(0.5, 5)})
    if chance.random() < 0.05:
        loop.controller.set_mode(chance.choice(["auto", "auto", "manual"]))
    loop.lost = {"top"} if chance.random() < 0.02 else set()
    loop.run(1, setpoints={"top": [96 + chance.random() for _ in range(3)]} if chance.random() < 0.1 else None)


def test_no_step_is_lost_or_applied_twice(store, full_size):
    shared = isinstance(store, str)
    kills, chance, done = (50 if shared else 200) if full_size else 4, random.Random(1), Event()
    with ExitStack() as stack:
        servers = [stack.enter_context(Server(store)) for _ in range(1 + shared)]
        service = stack.enter_context(mpc_service.connect([each.address for each in servers], timeout=60))
        loop = Loop(service.create("column", column()))

        def plant():
            while not done.is_set():
                live(loop, len(loop.moves))

        def await_steps():
            target = len(loop.moves) + 2
            while len(loop.moves) < target and not running.done():
                time.sleep(0.002)

        running = stack.enter_context(ThreadPoolExecutor(1)).submit(plant)
        stack.callback(done.set)
        for _ in range(kills):
            await_steps()
            time.sleep(chance.uniform(0, 0.1))
            victim = next(each for each in servers if each.address == service._transport.links[0].address)
            victim.stop()
            victim.start()
        await_steps()
        done.set()
        running.result()
        stored, revisions = [record.move for record in service.history("column")], loop.controller.revisions()

    twin = Loop(mpc_service.Controller(column()))
    for sample in range(len(loop.moves)):
        live(twin, sample)
    worst = max(abs(loop.course(name) - twin.course(name)).max() for name in ("reflux", "steam"))
    print(f"\n{kills} kills in {len(stored)} steps and {len(revisions) - 1} re-tunes: moves differ by {worst:.1e}")
    assert worst < ROUNDING
    assert [(m.sequence, m.revision, m.status) for m in stored] == [
        (m.sequence, m.revision, m.status) for m in twin.moves
    ]
    assert stored == loop.moves
    assert [each.spec for each in revisions] == [each.spec for each in twin.controller.revisions()]
