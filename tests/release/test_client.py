"""The messages of each release drive today's server, and get the answers that the release gave."""

import json
from itertools import islice
from pathlib import Path

import grpc
import pytest
from google.rpc import error_details_pb2
from grpc_status import rpc_status

import mpc_service
from tests.release.client import ReleasedClient, ReleasedController, tolerance
from tests.support.specs import LIMITED, Loop, siso

RELEASES = sorted(Path(__file__).with_name("formats").iterdir())
# Each kind of controller, with the first release that had it.
FIRST = {path.stem: folder for folder in reversed(RELEASES) for path in sorted(folder.glob("*.snapshot"))}
CASES = [(folder, kind) for kind, folder in FIRST.items()]
each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
each_kind = pytest.mark.parametrize(("folder", "kind"), CASES, ids=[f"{folder.name}-{kind}" for folder, kind in CASES])


@pytest.fixture
def client(folder, server):
    released = ReleasedClient(folder, server.address)
    with released.channel:
        yield released


def stored(folder, kind):
    """A snapshot after a re-tune, the document of its spec, and what the release answered before and after it."""
    saved = (folder / f"{kind}.snapshot").read_bytes()
    return saved, json.loads(saved)["content"]["spec"], json.loads((folder / "expected.json").read_text())[kind]


def as_sent(data):
    """A spec's document without the defaults that a server leaves unset, because 0.1.0 did not have them."""
    if isinstance(data, dict):
        unset = (("in_service", True), ("critical", False), ("integration_tolerance", 1e-3))
        unset += (("economics", "steady"), ("economic_weight", 1), ("uncertain", {}))
        return {key: as_sent(value) for key, value in data.items() if (key, value) not in unset}
    return [as_sent(each) for each in data] if isinstance(data, list) else data


def known(message):
    """A message as a release reads it."""
    message.DiscardUnknownFields()
    return message


def assert_same(moves, expected, within):
    assert [dict(move.inputs) for move in moves] == [pytest.approx(each, abs=within) for each in expected]
    # The released Python client raises on a status that it does not know.
    assert all(move.status in move.Status.values()[1:] for move in moves)


@each_kind
def test_a_controller_is_created_stepped_retuned_and_watched(client, folder, kind, name):
    _, document, expected = stored(folder, kind)
    first, retuned = client.spec(as_sent(document)), client.spec(as_sent(document))
    first.outputs[0].weight = 1
    created = client.CreateController(name=name, spec=first)
    assert known(created.spec) == first
    events = client.WatchController(name=name, after_sequence=0, after_revision=1)

    loop = Loop(ReleasedController(client=client, name=name, spec=mpc_service.load_spec(document)))
    output = first.outputs[0]
    loop.run(3, setpoints={output.name: [output.nominal + each / 10 for each in range(1, 9)]})
    controller = {"name": name, "spec": retuned, "etag": created.etag}
    revision = client.UpdateController(controller=controller, update_mask={"paths": ["*"]})
    loop.lost = {output.name}
    loop.run(1)

    assert_same(loop.moves, expected["past"], tolerance(kind))
    assert loop.moves[-1].status == loop.moves[-1].DEGRADED
    # The released Python client works out a revision's etag for itself, and sends it with the next re-tune.
    assert (revision.etag, known(revision.spec)) == (expected["etag"], retuned)
    assert_same([each.move for each in client.ListHistory(name=name).records], expected["past"], tolerance(kind))
    assert [known(each.spec) for each in client.ListRevisions(name=name).revisions] == [first, retuned]
    watched = list(islice(events, 5))
    assert [each.WhichOneof("event") for each in watched] == ["step"] * 3 + ["revision", "step"]
    assert_same([each.step.move for each in watched if each.HasField("step")], expected["past"], tolerance(kind))
    assert known(client.RollbackController(name=name, revision=1, etag=expected["etag"]).spec) == first


@each_kind
def test_a_snapshot_goes_to_the_server_and_comes_back_in_a_form_that_the_release_reads(client, folder, kind, name):
    saved, document, expected = stored(folder, kind)
    client.CreateController(name=name, snapshot={"data": saved})
    returned = client.SnapshotController(name=name).data
    assert json.loads(returned)["version"] <= json.loads(saved)["version"]
    # A release refuses a snapshot whose spec has a field that it does not know, even at its default.
    assert client.spec(json.loads(returned)["content"]["spec"]) == client.spec(document)
    if folder.name == "0.1.0":
        assert json.loads(returned)["content"]["state"] == json.loads(saved)["content"]["state"]

    client.CreateController(name=f"{name}-twin", snapshot={"data": returned})
    steps = [{"sequence": sequence, "measurements": expected["reading"]} for sequence in (5, 6, 7)]
    streamed = client.StreamSteps([step | {"name": name} for step in steps])
    assert_same([each.move for each in streamed], expected["next"], tolerance(kind))
    batches = [client.BatchStep(requests=[step | {"name": f"{name}-twin"}]) for step in steps]
    assert_same([each.results[0].move for each in batches], expected["next"], tolerance(kind))


@pytest.mark.parametrize(
    "changes", [{"outputs.y.valid_max": 7}, {"inputs.u.price": 1}, {"controller.terminal_cost": "riccati"}]
)
def test_a_snapshot_with_anything_new_has_a_version_to_which_the_first_release_says_upgrade(changes):
    controller = mpc_service.Controller(siso(**LIMITED))
    controller.retune(changes)
    assert json.loads(controller.snapshot())["version"] == 2


@each_release
def test_plans_modes_reviews_and_lists(client, folder, name):
    _, document, expected = stored(folder, "mpc")
    client.CreateController(name=name, spec=client.spec(document))
    move = client.Step(name=name, sequence=1, measurements=expected["reading"], setpoints={"top": 97}, plan=True)
    for plan in (move.plan, client.GetController(name=name, plan=True).last_move.plan):
        assert {key: each.values[0] for key, each in plan.inputs.items()} == pytest.approx(dict(move.inputs))
        assert len(plan.outputs["top"].values) == document["controller"]["prediction_horizon"]

    client.SetMode(name=name, mode="MANUAL")
    applied = {"reflux": 2.0, "steam": 1.7}
    held = client.Step(name=name, sequence=2, measurements=expected["reading"], applied=applied)
    assert (held.status, dict(held.inputs)) == (held.MANUAL, pytest.approx(applied))

    review = client.ReviewController(name=name)
    assert review.passed
    assert {each.severity for each in review.findings} <= {"warning", "note"}
    assert set(client.GetCaller().roles) >= {"watch", "step", "retune"}
    assert name in [each.name for each in client.ListControllers().controllers]
    client.DeleteController(name=name)
    assert name not in [each.name for each in client.ListControllers().controllers]


@each_release
def test_refusals_keep_their_codes_and_reasons(client, folder, name):
    spec = client.spec(stored(folder, "pid")[1])
    client.CreateController(name=name, spec=spec)
    for method, fields, code, reason in [
        (client.GetController, {"name": f"{name}-absent"}, "NOT_FOUND", "NOT_FOUND"),
        (client.CreateController, {"spec": spec}, "ALREADY_EXISTS", "ALREADY_EXISTS"),
        (client.CreateController, {"name": f"{name}-empty", "spec": {}}, "INVALID_ARGUMENT", "INVALID_SPEC"),
        (client.Step, {"sequence": 1, "measurements": {"unknown": 1}}, "INVALID_ARGUMENT", "INVALID_INPUT"),
        (client.Step, {"sequence": 9}, "FAILED_PRECONDITION", "OUT_OF_SEQUENCE"),
        (client.RollbackController, {"revision": 1, "etag": "stale"}, "ABORTED", "ETAG_MISMATCH"),
    ]:
        with pytest.raises(grpc.RpcError) as caught:
            method(**{"name": name} | fields)
        rpc_status.from_call(caught.value).details[0].Unpack(info := error_details_pb2.ErrorInfo())
        assert (caught.value.code().name, info.reason) == (code, reason)
