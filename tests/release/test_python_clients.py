"""The released Python clients themselves, from this repository's history, against today's server."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import mpc_service
from benchmarks.releases import COMMITS, checked_out
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.documents import spec_from_wire

SNAPSHOTS = sorted(max(Path(__file__).with_name("formats").iterdir()).glob("*.snapshot"))
PLANT = """
import json, sys, mpc_service
service, found = mpc_service.connect(sys.argv[1]), {}
for name, reading in json.loads(sys.argv[2]).items():
    controller = service.get(name)
    found[name] = {"inputs": controller.step(reading).inputs}
    try:
        found[name]["kinds"] = [controller.spec.model and controller.spec.model.kind, controller.spec.estimator.kind]
        controller.retune({"description": "re-tuned"})
    except mpc_service.SpecError:
        pass
print(json.dumps([mpc_service.__file__, found]))
"""


@pytest.mark.parametrize("release", COMMITS)
def test_a_released_client_gets_and_steps_every_kind_and_spoils_none(release, server, service, name, tmp_path):
    if not checked_out(release, tmp_path):
        pytest.skip("this copy of the repository has no history")
    expected = json.loads(SNAPSHOTS[0].with_name("expected.json").read_text())
    served = {path.stem: service.restore(f"{name}-{path.stem}", path.read_bytes()) for path in SNAPSHOTS}
    specs = {kind: each.spec for kind, each in served.items()}
    readings = {each.name: expected[kind]["reading"] for kind, each in served.items()}
    command = [sys.executable, "-c", PLANT, server.address, json.dumps(readings)]
    source, found = json.loads(subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout)

    assert Path(source).is_relative_to(tmp_path)
    for kind, controller in served.items():
        seen, spec = found[controller.name], specs[kind]
        assert seen["inputs"] == pytest.approx(expected[kind]["next"][0], abs=1e-6)
        kinds = [spec.model and spec.model.kind, spec.estimator.kind]
        unreadable = release == "0.1.0" and {"equations", "moving_horizon"} & set(kinds)
        assert seen.get("kinds") == (None if unreadable else kinds), kind
        assert controller.spec.model_copy(update={"description": spec.description}) == spec
    if release == "0.2.0":
        assert served["moving-horizon"].spec.description == "re-tuned"


def test_a_stand_in_comes_once_and_can_run_no_plant(stub, service, name, tank):
    controller = service.create(name, tank(estimator={"kind": "moving_horizon"}))
    request = pb.GetControllerRequest(name=name)
    assert stub.GetController(request).etag == controller.etag
    first, second = (stub.GetController(request, timeout=60) for _ in range(2))
    assert (first.etag, second.etag) == ("stand-in", controller.etag)
    assert spec_from_wire(second.spec) == controller.spec
    with pytest.raises(mpc_service.SpecError):
        controller.retune(spec_from_wire(first.spec))
