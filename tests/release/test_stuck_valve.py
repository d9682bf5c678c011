"""A snapshot and a store that release 0.2.0 wrote while the valve `a` was stuck at 0 and `b` had taken over."""

import base64
import json
import shutil
from pathlib import Path

import pytest

import mpc_service
from mpc_service import Controller
from tests.support.servers import Server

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
