"""The API as a client in any language sees it, against a real server process."""

import queue
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from google.protobuf import json_format
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2
from grpc_status import rpc_status

import mpc_service
from mpc_service.v1 import service_pb2 as pb
from mpc_service.v1 import spec_pb2
from mpc_service.wire import SERVICE
from tests.support.rounding import ROUNDING
from tests.support.servers import Server
from tests.support.specs import ROOT, column

READING = {"top": 96.2, "bottom": 0.4}


def sample(name, sequence, **fields):
    return pb.StepRequest(name=name, sequence=sequence, measurements=READING, **fields)


def refusal(call, request):
    with pytest.raises(grpc.RpcError) as caught:
        call(request)
    return caught.value.code().name, caught.value.details()


def test_health_and_reflection(stub):
    for service in ("", SERVICE.full_name):
        answer = health_pb2_grpc.HealthStub(stub.channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert answer.status == answer.SERVING
    for version in ("v1", "v1alpha"):
        name = f"grpc.reflection.{version}.ServerReflection"
        call = stub.channel.stream_stream(f"/{name}/ServerReflectionInfo")
        asked = [
            reflection_pb2.ServerReflectionRequest(file_containing_symbol=each) for each in (SERVICE.full_name, name)
        ]
        ours, its_own = call(each.SerializeToString() for each in asked)
        assert b"StreamSteps" in ours
        assert f".grpc.reflection.{version}.ServerReflectionRequest".encode() in its_own


def test_a_json_client_retunes_a_signal_whose_name_has_capitals(service, port, name, tank):
    service.create(name, tank(y={"name": "PGAS"}))
    controller = {"name": name, "spec": {"outputs": [{"name": "PGAS", "limitWeight": 5}]}}
    document = {"controller": controller, "updatePaths": ["outputs.PGAS.limit_weight"]}
    revision = port.UpdateController(json_format.ParseDict(document, pb.UpdateControllerRequest()))
    assert list(revision.changes) == ["outputs.PGAS.limit_weight: 100000 -> 5"]
    both = json_format.ParseDict(document | {"updateMask": "model"}, pb.UpdateControllerRequest())
    with pytest.raises(grpc.RpcError, match="either this or update_mask"):
        port.UpdateController(both)


def test_a_stream_gives_the_local_moves_and_outlives_a_refusal(service, stub, name):
    service.create(name, column())
    twin, requests = mpc_service.Controller(column()), queue.Queue()
    results = stub.StreamSteps(iter(requests.get, None))
    for sequence in (1, 2, 2, 9, 3):
        requests.put(sample(name, sequence))
        result = next(results)
        if sequence == 9:
            assert (result.failure.reason, result.failure.code) == ("OUT_OF_SEQUENCE", 9)
        else:
            assert dict(result.move.inputs) == twin.step(READING, sequence=sequence).inputs
    requests.put(None)
    assert list(results) == []


def test_each_step_of_a_batch_succeeds_or_fails_by_itself(service, port, name):
    service.create(name, column())
    requests = [sample(name, 1), sample("nobody", 1), sample(name, 2), sample(name, 3, setpoints={"x": 1})]
    results = port.BatchStep(pb.BatchStepRequest(requests=requests)).results
    assert [each.move.sequence or each.failure.reason for each in results] == [1, "NOT_FOUND", 2, "INVALID_INPUT"]


def test_a_batch_past_its_limit_is_refused(port):
    code, message = refusal(port.BatchStep, pb.BatchStepRequest(requests=[{}] * 10_001))
    assert (code, message) == ("RESOURCE_EXHAUSTED", "requests: 10001 steps is more than the limit of 10000")


def test_racing_repeats_step_once(service, port, name):
    service.create(name, column())
    twin = mpc_service.Controller(column())
    with ThreadPoolExecutor(6) as pool:
        for sequence in range(1, 11):
            expected = twin.step(READING).inputs
            assert [dict(move.inputs) for move in pool.map(port.Step, [sample(name, sequence)] * 6)] == [expected] * 6
    assert len(service.history(name)) == 10


def test_a_field_mask_changes_only_what_it_names(service, port, name):
    controller = service.create(name, column())
    spec = spec_pb2.Spec(outputs=[{"name": "bottom", "weight": 7, "scale": 9}], controller={"control_horizon": 3})
    paths = ["outputs.bottom.weight", "spec.controller.control_horizon", "inputs.reflux.max_rate"]
    request = pb.UpdateControllerRequest(
        controller={"name": name, "spec": spec}, update_mask={"paths": paths}, request_id="a"
    )
    revision = port.UpdateController(request)
    assert revision.changes == [
        "inputs.reflux.max_rate: 0.002 -> none",
        "outputs.bottom.weight: 1 -> 7",
        "controller.control_horizon: 5 -> 3",
    ]
    assert (port.UpdateController(request), controller.revision) == (revision, 2)


def test_refusals_carry_standard_codes_and_details(service, port, name):
    service.create(name, column())
    spec = port.GetController(pb.GetControllerRequest(name=name)).spec
    update = pb.UpdateControllerRequest(
        controller={"name": name, "spec": spec, "etag": "old"}, update_mask={"paths": ["*"]}
    )
    assert refusal(port.UpdateController, update)[0] == "ABORTED"
    update.ClearField("update_mask")
    assert refusal(port.UpdateController, update)[1].startswith("update_mask: must have")
    assert refusal(port.CreateController, pb.CreateControllerRequest(name=name, spec=spec))[0] == "ALREADY_EXISTS"
    assert refusal(port.CreateController, pb.CreateControllerRequest(name="", spec=spec))[0] == "INVALID_ARGUMENT"
    assert refusal(port.CreateController, pb.CreateControllerRequest(name="x"))[1] == "sample_time: is required"
    assert refusal(port.Step, sample(name, 0))[0] == "INVALID_ARGUMENT"
    assert refusal(port.Step, sample("nobody", 1))[0] == "NOT_FOUND"


def test_grpc_refuses_bytes_that_are_no_request_and_gives_reasons(stub):
    assert refusal(stub.channel.unary_unary(f"/{SERVICE.full_name}/Step"), b"\xff\xff")[0] == "INVALID_ARGUMENT"
    with pytest.raises(grpc.RpcError) as caught:
        stub.Step(sample("nobody", 1))
    assert b"NOT_FOUND" in rpc_status.from_call(caught.value).details[0].value


def test_listings_come_in_pages(service, port, name):
    for suffix in "abc":
        service.create(name + suffix, column())
    page = port.ListControllers(pb.ListControllersRequest(page_size=2, page_token=name))
    rest = port.ListControllers(pb.ListControllersRequest(page_size=1, page_token=page.next_page_token))
    assert [each.name for each in [*page.controllers, *rest.controllers]] == [name + suffix for suffix in "abc"]


def test_get_predicts_what_the_step_planned(service, port, name):
    plan = service.create(name, column()).step(READING, plan=True).plan
    fetched = port.GetController(pb.GetControllerRequest(name=name, plan=True)).last_move.plan
    assert fetched.outputs["top"].values == plan.outputs["top"]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_restarted_server_continues_where_it_was(tmp_path, how):
    twin = mpc_service.Controller(column())
    with Server(tmp_path / "store.db") as server, mpc_service.connect(server.address) as service:
        controller = service.create("column", column())
        for each in (controller, twin):
            each.step(READING, {"top": [96, 97, 98]})
            each.retune({"outputs.top.weight": 4})
        assert server.stop(how) == (0 if how == signal.SIGTERM else -how)
        server.start()
        for _ in range(4):
            assert controller.step(READING).inputs == pytest.approx(twin.step(READING).inputs, abs=ROUNDING)
        assert (len(controller.revisions()), len(service.history("column"))) == (2, 5)


def test_the_generated_messages_are_current(tmp_path):
    protos = sorted(map(str, (ROOT / "proto").rglob("*.proto")))
    outputs = [f"--python_out={tmp_path}", f"--pyi_out={tmp_path}"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}", *outputs, *protos], check=True)
    generated = list(tmp_path.rglob("*_pb2.py*"))
    assert len(generated) == 2 * len(protos)
    for path in generated:
        assert path.read_text() == (ROOT / path.relative_to(tmp_path)).read_text(), "run `make generate`"


def test_the_spec_message_has_exactly_the_documents_fields():
    schema = mpc_service.Spec.model_json_schema()

    def sections(node):
        """The properties of every section that a field can hold."""
        if "$ref" in node:
            return sections(schema["$defs"][node["$ref"].rpartition("/")[2]])
        if "properties" in node:
            return [node["properties"]]
        inner = [*node.get("oneOf", ()), *node.get("anyOf", ()), *([node["items"]] if "items" in node else ())]
        return [section for each in inner for section in sections(each)]

    seen = set()

    def compare(message, nodes):
        found = [section for node in nodes for section in sections(node)]
        if found and message.name not in seen:
            seen.add(message.name)
            assert {key for section in found for key in section} == set(message.fields_by_name), message.name
            for field in message.fields:
                compare(field.message_type, [section[field.name] for section in found if field.name in section])

    compare(spec_pb2.Spec.DESCRIPTOR, [schema])
    assert seen == set(spec_pb2.DESCRIPTOR.message_types_by_name) - {"Values"}
