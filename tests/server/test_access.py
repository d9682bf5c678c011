import json
import os
import queue
import ssl
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass

import mpc_service
from mpc_service import AccessError, InputError, TokenError, UnavailableError
from mpc_service.client.link import Link
from mpc_service.server.access import Tokens, issue_token
from mpc_service.server.settings import Settings
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire import SERVICE
from tests.support.servers import ON_EACH_PORT, JsonStub, Server, Stub, eventually, run
from tests.support.specs import ROOT, column

READS = {
    "GetCaller",
    "GetController",
    "ListControllers",
    "SnapshotController",
    "WatchController",
    "ListHistory",
    "ListRevisions",
}
ALLOWED = {
    "watch": READS,
    "step": READS | {"Step", "StreamSteps", "BatchStep", "SetMode", "SetSetpoints"},
    "retune": READS
    | {"SetMode", "SetSetpoints"}
    | {f"{verb}Controller" for verb in ("Create", "Update", "Rollback", "Review", "Delete")},
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run([ROOT / "deploy/make-secrets.sh"], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    ca, key, file = (folder / "secrets" / name for name in ("certificate.pem", "key.pem", "tokens/tokens.yaml"))
    tokens = {role: issue_token(file, f"a {role}", [role]) for role in ALLOWED}
    options = ("--tls-cert", ca, "--tls-key", key, "--tokens", file, "--metrics", "127.0.0.1:0")
    options += ("--http", "127.0.0.1:0")
    with (folder / "log").open("w") as log, Server(folder / "store.db", *options, stderr=log) as server:
        stub = Stub(server.address, grpc.ssl_channel_credentials(ca.read_bytes()))
        connect = lambda token, **more: mpc_service.connect(server.address, token=token, ca_file=ca, **more)  # noqa: E731
        yield SimpleNamespace(
            server=server, tokens=tokens, file=file, ca=ca, log=folder / "log", stub=stub, connect=connect
        )


@pytest.mark.parametrize(("port", "rpc"), ON_EACH_PORT)
def test_every_rpc_against_every_role_and_no_token(guarded, port, rpc):
    method, tls = SERVICE.methods_by_name[rpc], ssl.create_default_context(cafile=guarded.ca)
    stub = guarded.stub if port == "grpc" else JsonStub(guarded.server.http, tls)

    def code(header):
        request, call = GetMessageClass(method.input_type)(), getattr(stub, method.name)
        try:
            answer = call(iter([request]) if method.client_streaming else request, metadata=header, timeout=20)
            if method.server_streaming:
                list(answer)
        except grpc.RpcError as error:
            return error.code().name
        return "OK"

    for role, token in guarded.tokens.items():
        expected = {"OK", "INVALID_ARGUMENT"} if method.name in ALLOWED[role] else {"PERMISSION_DENIED"}
        assert code([("authorization", f"Bearer {token}")]) in expected
    stored = guarded.file.read_text().rpartition("sha256:")[2].strip()
    for wrong in (None, "Bearer", "Bearer wrong", guarded.tokens["retune"], f"Bearer {stored}"):
        assert code([("authorization", wrong)] if wrong else None) == "UNAUTHENTICATED"


def test_a_revision_records_who_and_the_log_holds_no_secret(guarded, name):
    with guarded.connect(guarded.tokens["retune"]) as engineer, guarded.connect(guarded.tokens["step"]) as plant:
        engineer.create(name, column()).retune({"outputs.top.weight": 2})
        controller = plant.get(name)
        with pytest.raises(AccessError, match="UpdateController needs the role retune, and a step has step"):
            controller.retune({"outputs.top.weight": 3})
        assert controller.step({"top": 96, "bottom": 0.5}).revision == 2
        assert [each.author for each in controller.revisions()] == ["a retune"] * 2
        assert (plant.caller().name, plant.caller().roles) == ("a step", ("step",))
    with guarded.connect("a-mistyped-secret") as stranger, pytest.raises(TokenError):
        stranger.list()
    text = guarded.log.read_text()
    entries = [json.loads(line) for line in text.splitlines()]
    retuned = next(each for each in entries if (each["event"], each.get("controller")) == ("retuned", name))
    assert (retuned["caller"], retuned["changes"]) == ("a retune", ["outputs.top.weight: 1 -> 2"])
    assert entries[-1]["event"] == "access refused"
    assert not [
        each for each in ("a-mistyped-secret", *guarded.tokens.values()) if each in text + guarded.file.read_text()
    ]


def test_a_token_is_added_and_revoked_while_the_server_runs(guarded):
    token = run("token", "guest", "--role", "step", "--tokens", guarded.file).stdout.strip()
    header, requests = [("authorization", f"Bearer {token}")], queue.Queue()
    eventually(
        lambda: guarded.stub.ListControllers.future(pb.ListControllersRequest(), metadata=header).code().name == "OK"
    )
    stream = guarded.stub.StreamSteps(iter(requests.get, None), metadata=header)

    def ended():
        requests.put(pb.StepRequest())
        try:
            next(stream)
        except grpc.RpcError as error:
            return error.code().name

    assert not ended()
    over_http = JsonStub(guarded.server.http, ssl.create_default_context(cafile=guarded.ca))
    assert over_http.GetCaller(b"{}", header).name == "guest"
    assert run("token", "guest", "--revoke", "--tokens", guarded.file).returncode == 0
    assert eventually(ended) == "UNAUTHENTICATED"
    requests.put(None)
    with pytest.raises(grpc.RpcError, match="unauthenticated"):
        over_http.GetCaller(b"{}", header)


def test_metrics_need_tls_and_a_token_too(guarded):
    def scrape(**headers):
        request = urllib.request.Request(f"https://{guarded.server.metrics}/metrics", headers=headers)
        with urllib.request.urlopen(request, context=ssl.create_default_context(cafile=guarded.ca)) as answer:
            return answer.read()

    assert b"mpc_store_up 1" in scrape(Authorization=f"Bearer {guarded.tokens['watch']}")
    with pytest.raises(urllib.error.HTTPError, match="401"):
        scrape()


def test_a_client_without_tls_is_told_what_may_be_wrong(guarded):
    with (
        mpc_service.connect(guarded.server.address, timeout=0.3) as plain,
        pytest.raises(UnavailableError, match="TLS"),
    ):
        plain.list()


def test_a_client_with_tls_is_told_that_the_server_has_none(guarded, server):
    with (
        mpc_service.connect(server.address, timeout=2, ca_file=guarded.ca) as secure,
        pytest.raises(UnavailableError, match="answers without TLS"),
    ):
        secure.list()


def test_a_token_never_leaves_the_machine_in_the_clear():
    # A channel connects only when it is used, and these are not.
    assert [Link(host, "t", None).tls for host in ("localhost:1", "[::1]:1", "server.invalid:1")] == [
        False,
        False,
        True,
    ]


def settings(**given):
    usual = dict.fromkeys(["metrics", "tls_cert", "tls_key", "tokens"])
    usual |= {
        "listen": "127.0.0.1:0",
        "store": "",
        "fsync": False,
        "history": 1,
        "max_controllers": 1,
        "insecure": False,
    }
    return Settings(**usual | given)


@pytest.mark.parametrize("option", ["listen", "metrics", "http"])
@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.invalid"])
def test_any_address_but_loopback_needs_tls_and_tokens_or_insecure(option, host):
    address, tls = {option: f"{host}:1"}, {"tls_cert": Path("c"), "tls_key": Path("k")}
    for half in ({}, tls, {"tokens": Path("t")}):
        with pytest.raises(InputError, match=f"^{option}: other machines can reach"):
            settings(**address, **half)
    assert settings(**address, insecure=True) != settings(**address, **tls, tokens=Path("t"))


def test_a_key_that_is_no_key_is_refused(guarded):
    with pytest.raises(InputError, match="a PEM certificate and its own key"):
        settings(tls_cert=guarded.ca, tls_key=guarded.ca).credentials()


@pytest.mark.parametrize(
    "text", ["hunter2", "hunter2: x", "tokens: [{name: a, roles: [step], digest: hunter2}]", "a: [hunter2"]
)
def test_a_damaged_tokens_file_is_not_quoted_and_the_old_tokens_stay(tmp_path, text):
    token = issue_token(tmp_path / "tokens.yaml", "plant", ["step"])
    tokens = Tokens(tmp_path / "tokens.yaml")
    (tmp_path / "tokens.yaml").write_text(text)
    with pytest.raises(InputError, match=r"tokens\.yaml is not as") as caught:
        tokens.reload()
    assert "hunter2" not in str(caught.value)
    assert tokens.admit(f"Bearer {token}", "Step").name == "plant"
