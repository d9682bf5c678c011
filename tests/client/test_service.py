import socket
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest

import mpc_service
from mpc_service import AlreadyExistsError, Controller, InputError, NotFoundError, SequenceError, UnavailableError
from tests.support.reference import random_spec
from tests.support.specs import SOLVERS, SPECS_OF_EACH_KIND, Loop, column

READING = {"top": 96.2, "bottom": 0.4}


@pytest.mark.parametrize("solver", SOLVERS)
def test_local_and_remote_controllers_agree_exactly(service, name, solver):
    spec = random_spec(np.random.default_rng(5), solver, soft=True) | {"estimator": {"kind": "kalman"}}
    local, remote = Loop(Controller(spec)), Loop(service.create(name, spec))
    for loop in (local, remote):
        output = loop.spec.outputs[0]
        loop.run(15, setpoints={"y0": output.nominal + output.scale * np.linspace(0, 1, 6)}, plan=True)
        loop.controller.retune({"outputs.y0.weight": 9, "model.A[0][0]": 0.1})
        loop.lost = {"y0"}
        loop.run(15)
    assert repr(remote.moves) == repr(local.moves)


def test_create_get_list_and_delete(service, name):
    controller = service.create(name, column())
    with pytest.raises(AlreadyExistsError, match=name):
        service.create(name, column())
    controller.step(READING)
    assert service.get(name).step(READING).sequence == 2
    summary = next(each for each in service.summaries() if each.name == name)
    assert (summary.sequence, summary.status, summary.mode) == (2, "optimal", "auto")
    service.delete(name)
    assert name not in service.list()
    for call in (service.get, service.delete, service.history, lambda _: controller.step(READING)):
        with pytest.raises(NotFoundError, match=name):
            call(name)
    service.create(name, column())
    assert service.history(name) == []


def test_a_second_plant_on_one_controller_is_exposed_and_the_loser_stays_refused(service, name):
    first, second = service.create(name, column()), service.get(name)
    first.step(READING)
    second.step(READING)
    with pytest.raises(SequenceError, match="another client has taken step 2"):
        first.step(READING)
    for sequence in (3, 4):
        with pytest.raises(SequenceError, match="get it again"):
            first.step(READING)
        assert second.step(READING).sequence == sequence
    assert service.get(name).step(READING).sequence == 5


def test_concurrent_retunes_all_apply_while_steps_go_on(service, name):
    controller = service.create(name, column())
    paths = ["outputs.top.weight", "outputs.bottom.weight", "inputs.steam.move_weight", "inputs.reflux.move_weight"]
    with ThreadPoolExecutor(4) as pool:
        retunes = pool.map(lambda path: service.get(name).retune({path: 3}).number, paths)
        revisions = [controller.step(READING).revision for _ in range(40)]
        assert sorted(retunes) == [2, 3, 4, 5]
    spec = controller.spec
    assert revisions == sorted(revisions)
    assert {each.weight for each in spec.outputs} | {each.move_weight for each in spec.inputs} == {3}


def test_a_batch_gives_each_controller_its_move_or_its_error(service, name):
    good, bad, worse = (service.create(name + suffix, column()) for suffix in "abc")
    results = service.step(
        {good: {"measurements": READING}, bad: {"measurements": {"x": 1}}, worse: {"measurements": {"top": "1"}}}
    )
    assert results[good] == Controller(column()).step(READING)
    assert [type(results[each]) for each in (bad, worse)] == [InputError] * 2
    assert (good.step(READING).sequence, bad.step(READING).sequence) == (2, 1)
    assert "the arguments of step" in str(service.step({good: READING})[good])
    with pytest.raises(InputError, match="keys are the controllers"):
        service.step({name: {"measurements": READING}})


def test_a_large_batch_goes_on_from_where_each_controller_is(service, name):
    controllers = [service.create(f"{name}-{each}", SPECS_OF_EACH_KIND["pid"]) for each in range(120)]
    service.get(f"{name}-7").step({"y": 1})
    service.delete(f"{name}-8")
    results = service.step({each: {"measurements": {"y": 1}} for each in controllers})
    assert [getattr(each, "sequence", "gone") for each in results.values()] == [1] * 7 + [2, "gone"] + [1] * 111


def test_threads_that_step_one_controller_take_turns(service, name):
    with ThreadPoolExecutor(4) as pool:
        moves = pool.map(service.create(name, column()).step, [READING] * 12)
    assert sorted(move.sequence for move in moves) == list(range(1, 13))


def test_history_has_each_sample_and_move(service, name):
    controller = service.create(name, column())
    moves = [controller.step({"top": 96.2}, {"top": 97}, {"feed": 2.5})]
    moves += [controller.step(READING) for _ in range(510)]
    records = service.history(name)
    assert [record.move for record in records] == moves
    assert (records[0].measurements, records[1].applied) == ({"top": 96.2}, moves[0].inputs)
    assert (records[-1].setpoints, records[-1].disturbances) == ({"top": 97, "bottom": 0.5}, {"feed": 2.5})
    assert service.history(name, last=2) == records[-2:]


def test_watch_gives_steps_and_retunes_in_order_until_the_delete(service, name):
    controller = service.create(name, column())
    controller.step(READING)
    events = service.watch(name)
    happened = [controller.step(READING), controller.retune({"outputs.top.weight": 2})]
    happened += [controller.step(READING), controller.rollback(1)]
    assert [getattr(event, "move", event) for event in islice(events, 4)] == happened
    service.delete(name)
    with pytest.raises(NotFoundError):
        next(events)


def test_no_server_gives_a_clear_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with mpc_service.connect(address, timeout=0.3) as service, pytest.raises(UnavailableError, match=address):
            service.list()
