"""One controller's trouble stays its own. `make bench` has the times."""

import os
import pickle
import resource
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import grpc
import pytest

import mpc_service
from mpc_service.runtime.design import Design
from mpc_service.server.costs import is_small
from mpc_service.server.jobs import create
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.documents import spec_to_wire
from tests.support.servers import Server, eventually
from tests.support.specs import SPECS_OF_EACH_KIND, Loop, column, siso, spec_of

linux = pytest.mark.skipif(sys.platform != "linux", reason="finds a server's workers in /proc")
SLOW = siso(delay=900, horizons=(950, 2))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("isolation")
    with (folder / "log").open("w") as log, Server(folder / "store.db", stderr=log) as running:
        running.log = folder / "log"
        yield running


def workers(server):
    return {pid for pid, fields in processes().items() if int(fields[1]) == server.process.pid}


def processes():
    """The fields of each living process, from its state on."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            found[int(path.parent.name)] = path.read_text().rpartition(")")[2].split()
    return {pid: fields for pid, fields in found.items() if fields[0] != "Z"}


def square(size, horizons, **limits):
    entries = [(f"y{i}", f"u{i}", [1], [5 + i, 1]) for i in range(size)]
    return spec_of(entries, outputs=[{"name": f"y{i}", **limits} for i in range(size)], horizons=horizons)


@pytest.mark.parametrize(
    ("spec", "small"),
    [
        (column(), True),
        ("alstom-linear", True),
        (square(4, (100, 10)), True),
        (square(4, (100, 10), max=1), False),
        (square(4, (50, 50)), False),
        (siso(delay=260, horizons=(270, 2)), False),
        (SPECS_OF_EACH_KIND["osqp"], False),
    ],
    ids=["column", "gasifier", "long horizon", "soft rows", "variables", "states", "iterative solver"],
)
def test_a_step_is_placed_by_its_designs_size(spec, small):
    assert is_small(Design(mpc_service.load_spec(spec))) == small


@pytest.mark.parametrize("kind", SPECS_OF_EACH_KIND)
def test_a_design_from_a_worker_steps_as_a_local_one_and_keeps_its_spec(service, name, kind):
    local, remote = Loop(mpc_service.Controller(spec := SPECS_OF_EACH_KIND[kind])), Loop(service.create(name, spec))
    for loop in (local, remote):
        output = loop.spec.outputs[0]
        loop.run(4, setpoints={output.name: output.nominal + output.scale / 4})
        loop.controller.retune({f"outputs.{output.name}.valid_max": 1e9})
        loop.run(2, out_of_service=[output.name])
        loop.run(2, plan=True)
    assert remote.moves == local.moves
    assert (remote.controller.spec, remote.controller.etag) == (local.controller.spec, local.controller.etag)


@pytest.mark.parametrize(("sample_time", "own", "limit"), [(0.1, None, 1), (30, None, 30), (30, 0.2, 0.2)])
def test_a_server_bounds_each_solve(sample_time, own, limit):
    law = siso()["controller"] | {"time_limit": own}
    designs = [{"name": "a", "up_to": 0, "controller": law}, {"name": "b", "controller": law}]
    for controller in (law, {"kind": "scheduled", "signal": "y", "designs": designs}):
        spec = spec_to_wire(mpc_service.load_spec(siso(sample_time=sample_time, controller=controller)))
        design = create(pb.CreateControllerRequest(spec=spec).SerializeToString(), "").design
        solvers = [pickle.loads(pickle.dumps(each.law.qp.solver)) for each in design.strategy.parts.values()]
        assert {each.time_limit for each in solvers} == {limit}


@linux
@pytest.mark.slow
def test_reviews_queue_up_to_a_limit_and_hold_up_no_retune(server, service, stub, name):
    small, before = service.create(name, siso()), workers(server)
    request = pb.ReviewControllerRequest(spec=spec_to_wire(mpc_service.load_spec(SLOW)))
    calls = [stub.ReviewController.future(request) for _ in range(33)]
    (refused,) = eventually(lambda: [each for each in calls if each.done()])
    assert refused.code().name == "RESOURCE_EXHAUSTED"
    assert small.retune({"outputs.y.weight": 2}).number == 2
    assert sum(each.done() for each in calls) == 1
    for each in reversed(calls):
        each.cancel()
    assert eventually(lambda: not any(processes().get(pid, "S")[0] == "R" for pid in workers(server) - before))


@linux
@pytest.mark.parametrize("fault", ["killed", "out of memory"])
def test_a_worker_that_fails_costs_one_request(server, service, name, fault):
    controller = service.create(name, siso())
    with ThreadPoolExecutor(1) as engineer:
        for pid in (idle := workers(server)):
            if fault == "out of memory":
                size = int(processes()[pid][20]) + 2**21
                resource.prlimit(pid, resource.RLIMIT_AS, (size, size))
        retune = engineer.submit(controller.retune, mpc_service.load_spec(SLOW))
        if fault == "killed":
            ticks = {pid: int(processes()[pid][11]) for pid in idle}
            (busy,) = eventually(lambda: [pid for pid in idle if int(processes()[pid][11]) > ticks[pid] + 5])
            os.kill(busy, signal.SIGKILL)
        with pytest.raises(mpc_service.Error, match="memory"):
            retune.result()
    assert controller.step({"y": 0}).revision == 1
    assert controller.retune({"outputs.y.weight": 2}).number == 2


def test_a_step_that_outlasts_its_caller_is_stored(service, stub, name):
    controller = service.create(name, siso(den=(5, 0), delay=260, horizons=(270, 2)))
    controller.step({"y": 0})

    def outlasted():
        sequence = controller.sequence + 10**6
        with suppress(grpc.RpcError):
            stub.Step(pb.StepRequest(name=name, sequence=sequence, allow_gap=True), timeout=0.005)
            return False
        controller.set_mode("auto")  # waits its turn behind the step
        return controller.sequence == sequence

    assert eventually(outlasted)


def test_a_plant_that_lost_its_controller_cannot_get_it_back_by_renumbering(server, service, stub, name):
    service.create(name, siso())

    def step(plant, sequence):
        with suppress(grpc.RpcError):
            return stub.Step(pb.StepRequest(name=name, sequence=sequence, request_id=plant)).sequence

    assert [step("a", 1), step("b", 2), step("b", 3), step("a", 2), step("a", 4)] == [1, 2, 3, None, None]
    assert [step("b", 4), step("a, on purpose", 5)] == [4, 5]
    assert server.log.read_text().count('"two plants"') == 1


@linux
def test_no_worker_outlives_a_killed_server(server, service, stub, name):
    service.create(name, siso())
    call = stub.CreateController.future(
        pb.CreateControllerRequest(name="slow", spec=spec_to_wire(mpc_service.load_spec(SLOW)))
    )
    left = workers(server)
    assert eventually(lambda: any(processes()[pid][0] == "R" for pid in left))
    server.stop()
    assert eventually(lambda: not left & processes().keys(), seconds=5)
    assert call.code().name == "UNAVAILABLE"
    server.start()
