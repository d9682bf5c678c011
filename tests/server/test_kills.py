"""Servers killed at random moments, while a plant steps, re-tunes and switches modes as fast as it can."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

import pytest

import mpc_service
from tests.support.rounding import ROUNDING
from tests.support.servers import Server
from tests.support.specs import Loop, column, siso


def economic_column():
    """Only the bottom's limits and the prices decide where its second degree of freedom goes."""
    spec = column()
    spec["inputs"][0] |= {"ideal": 2}
    spec["inputs"][1] |= {"price": 3}
    spec["outputs"][1] |= {"weight": 0, "max": 1, "limit_priority": 2}
    return spec


TANK = {
    "kind": "equations",
    "time": "continuous",
    "states": [{"name": "h", "nominal": 1, "min": 0, "derivative": "(u - sqrt(h)) / 25"}],
    "outputs": {"y": "h"},
}
LINEAR_TANK = siso(den=(50, 1), u={"nominal": 1, "min": 0, "max": 2}, y={"nominal": 1}, sample_time=30, horizons=(8, 2))
CONTROLLERS = {
    "column": (column(), column()),
    "economic": (economic_column(), column()),
    "nonlinear": (LINEAR_TANK | {"model": TANK}, LINEAR_TANK),
    "moving horizon": (
        LINEAR_TANK | {"model": TANK, "estimator": {"kind": "moving_horizon", "window": 4}},
        LINEAR_TANK,
    ),
}
"""Each with the spec of its plant."""


def live(loop, sample):
    """One sample of a life that depends only on its number."""
    chance, output = random.Random(sample), loop.spec.outputs[0]
    if chance.random() < 0.03:
        loop.controller.retune({f"outputs.{output.name}.weight": chance.uniform(0.5, 5)})
    if chance.random() < 0.05:
        loop.controller.set_mode(chance.choice(["auto", "auto", "manual"]))
    loop.lost = {output.name} if chance.random() < 0.02 else set()
    setpoints = {output.name: [output.nominal + chance.random() for _ in range(3)]}
    loop.run(1, setpoints=setpoints if chance.random() < 0.1 else None)


@pytest.mark.slow
def test_no_step_is_lost_or_applied_twice(store, full_size):
    shared = isinstance(store, str)
    kills, chance, done = (50 if shared else 200) if full_size else 3, random.Random(1), Event()
    with ExitStack() as stack:
        servers = [stack.enter_context(Server(store)) for _ in range(1 + shared)]
        service = stack.enter_context(mpc_service.connect([each.address for each in servers], timeout=60))
        loops = {name: Loop(service.create(name, spec), plant) for name, (spec, plant) in CONTROLLERS.items()}

        def plant():
            while not done.is_set():
                for loop in loops.values():
                    live(loop, len(loop.moves))

        def await_steps():
            target = len(loops["column"].moves) + 2
            while len(loops["column"].moves) < target and not running.done():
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
        print(f"\n{kills} kills on {'PostgreSQL' if shared else 'SQLite'}")
        for name, loop in loops.items():
            assert_as_if_unbroken(name, loop, [record.move for record in service.history(name)])


def assert_as_if_unbroken(name, loop, stored):
    spec, plant = CONTROLLERS[name]
    twin, revisions = Loop(mpc_service.Controller(spec), plant), loop.controller.revisions()
    for sample in range(len(loop.moves)):
        live(twin, sample)
    worst = max(abs(loop.course(each.name) - twin.course(each.name)).max() for each in loop.spec.inputs)
    print(f"{name}: {len(stored)} steps and {len(revisions) - 1} re-tunes, with moves that differ by {worst:.1e}")
    assert worst < ROUNDING
    assert [(m.sequence, m.revision, m.status) for m in stored] == [
        (m.sequence, m.revision, m.status) for m in twin.moves
    ]
    assert stored == loop.moves
    assert [each.spec for each in revisions] == [each.spec for each in twin.controller.revisions()]
