import http.client
import json
import ssl
import subprocess
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict

import mpc_service
from mpc_service.server.access import NEEDS, ROLES, issue_token
from mpc_service.wire import SERVICE
from mpc_service.wire.documents import spec_to_wire
from tests.support.servers import Server, run
from tests.support.tools import program

EXAMPLES = Path(__file__).parents[2] / "examples"
MIXER = mpc_service.load_spec(EXAMPLES / "mixer.yaml")
UNARY = [each.name for each in SERVICE.methods if not (each.client_streaming or each.server_streaming)]
STEP = {"name": "m", "sequence": 1, "measurements": {"level": 1.1, "temperature": "NaN"}}


def post(server, method, body, headers=(), verb="POST", tls=None):
    link = http.client.HTTPSConnection(server.http, context=tls) if tls else http.client.HTTPConnection(server.http)
    data = body if isinstance(body, bytes) else json.dumps(body)
    link.request(verb, f"/{SERVICE.full_name}/{method}", data, {"Content-Type": "application/json", **dict(headers)})
    with link.getresponse() as answer:
        return answer.status, json.load(answer)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("json") / "s.db", "--http", "127.0.0.1:0") as server:
        assert post(server, "CreateController", {"name": "m", "spec": MessageToDict(spec_to_wire(MIXER))})[0] == 200
        yield server


def test_a_step_gives_the_local_move_and_is_safe_to_repeat(server):
    post(server, "CreateController", {"name": "own", "spec": MessageToDict(spec_to_wire(MIXER))})
    status, move = first = post(server, "Step", STEP | {"name": "own"})
    assert (status, post(server, "Step", STEP | {"name": "own"})) == (200, first)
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
        ("Step", STEP | {"sequence": 7}, {}, 400, "OUT_OF_SEQUENCE", "sequence"),
        ("Step", STEP | {"name": "nobody"}, {}, 404, "NOT_FOUND", "nobody"),
        ("Stepp", STEP, {}, 404, "NOT_FOUND", "Step"),
        ("BatchStep", {"requests": [{}] * 10_001}, {}, 429, "LIMIT_REACHED", "10000"),
        ("CreateController", {"name": "x", "spec": {"sampleTime": -1}}, {}, 400, "INVALID_SPEC", "sample_time"),
    ],
)
def test_a_refusal_keeps_its_field_cause_and_reason_and_changes_nothing(
    server, method, body, headers, status, reason, words
):
    found, error = post(server, method, body, headers)
    assert (found, error["details"][0]["debug"]["reason"]) == (status, reason)
    assert words in error["message"]
    assert "sequence" not in post(server, "GetController", {"name": "m"})[1]


def test_a_browsers_preflight_is_refused(server):
    assert post(server, "Step", b"", verb="OPTIONS")[0] == 405


def test_the_curl_example_runs(server):
    program("curl")
    lines = subprocess.check_output(["sh", EXAMPLES / "http/plant.sh", f"http://{server.http}"], text=True).splitlines()
    assert 0 < json.loads(lines[1])["inputs"]["power"] <= 2


def test_every_rpc_needs_its_role_and_uses_tls(tmp_path):
    tokens, key, certificate = tmp_path / "tokens.yaml", tmp_path / "key.pem", tmp_path / "certificate.pem"
    issued = {role: issue_token(tokens, role, [role]) for role in ROLES}
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True)
    options = "--http", "127.0.0.1:0", "--tokens", tokens, "--tls-cert", certificate, "--tls-key", key
    with Server(tmp_path / "s.db", *options) as server:
        tls = ssl.create_default_context(cafile=certificate)
        for method in UNARY:
            assert post(server, method, {}, tls=tls)[0] == 401
            assert post(server, method, {}, {"Authorization": "Bearer wrong"}, tls=tls)[0] == 401
            for role, token in issued.items():
                status, _ = post(server, method, {}, {"Authorization": f"Bearer {token}"}, tls=tls)
                assert (status == 403) == (role not in NEEDS[method])


def test_an_open_address_needs_tls_and_tokens(tmp_path):
    done = run("serve", "--store", tmp_path / "s.db", "--http", "0.0.0.0:0")
    assert (done.returncode, "http: other machines can reach" in done.stderr) == (2, True)
