"""What each release stored opens whole, and goes on to make the moves that it would have made then."""

import json
import shutil
from pathlib import Path

import pytest

import mpc_service
from mpc_service import Controller
from tests.release.client import tolerance
from tests.support.servers import Server
from tests.support.specs import Loop

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).with_name("formats").iterdir()), ids=lambda f: f.name
)


def expectations(folder):
    return json.loads((folder / "expected.json").read_text())


def assert_same(moves, expected, name=""):
    assert [move.inputs for move in moves] == [pytest.approx(each, abs=tolerance(name)) for each in expected]


def test_the_database(folder, tmp_path):
    with (
        Server(shutil.copy(folder / "store.sqlite", tmp_path)) as server,
        mpc_service.connect(server.address) as service,
    ):
        assert service.list() == sorted(expectations(folder))
        for name, expected in expectations(folder).items():
            controller = service.get(name)
            assert [each.changes[0][-6:] for each in controller.revisions()[1:]] == ["1 -> 2"]
            assert controller.etag == controller.revisions()[-1].etag == expected["etag"]
            assert_same([each.move for each in service.history(name)], expected["past"])
            assert_same([controller.step(expected["reading"]) for _ in expected["next"]], expected["next"], name)
            assert controller.rollback(1).number == 3


def test_the_snapshots(folder):
    for name, expected in expectations(folder).items():
        controller = Controller.restore((folder / f"{name}.snapshot").read_bytes())
        assert_same([controller.step(expected["reading"]) for _ in expected["next"]], expected["next"], name)


def test_the_wiener_spec(folder):
    loop = Loop(Controller(folder / "wiener.yaml"))
    loop.run(3, setpoints={"y": [each / 10 for each in range(1, 9)]})
    assert_same(loop.moves, expectations(folder)["wiener"]["past"][:3])
