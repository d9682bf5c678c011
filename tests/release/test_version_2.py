"""States whose meaning has changed since release 0.2.0.

It wrote the snapshot and the store here while the valve `a` was stuck at 0, and `b` had taken over.
"""

import base64
import json
import shutil
from pathlib import Path

import pytest

import mpc_service
from mpc_service import Controller
from mpc_service.runtime.state import State
from tests.support.servers import Server
from tests.support.specs import siso

FOLDER = Path(__file__).with_name("stuck-0.2.0")


def assert_carries_on(controller):
    for _ in range(8):
        move = controller.step({"y": 1}, applied={"a": 0})
        assert move.health == {"a": "not following"}
        assert move.inputs["b"] == pytest.approx(1, abs=1e-3)
    assert controller.step({"y": 1}, applied={"a": move.inputs["a"]}).health == {}


def test_the_snapshot():
    assert_carries_on(Controller.restore((FOLDER / "stuck.snapshot").read_bytes()))


def test_the_store(tmp_path):
    with (
        Server(shutil.copy(FOLDER / "store.sqlite", tmp_path)) as server,
        mpc_service.connect(server.address) as service,
    ):
        assert_carries_on(service.get("stuck"))


def test_a_new_snapshot_also_has_the_states_that_released_clients_read():
    controller = Controller.restore((FOLDER / "stuck.snapshot").read_bytes())
    document = json.loads(controller.snapshot())
    first = {
        key: memoryview(base64.b64decode(text)).cast("d")[0]
        for key, text in document["content"].items()
        if "state" in key
    }
    assert (document["version"], first) == (1, {"state": controller.sequence, "whole_state": -2, "state_3": -3})


@pytest.mark.parametrize("kind", ["kalman", "moving_horizon"])
def test_a_steady_plant_stays_steady_through_the_state_that_0_2_0_reads(kind):
    """That release has a bias where this one has a load on the state."""
    model = {
        "kind": "equations",
        "states": [{"name": "x", "nominal": 1, "derivative": "(u - sqrt(x)) / 3"}],
        "outputs": {"y": "x"},
    }
    controller = Controller(siso(u={"nominal": 1}, y={"nominal": 1}, model=model, estimator={"kind": kind}))
    for _ in range(3):
        controller.step({"y": 2}, {"y": 2})
    content = json.loads(controller.snapshot())["content"]
    old = base64.b64decode(content["state"])
    assert State.unpack(old, None).memory[0][0] == pytest.approx(
        [0, 1], abs=1e-4
    )  # x at the model's rest, and the bias
    controller._state = controller._design.unpack(old)
    move = controller.step({"y": 2})
    assert (move.inputs["u"], move.estimates["x"]) == pytest.approx((1, 2), abs=1e-3)
