"""Setpoints that are set between steps, and the target of a dry run."""

import asyncio
import math

import pytest

import mpc_service
from mpc_service import Controller, InputError
from mpc_service.v1 import service_pb2 as pb
from tests.support.servers import Server, Stub
from tests.support.specs import PID, SPECS_OF_EACH_KIND, Loop, column, siso, spec_of

READING = {"top": 96.2, "bottom": 0.4}
# At rest y = a + b, and b is the cheaper way to make it.
BLEND = spec_of(
    [("y", "a", [1], [3, 1]), ("y", "b", [1], [3, 1])],
    [{"name": "a", "min": 0, "max": 2, "price": 3}, {"name": "b", "min": 0, "max": 1, "price": 1}],
)


@pytest.mark.parametrize("kind", ["wiener", "pid", "sliding", "scheduled"])
def test_setting_a_setpoint_is_like_sending_it_with_the_next_step(kind):
    entering, sending = Controller(SPECS_OF_EACH_KIND[kind]), Controller(SPECS_OF_EACH_KIND[kind])
    for each in (entering, sending):
        each.step({"y": 0.1}, {"y": [0.2, 0.3, 0.4, 0.5]})
    entering.set_setpoints({"y": -0.5})
    assert (entering.sequence, entering.revision, entering.setpoints) == (1, 1, {"y": -0.5})
    assert entering.step({"y": 0.2}, plan=True) == sending.step({"y": 0.2}, {"y": -0.5}, plan=True)
    assert entering.step({"y": 0.3}) == sending.step({"y": 0.3})


def test_the_move_warns_once_when_the_plant_overwrites_an_entry(make):
    controller = make(column())
    controller.set_setpoints({"top": 97, "bottom": 0.6})
    assert controller.step(READING, {"top": 97}).warnings == ()
    assert controller.step(READING, {"top": 96}).warnings == (
        "setpoints.top: the plant overwrote the 97 that was entered with 96",
    )
    assert controller.step(READING, {"top": 95}).warnings == ()
    assert controller.setpoints == {"top": 95, "bottom": 0.6}
    assert controller.step(READING, {"bottom": [0.6, 0.7]}).warnings[0].endswith("with a preview")
    controller.step(READING)
    assert controller.setpoints["bottom"] == 0.7


def test_an_entry_outlives_a_retune_and_a_snapshot_before_the_first_step(make):
    controller = make(siso())
    controller.set_setpoints({"y": 2})
    controller.retune({"outputs.y.weight": 3})
    twin = Controller.restore(controller.snapshot())
    assert twin.step({"y": 0}).inputs == Controller(twin.spec).step({"y": 0}, {"y": 2}).inputs


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"top": 97, "botom": 1}, "setpoints.botom: unknown signal; did you mean"),
        ({"top": math.nan}, "setpoints.top: must be a finite number"),
        ({"top": 1e300}, "setpoints.top: must be finite and within"),
        ({"top": [96, 97]}, "setpoints.top: must be a number"),
        ({"top": "97"}, "setpoints.top: must be a number"),
        ({1: 97}, "setpoints.1: unknown signal"),
        ({}, "setpoints: must have 1 to"),
        ([97], "setpoints: must map signal names to values"),
    ],
)
def test_a_refused_entry_changes_nothing(make, given, message):
    controller = make(column())
    before = controller.snapshot()
    with pytest.raises(InputError, match=message):
        controller.set_setpoints(given)
    assert controller.snapshot() == before


def test_an_entry_is_stored_and_its_retry_undoes_no_later_one(tmp_path):
    async def enter(address):
        async with mpc_service.connect_async(address, timeout=60) as service:
            controller = await service.get("c")
            await controller.set_setpoints({"top": 95})
            return await controller.setpoints

    with Server(tmp_path / "store.db") as server, mpc_service.connect(server.address, timeout=60) as service:
        controller = service.create("c", column())
        first = pb.SetSetpointsRequest(name="c", setpoints={"top": 97}, request_id="1")
        Stub(server.address).SetSetpoints(first)
        assert asyncio.run(enter(server.address))["top"] == 95
        server.stop()
        server.start()
        Stub(server.address).SetSetpoints(first, wait_for_ready=True)
        controller.step(READING)
        assert service.history("c")[0].setpoints["top"] == 95


def test_a_dry_run_says_where_the_target_would_go_from_the_present_state(make):
    loop = Loop(controller := make(BLEND))
    assert controller.retune({"inputs.a.price": 0.5}, dry_run=True).economics is None
    loop.loads["y"] = 0.25
    loop.run(60, setpoints={"y": 1.75})

    def after(changes):
        return controller.retune(changes, dry_run=True).economics

    cheap = after({"inputs.a.price": 0.5})
    assert cheap.targets == pytest.approx({"a": 1.5, "b": 0, "y": 1.75}, abs=1e-4)
    assert cheap.limit_prices == pytest.approx({"inputs.b.min": 0.5})
    assert (cheap.cost_now, cheap.cost_at_target) == pytest.approx((1.25, 0.75), abs=1e-3)
    assert after({"inputs.a.max": 0.1}).given_up == pytest.approx({"outputs.y.setpoint": 0.4}, abs=1e-4)
    assert after({"controller": PID | {"loops": [{"output": "y", "input": "a", "kp": 1}]}}) is None

    held = after({"inputs.b.in_service": False, "inputs.a.price": 0.5})
    assert held.targets["b"] == pytest.approx(1, abs=1e-3)
    assert controller.retune({"inputs.b.in_service": False}).economics is None
    loop.run(1)
    controller.set_mode("manual")
    loop.run(1)
    controller.set_setpoints({"y": 1})
    assert after({"inputs.b.in_service": True}).targets == pytest.approx({"a": 0, "b": 0.75, "y": 1}, abs=1e-4)


def test_a_setpoint_that_its_instrument_cannot_read_is_refused_where_it_is_entered(make):
    controller = make(siso(y={"valid_min": -5, "valid_max": 5}))
    with pytest.raises(InputError, match=r"setpoints.y: 965 is outside the valid range, -5 to 5"):
        controller.set_setpoints({"y": 965})
    assert controller.setpoints == {"y": 0}


def test_a_move_warns_for_as_long_as_the_plant_has_such_a_setpoint(make):
    controller = make(siso(y={"valid_max": 5}))
    sent = [{"y": 5}, {"y": 6}, None, {"y": [1, 9]}, {"y": 1}]
    assert [len(controller.step({"y": 0}, each).warnings) for each in sent] == [0, 1, 1, 1, 0]
