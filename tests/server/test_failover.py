"""Two servers on one PostgreSQL database."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

import mpc_service
from mpc_service import Controller, NotFoundError, UnavailableError
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.documents import spec_to_wire
from tests.support.bad_day import SPEC, bad_day
from tests.support.rounding import ROUNDING
from tests.support.servers import Server, Stub, eventually, run
from tests.support.specs import column

READING = {"top": 96.2, "bottom": 0.4}


@pytest.fixture(scope="module")
def pair(cluster):
    url = cluster.database()
    with ThreadPoolExecutor(2) as pool:  # they race to lay out the tables
        first, second = pool.map(Server, [url, url])
    with first, second:
        yield first, second


@pytest.fixture
def both(pair):
    with mpc_service.connect(",".join(each.address for each in pair), timeout=20) as service:
        yield service


def same(first, second):
    return first.inputs == pytest.approx(second.inputs, abs=ROUNDING) and first.sequence == second.sequence


def test_what_is_known_of_the_signals_passes_from_server_to_server(pair, name):
    with mpc_service.connect(pair[0].address) as a, mpc_service.connect(pair[1].address) as b:
        turns, twin = (a.create(name, SPEC), b.get(name)), Controller(SPEC)
        for sequence, sample in enumerate(bad_day(), 1):
            move, expected = turns[sequence % 2].step(**sample, sequence=sequence), twin.step(**sample)
            assert (same(move, expected), move.health) == (True, expected.health)


def test_each_server_follows_what_the_other_did(pair, name):
    with mpc_service.connect(pair[0].address) as a, mpc_service.connect(pair[1].address) as b:
        spec = column()
        spec["disturbances"][0]["measured"] = False
        here, twin, there = a.create(name, spec), Controller(spec), b.get(name)
        for sequence in range(1, 5):
            assert same((here, there)[sequence % 2].step(READING, sequence=sequence), twin.step(READING))
        for each in (there, twin):
            each.retune({"disturbances.feed.measured": True})
        assert same(here.step(READING, None, {"feed": 2.6}), twin.step(READING, None, {"feed": 2.6}))
        b.delete(name)
        with pytest.raises(NotFoundError):
            here.step(READING)
        b.create(name, column())
        assert same(a.get(name).step(READING), Controller(column()).step(READING))


def test_batches_that_race_on_both_servers_step_each_controller_once(pair, both, name):
    names = [f"{name}-{each}" for each in range(12)]
    for each in names:
        both.create(each, column())
    stubs, twin = [Stub(each.address) for each in pair], Controller(column())
    with ThreadPoolExecutor(2) as pool:
        for sequence in range(1, 9):
            steps = [pb.StepRequest(name=each, sequence=sequence, measurements=READING) for each in names]
            batches = [pb.BatchStepRequest(requests=order) for order in (steps, steps[::-1])]
            expected = pytest.approx(twin.step(READING).inputs, abs=ROUNDING)
            for answer in pool.map(lambda stub, batch: stub.BatchStep(batch), stubs, batches):
                assert [dict(each.move.inputs) for each in answer.results] == [expected] * 12
    assert len(both.history(names[0])) == 8


def test_a_frozen_server_that_wakes_overwrites_nothing(pair, both, name):
    controller, twin, frozen = both.create(name, column()), Controller(column()), Stub(pair[0].address)
    assert same(controller.step(READING), twin.step(READING))
    before = frozen.GetController(pb.GetControllerRequest(name=name))
    retuned = pb.Controller(name=name, etag=before.etag, spec={"outputs": [{"name": "top", "weight": 3}]})
    spec = spec_to_wire(twin.spec)
    requests = [
        ("Step", pb.StepRequest(name=name, sequence=2, measurements=READING)),
        ("SetMode", pb.SetModeRequest(name=name, mode=pb.MANUAL, request_id="1")),
        (
            "UpdateController",
            pb.UpdateControllerRequest(
                controller=retuned, update_mask={"paths": ["outputs.top.weight"]}, request_id="2"
            ),
        ),
        ("CreateController", pb.CreateControllerRequest(name=f"{name}-gone", spec=spec, request_id="3")),
        ("DeleteController", pb.DeleteControllerRequest(name=f"{name}-back", request_id="4")),
    ]
    both.create(f"{name}-back", column())
    pair[0].process.send_signal(signal.SIGSTOP)
    try:
        late, other = [getattr(frozen, method).future(request) for method, request in requests], Stub(pair[1].address)
        for method, request in requests:
            getattr(other, method)(request)
        # Life goes on, and undoes each of them.
        controller.set_mode("auto")
        controller.rollback(1)
        both.delete(f"{name}-gone")
        both.create(f"{name}-back", column())
        twin.step(READING)
        assert same(controller.step(READING, sequence=3), twin.step(READING))
        saved = controller.snapshot()
    finally:
        pair[0].process.send_signal(signal.SIGCONT)
    assert [each.code().name for each in late] == ["FAILED_PRECONDITION", "OK", "OK", "NOT_FOUND", "OK"]
    assert (controller.snapshot(), controller.revision) == (saved, 3)
    assert [each for each in both.list() if each.startswith(name)] == [name, f"{name}-back"]


@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL])
def test_a_plant_and_a_watcher_fail_over_by_themselves(pair, both, name, fault, full_size):
    controller, twin = both.create(name, column()), Controller(column())
    events, moves = both.watch(name), [controller.step(READING)]
    watched = [next(events)]
    victim = next(each for each in pair if each.address == both._transport.links[0].address)
    victim.process.send_signal(fault)
    try:
        began = time.monotonic()
        moves.append(controller.step(READING))
        print(f"\nFailover after {fault.name}: {time.monotonic() - began:.3f} s")
        moves.append(controller.step(READING))
        if fault == signal.SIGKILL or full_size:  # a watch takes several seconds to notice a freeze
            assert [each.move for each in [*watched, *islice(events, 2)]] == moves
    finally:
        if fault == signal.SIGKILL:
            victim.stop()
            victim.start()
        victim.process.send_signal(signal.SIGCONT)
    assert all(same(move, twin.step(READING)) for move in moves)


@pytest.mark.slow
def test_a_database_crash_loses_nothing_and_service_resumes(cluster, pair, both, name):
    controller, twin = both.create(name, column()), Controller(column())
    assert all(same(controller.step(READING), twin.step(READING)) for _ in range(5))
    cluster.crash()
    try:
        with mpc_service.connect(pair[0].address, timeout=1) as brief, pytest.raises(UnavailableError) as caught:
            brief.list()
        assert "store: cannot read" in str(caught.value)
        assert cluster.password not in str(caught.value)
        assert eventually(lambda: not pair[0].serving())
        assert "not serving" in run("health", "--server", pair[0].address).stdout
    finally:
        cluster.start()
    assert all(same(controller.step(READING), twin.step(READING)) for _ in range(5))
    assert len(both.history(name)) == 10
    assert eventually(pair[0].serving)
