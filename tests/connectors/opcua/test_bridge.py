import json
import logging
import sys
from datetime import datetime

import pytest
import yaml
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    PrivateFormat,
    load_pem_private_key,
)

import mpc_service
from mpc_service import Controller, InputError, UnavailableError
from mpc_service.cli.bridge import bridge
from mpc_service.connectors.opcua import clocks
from mpc_service.connectors.opcua.tags import Tags
from tests.support.clock import Clock
from tests.support.opcua import MIXER, PASSWORD, ROOT, SECURE, make_certificate, node, only_asyncua, only_node
from tests.support.servers import Server

STRIDE = 0.04 * 5  # the largest move


class Interrupted(Controller):
    """Something happens while it computes."""

    meanwhile = None

    def step(self, *arguments, **options):
        if self.meanwhile:
            self.meanwhile()
        return super().step(*arguments, **options)


def test_the_move_is_written_and_then_the_heartbeat(dcs, start):
    dcs.set({"level.SP": 1.05, "supply": 18.0, "hot": 1.1})
    outcome = start()()
    expected = Controller(MIXER).step({"level": 1, "temperature": 40}, {"level": 1.05}, {"supply": 18}, {"hot": 1.1})
    assert {name: dcs[name] for name in ("hot", "cold")} == pytest.approx(outcome.inputs, rel=2e-7)
    assert outcome.inputs == pytest.approx(expected.inputs)
    assert (dcs.writes, dcs["heartbeat"]) == (["hot", "cold", "heartbeat"], 1)


@pytest.mark.parametrize(
    ("value", "quality", "cause"),
    [
        (9.0, {"status": "BadSensorFailure"}, "BadSensorFailure"),
        (9.0, {"status": "UncertainLastUsableValue"}, "UncertainLastUsableValue"),
        (float("nan"), {}, "not a number"),
        (3e38, {}, "out of range"),
    ],
)
@pytest.mark.parametrize("tag", ["outputs.level", "disturbances.supply"])
def test_a_bad_value_is_missing(dcs, start, tag, value, quality, cause):
    dcs.set({tag.partition(".")[2]: value}, **quality)
    outcome = start()()
    assert (outcome.status, outcome.written) == ("degraded", True)
    assert outcome.missing[f"{tag}.measurement"].startswith(cause)
    assert outcome.inputs == pytest.approx({"hot": 1, "cold": 1})


def test_in_manual_only_the_heartbeat_is_written_and_the_return_is_bumpless(dcs, start):
    sample = start()
    sample()
    # The operator brings the tank to another state of rest.
    rest = {
        "hot": 1.5,
        "cold": 0.7,
        "level": 1.21,
        "temperature": 520 / 11,
        "level.SP": 1.21,
        "temperature.SP": 520 / 11,
    }
    dcs.set({"auto": False} | rest)
    for _ in range(3):
        assert (sample(1000).status, dcs.writes) == ("manual", ["heartbeat"])
    dcs.set({"auto": True})
    assert sample().written
    assert (dcs["hot"], dcs["cold"]) == pytest.approx((1.5, 0.7), abs=0.01)


def test_a_mode_code_means_automatic_only_if_it_is_the_stated_one(dcs, start):
    sample = start(auto=node("hot.PV"), auto_value=3)
    assert sample().status == "manual"
    dcs.set({"hot.PV": 3.0})
    assert sample().written


def test_an_unreadable_flag_stops_the_moves_and_the_heartbeat(dcs, start):
    sample = start()
    sample()
    dcs.set({"auto": True}, "BadCommunicationError")
    assert (sample().status, dcs.writes) == ("held", [])


def test_the_flag_and_another_client_can_each_stop_the_moves(dcs, start):
    sample = start(controller := Controller(MIXER))
    sample()
    controller.set_mode("manual")
    assert (sample().status, dcs.writes) == ("held", [])
    dcs.set({"auto": False})
    sample()
    controller.set_mode("auto")
    assert (sample().status, dcs.writes) == ("manual", ["heartbeat"])


@pytest.mark.parametrize(("change", "writes"), [({"auto": False}, ["heartbeat"]), ({"time": 10.0}, [])])
def test_a_move_that_is_overtaken_by_the_operator_or_the_clock_is_dropped(dcs, start, change, writes):
    controller = Interrupted(MIXER)
    controller.meanwhile = lambda: dcs.set(change)
    assert (start(controller)().written, dcs.writes) == (False, writes)


def test_a_lost_position_is_tolerated_in_control_but_not_to_take_over(dcs, start, document):
    document["inputs"]["hot"]["position"] = node("hot.PV")
    sample = start()
    dcs.set({"hot.PV": 1.0}, "BadDeviceFailure")
    assert (sample().reason, dcs.writes) == ("cannot take over without inputs.hot.position", [])
    dcs.set({"hot.PV": 0.3})
    assert sample().inputs["hot"] == pytest.approx(0.3, abs=STRIDE + 1e-9)
    dcs.set({"hot.PV": 1.0}, "BadDeviceFailure")
    assert sample().written


def test_a_refused_write_stops_the_heartbeat(dcs, start):
    sample = start()
    dcs.allow(["cold"], False)
    assert "refused the write to inputs.cold.move (Bad" in sample().reason
    assert dcs["heartbeat"] == 0


def test_each_tag_is_written_in_its_own_type(dcs, start, document):
    document["inputs"]["hot"]["move"] = node("single")
    dcs.set({"level.SP": 1.2})
    sample = start(heartbeat=node("toggle"))
    assert [(sample().written, dcs["toggle"]) for _ in range(2)] == [(True, True), (True, False)]
    assert dcs["single"] == pytest.approx(1 + 2 * STRIDE)


@only_asyncua
def test_it_rejoins_the_plant_from_where_the_valves_are_now(dcs, start):
    sample = start(controller := Controller(MIXER))
    sample()
    dcs.unplug()
    try:
        assert [sample().status for _ in range(2)] == ["held", "held"]
        dcs.set({"hot": 0.4, "cold": 0.4, "level": 0.16, "level.SP": 0.16})  # at rest again
    finally:
        dcs.plug()
    assert sample(2000).written
    assert (dcs["hot"], dcs["cold"]) == pytest.approx((0.4, 0.4), abs=0.02)
    assert controller.sequence == 403


@only_asyncua
@pytest.mark.slow
def test_it_writes_nothing_while_the_controller_is_away_and_rejoins_it(dcs, start, tmp_path):
    dcs.set({"level.SP": 1.02})
    still = {"level": 1, "temperature": 40}, {"level": 1.02}
    with Server(tmp_path / "store.db") as server, mpc_service.connect(server.address, step_timeout=0.2) as service:
        sample = start(controller := service.create("mixer", MIXER))
        while not (first := sample()).written:  # a busy machine may miss the short deadline
            pass
        twin = Controller.restore(controller.snapshot())
        server.stop()
        assert (sample().status, dcs.writes) == ("held", [])
        server.start()
        missed = 1
        while not (outcome := sample()).written:
            missed += 1
        assert controller.sequence == twin.sequence + missed + 1
    expected = twin.step(*still, applied=first.inputs, sequence=twin.sequence + missed + 1, allow_gap=True)
    assert outcome.inputs == pytest.approx(expected.inputs, abs=0.01)


@only_asyncua
def test_a_bridge_that_lost_its_controller_to_another_plant_holds_until_it_is_started_again(dcs, start, service, name):
    sample = start(service.create(name, MIXER))
    sample()
    service.get(name).step({"level": 0.5})
    for outcome in (sample(), sample()):
        assert (outcome.status, dcs.writes) == ("held", [])
        assert "another client" in outcome.reason
    assert start(service.get(name))().written


def test_a_simulator_that_is_reset_is_taken_up_from_its_new_state(dcs, start):
    sample = start()
    dcs.set({"hot": 0.4, "cold": 0.4, "level": 0.16, "level.SP": 0.16})
    sample(500)
    dcs.reset()
    assert sample(0).inputs == pytest.approx({"hot": 1, "cold": 1}, abs=0.02)


def test_real_time_skips_samples_that_are_past_or_half_over(monkeypatch):
    monkeypatch.setattr(clocks, "time", time := Clock())
    clock, seen = clocks.RealTime(2), []
    for work in (0.5, 2.5, 5, 0):
        seen.append((clock.wait(), time.now))
        time.sleep(work)
        assert clock.still_due() == (work < 2)
    assert seen == [(0, 100), (1, 102), (2, 104.5), (5, 110)]


def test_advice_is_given_in_manual_too_and_nothing_is_written(dcs, command):
    dcs.set({"level.SP": 1.2, "auto": False})
    inputs = {"hot": {"position": node("hot.PV")}, "cold": {"move": node("cold")}}
    printed = command({"inputs": inputs, "clock": None}, advisory=True)
    assert "optimal  level=1 temperature=40 -> hot=1.2 cold=1.2 (not written)" in printed
    assert dcs.writes == []


@only_asyncua
def test_the_command_drives_a_served_controller_and_leaves_it_there(dcs, command, server, service, name):
    service.create(name, MIXER)
    for _ in range(2):
        assert json.loads(command(controller=None, server=server.address, name=name, as_json=True))["written"]
    assert len(service.history(name)) == 2


@pytest.mark.parametrize("security", [{"mode": "sign"}, {}, {"policy": "Aes256Sha256RsaPss"}])
@only_asyncua
def test_a_session_is_signed_or_encrypted(dcs, start, security):
    assert start(security=SECURE | security)().written
    channel = dcs.server.bserver.clients[-1].processor._connection.security_policy
    assert channel.Mode.name == ("Sign" if "mode" in security else "SignAndEncrypt")


@only_node
def test_a_server_that_does_not_trust_the_bridge_yet_is_explained(dcs, start):
    make_certificate(dcs.directory, "newcomer")
    security = SECURE | {"certificate": "newcomer.pem", "private_key": "newcomer.key"}
    with pytest.raises(UnavailableError, match=r"does not trust .* newcomer\.pem, with the SHA-1 thumbprint") as first:
        start(security=security)
    (rejected,) = (dcs.directory / "pki/rejected").glob("newcomer*")  # which the server names by its thumbprint
    assert rejected.name.partition("[")[2][:40] in str(first.value)
    dcs.trust("newcomer")
    assert start(security=security)().written


@only_asyncua
def test_a_certificate_may_be_in_der(dcs, start):
    certificate = x509.load_pem_x509_certificate((dcs.directory / "server.pem").read_bytes())
    (dcs.directory / "server.cer").write_bytes(certificate.public_bytes(Encoding.DER))
    assert start(security=SECURE | {"server_certificate": "server.cer"})().written


@only_asyncua
def test_an_expired_server_certificate_is_refused(dcs, start):
    key = load_pem_private_key((dcs.directory / "server.key").read_bytes(), None)
    nobody, first, last = x509.Name([]), datetime(2020, 1, 1), datetime(2021, 1, 1)
    expired = x509.CertificateBuilder(nobody, nobody, key.public_key(), 1, first, last).sign(key, SHA256())
    (dcs.directory / "expired.pem").write_bytes(expired.public_bytes(Encoding.PEM))
    with pytest.raises(InputError, match="server_certificate: is valid only from 2020-01-01 to 2021-01-01"):
        start(security=SECURE | {"server_certificate": "expired.pem"})


@only_asyncua
def test_a_private_key_may_have_a_password(dcs, start, monkeypatch):
    key = load_pem_private_key((dcs.directory / "bridge.key").read_bytes(), None)
    locked = key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, BestAvailableEncryption(b"sesame"))
    (dcs.directory / "locked.der").write_bytes(locked)
    with pytest.raises(InputError, match="MPC_SERVICE_OPCUA_KEY_PASSWORD is wrong"):
        start(security=SECURE | {"private_key": "locked.der"})
    monkeypatch.setenv("MPC_SERVICE_OPCUA_KEY_PASSWORD", "sesame")
    assert start(security=SECURE | {"private_key": "locked.der"})().written


@only_asyncua
def test_the_password_comes_from_the_environment_and_is_never_shown(command, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("MPC_SERVICE_OPCUA_USER", "ada")
    monkeypatch.setenv("MPC_SERVICE_OPCUA_PASSWORD", PASSWORD)
    shown = command({"security": SECURE})
    assert "optimal" in shown
    with pytest.raises(InputError, match="must be sign_and_encrypt") as in_clear:
        command()
    with pytest.raises(InputError, match="must not hold a user or password") as in_file:
        command({"endpoint": f"opc.tcp://ada:{PASSWORD}@127.0.0.1:1"})
    monkeypatch.setenv("MPC_SERVICE_OPCUA_PASSWORD", PASSWORD + "!")
    with pytest.raises(UnavailableError, match="check MPC_SERVICE_OPCUA_USER") as wrong:
        command({"security": SECURE})
    assert PASSWORD not in f"{shown} {in_clear.value} {in_file.value} {wrong.value} {caplog.text}"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"security": SECURE | {"server_certificate": "bridge.pem"}}, "the server presents another certificate"),
        ({"security": SECURE | {"policy": "Aes128Sha256RsaOaep"}}, r"offers only none \(None\), sign \(Basic256"),
        ({"security": SECURE | {"server_certificate": None}}, "security.server_certificate: is required"),
        ({"security": SECURE | {"private_key": "server.key"}}, "is not the key of security.certificate"),
        ({"security": SECURE | {"certificate": "bridge.key"}}, "is not a certificate"),
        ({"security": SECURE | {"certificate": "lost.pem"}}, "lost.pem: No such file"),
        ({"version": 2, "novelty": 1}, "version: 2 is newer than this release reads"),
        ({"security": None}, "security: is required"),
        ({"endpoint": "127.0.0.1:4840"}, "must be opc.tcp://HOST:PORT"),
        ({"auto": node("atuo")}, r"auto: the server has no variable .*atuo \(BadNodeIdUnknown\)"),
        ({"auto": "nsu=urn:other;s=auto"}, "no namespace urn:other; it has .*urn:mixer"),
        ({"auto": None}, "auto: is empty"),
        ({"inputs": {"hot": {"auto": ""}}}, "inputs.hot.auto: is empty"),
        ({"outputs": {"level": {"measured_ago": -1}}}, "outputs.level.measured_ago: must be seconds from 0"),
        ({"auto": "FIC101.MODE"}, "auto: must be a node such as"),
        ({"auto": node("label")}, "must hold one number, got 'mixer'"),
        ({"heartbeat": node("hot.PV")}, "heartbeat: this user may not write"),
        ({"heartbeat": node("hot")}, "heartbeat: would overwrite .* also inputs.hot.move"),
        ({"outputs": {"levle": {}}}, "outputs.levle: .* did you mean 'level'"),
        ({"disturbances": {}}, "disturbances.supply.measurement: is required"),
        ({"inputs": {"hot": {"position": node("hot")}}}, "inputs.hot.move: is required"),
    ],
)
@only_asyncua
def test_a_mistake_in_the_tags_is_named_before_anything_is_written(dcs, command, changes, message):
    with pytest.raises(InputError, match=message):
        command(changes)
    assert dcs.writes == []


def test_a_missing_extra_prints_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(mpc_service.NotFoundError, match=r"pip install '\.\[opcua\]'"):
        bridge(ROOT / "examples/opcua/tags.yaml", MIXER)


def test_the_documented_tag_file_fits_the_column():
    text = (ROOT / "docs/opc-ua.md").read_text("utf-8").split("```yaml\n")[1].partition("```")[0]
    tags = Tags.from_dict(yaml.safe_load(text))
    tags.check(mpc_service.load_spec(ROOT / "examples/column.yaml"), advisory=False)
    assert list(tags.targets()) == ["inputs.reflux.move", "inputs.steam.move", "heartbeat"]


def test_the_operators_limit_comes_from_a_tag_and_limits_that_cross_hold_the_plant(dcs, document, start):
    """The supply's node stands in for the limit's."""
    inputs = document["inputs"] | {"hot": document["inputs"]["hot"] | {"max": node("supply")}}
    dcs.set({"supply": 1.05, "temperature.SP": 50.0})
    sample = start(inputs=inputs)
    assert sample().inputs["hot"] == pytest.approx(1.05)
    dcs.set({"supply": -1.0})
    assert not sample().written
