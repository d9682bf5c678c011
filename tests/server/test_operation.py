"""Metrics, limits, and a plant that loses its server."""

import logging
import signal
import urllib.request

import grpc
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import mpc_service
from mpc_service import Controller, LimitError
from mpc_service.experiments.rigs import load_rig
from mpc_service.experiments.runner import ClosedLoop, run
from mpc_service.plants.scenario import load_scenario
from mpc_service.server.servicer import WATCHERS
from mpc_service.v1 import service_pb2 as pb
from tests.support.servers import Server, Stub, eventually
from tests.support.specs import column, siso


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    options = ("--metrics", "127.0.0.1:0", "--max-controllers", 8)
    with Server(tmp_path_factory.mktemp("operation") / "store.db", *options) as running:
        yield running


def scrape(server):
    with urllib.request.urlopen(f"http://{server.metrics}/metrics") as answer:
        families = text_string_to_metric_families(answer.read().decode())
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_metrics_count_what_happened_and_a_silent_plant_goes_stale(server, service):
    name, before = 'a "quoted" \\ name', scrape(server)
    controller = service.create(name, siso(u={"max": 0.1}, sample_time=1e-6, den=[1e-5, 1]))
    assert not service.summaries()[0].stale
    controller.step({"y": 0}, {"y": 5})
    controller.step({}, sequence=5, allow_gap=True)
    with pytest.raises(mpc_service.InputError):
        controller.step({"x": 0})
    assert eventually(lambda: service.summaries()[0].stale)
    found = scrape(server)
    expected = {
        ("mpc_steps_total", name, "optimal"): 1,
        ("mpc_steps_total", name, "degraded"): 1,
        ("mpc_active_limits_total", name, "inputs.u.max"): 2,
        ("mpc_missed_samples_total", name): 3,
        ("mpc_missed_deadlines_total", name): 2,
        ("mpc_refusals_total", "INVALID_INPUT", "Step"): 1,
        ("mpc_stale", name): 1,
        ("mpc_unhealthy", name, "missing", "y"): 1,
        ("mpc_unhealthy_steps_total", name, "missing", "y"): 1,
        ("mpc_step_seconds_count",): before["mpc_step_seconds_count",] + 2,
    }
    assert {key: found.get(key) for key in expected} == expected
    service.delete(name)
    assert not [key for key in scrape(server) if name in key]


def test_controllers_past_the_limit_are_refused(service):
    names = [f"extra-{each}" for each in range(8 - len(service.list()))]
    for each in names:
        service.create(each, siso())
    with pytest.raises(LimitError, match="limit of 8 controllers"):
        service.create("one more", siso())
    for each in names:
        service.delete(each)


def test_watchers_that_never_read_hold_up_no_step_and_are_limited(server, service, name):
    controller, stub = service.create(name, siso()), Stub(server.address)
    controller.step({"y": 0})
    request = pb.WatchControllerRequest(name=name, after_sequence=0)
    watchers = [stub.WatchController(request) for _ in range(WATCHERS)]
    assert {next(each).step.move.sequence for each in watchers} == {1}
    with pytest.raises(LimitError, match=f"limit of {WATCHERS} watchers"):
        next(service.watch(name))
    assert [controller.step({"y": 0}) for _ in range(30)][-1].sequence == 31
    stub.channel.close()

    def admitted():
        try:
            return next(Stub(server.address).WatchController(request))
        except grpc.RpcError:
            return False

    assert eventually(admitted)


def test_a_request_that_is_too_large_is_refused(stub):
    for megabytes in (17, 65):
        with pytest.raises(grpc.RpcError) as caught:
            stub.Step(pb.StepRequest(name="x" * megabytes * 2**20))
        assert caught.value.code().name == "RESOURCE_EXHAUSTED"


def test_the_runner_holds_its_inputs_says_so_and_rejoins_without_a_bump(server, name, caplog):
    rig = load_rig(column())
    scenario = load_scenario({"duration": 6000, "setpoints": {"top": [{"kind": "step", "at": 60, "by": 1}]}}, {})
    faults = {60 * 59: signal.SIGSTOP, 60 * 62: signal.SIGCONT}
    with mpc_service.connect(server.address, step_timeout=1) as service, caplog.at_level(logging.WARNING):
        loop = ClosedLoop(rig, scenario, service.create(name, column()))
        try:
            trace = loop.run(on_sample=lambda time: time in faults and server.process.send_signal(faults[time]))
        finally:
            server.process.send_signal(signal.SIGCONT)
        last = service.history(name)[-1].move
    assert [index for index, status in enumerate(trace.statuses) if status == "held"] == [60, 61, 62]
    assert [each.message[:25] for each in caplog.records] == ["Holding the inputs from 3", "Control resumed at 3780 s"]
    reflux, unbroken = trace.sampled("reflux"), run(rig, scenario, Controller(column())).sampled("reflux")
    assert (np.ptp(reflux[59:63]), last.sequence) == (0, len(reflux))
    assert abs(reflux - unbroken)[59:].max() < 2 * abs(unbroken[63] - unbroken[59])
    # The model is the plant, so an estimator that was advanced over the gap stays exact.
    assert last.estimates["top"] == pytest.approx(trace.sampled("top")[-1], abs=1e-4)
