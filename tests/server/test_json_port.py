"""What is peculiar to the HTTP port. The tests of access, limits and malformed requests run on both ports."""

import json
import subprocess
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict

import mpc_service
from mpc_service.wire.documents import spec_to_wire
from tests.support.servers import Server, post
from tests.support.tools import program

EXAMPLES = Path(__file__).parents[2] / "examples"
MIXER = mpc_service.load_spec(EXAMPLES / "mixer.yaml")
STEP = {"name": "m", "sequence": 1, "measurements": {"level": 1.1, "temperature": "NaN"}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("json") / "s.db", "--http", "127.0.0.1:0") as server:
        assert (
            post(server.http, "CreateController", {"name": "m", "spec": MessageToDict(spec_to_wire(MIXER))})[0] == 200
        )
        yield server


def test_a_step_gives_the_local_move_and_is_safe_to_repeat(server):
    post(server.http, "CreateController", {"name": "own", "spec": MessageToDict(spec_to_wire(MIXER))})
    status, move = first = post(server.http, "Step", STEP | {"name": "own"})
    assert (status, post(server.http, "Step", STEP | {"name": "own"})) == (200, first)
    assert move["inputs"] == pytest.approx(mpc_service.Controller(MIXER).step({"level": 1.1}).inputs)


@pytest.mark.parametrize(
    ("method", "body", "headers", "status", "reason", "words"),
    [
        ("Step", STEP, {"Origin": "http://example.org"}, 403, "ROLE_MISSING", "a web page"),
        ("Step", STEP, {"Origin": "null"}, 403, "ROLE_MISSING", "a web page"),
        ("Step", STEP, {"Content-Type": "text/plain"}, 415, "INVALID_INPUT", "Content-Type"),
        ("Step", b"", {"Content-Length": str(2**24 + 1)}, 429, "LIMIT_REACHED", "16 MiB"),
        ("Step", b"{", {}, 400, "INVALID_INPUT", "request"),
        ("Step", b"\xff", {}, 400, "INVALID_INPUT", "request"),
        ("Step", b"3", {}, 400, "INVALID_INPUT", "request"),
        pytest.param("Step", b"[" * 10**5, {}, 400, "INVALID_INPUT", "request", id="deep"),
        ("Step", STEP | {"setpoint": {}}, {}, 400, "INVALID_INPUT", "setpoint"),
        ("Step", STEP | {"measurements": {"levle": 1}}, {}, 400, "INVALID_INPUT", "levle"),
        ("Step", STEP | {"limits": {"inputs.hot.max": 1}}, {}, 400, "INVALID_INPUT", '{"values"'),
        ("Step", STEP | {"prices": {"hot": [0.1, 0.3]}}, {}, 400, "INVALID_INPUT", '{"values"'),
        ("Step", STEP | {"measurements": {"level": None}}, {}, 400, "INVALID_INPUT", '"NaN"'),
        ("Step", STEP | {"setpoints": {"level": [1, 2]}}, {}, 400, "INVALID_INPUT", "previews"),
        ("UpdateController", {"update_mask": "inputs.hot.move_weight"}, {}, 400, "INVALID_INPUT", "update_paths"),
        ("Step", STEP | {"sequence": 7}, {}, 400, "OUT_OF_SEQUENCE", "sequence"),
        ("Step", STEP | {"name": "nobody"}, {}, 404, "NOT_FOUND", "nobody"),
        ("Stepp", STEP, {}, 404, "NOT_FOUND", "Step"),
        ("CreateController", {"name": "x", "spec": {"sampleTime": -1}}, {}, 400, "INVALID_SPEC", "sample_time"),
    ],
)
def test_a_refusal_keeps_its_field_cause_and_reason_and_changes_nothing(
    server, method, body, headers, status, reason, words
):
    found, error = post(server.http, method, body, headers)
    assert (found, error["details"][0]["debug"]["reason"]) == (status, reason)
    assert words in error["message"]
    assert "sequence" not in post(server.http, "GetController", {"name": "m"})[1]


def test_a_browsers_preflight_is_refused(server):
    assert post(server.http, "Step", b"", verb="OPTIONS")[0] == 405


def test_the_curl_example_runs(server):
    program("curl")
    lines = subprocess.check_output(["sh", EXAMPLES / "http/plant.sh", f"http://{server.http}"], text=True).splitlines()
    assert 0 < json.loads(lines[1])["inputs"]["power"] <= 2
