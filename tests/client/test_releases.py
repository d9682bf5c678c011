"""No field is lost between a client and a server of different releases."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest
from google.protobuf import descriptor_pb2

import mpc_service
from mpc_service.client.aio import AsyncController
from mpc_service.v1 import service_pb2 as pb
from mpc_service.v1 import spec_pb2
from mpc_service.wire import SERVICE
from mpc_service.wire.documents import spec_to_wire
from mpc_service.wire.releases import LAST_FIELDS, keep_later_fields
from tests.release.client import DESCRIPTORS, ReleasedClient
from tests.support.specs import ROOT, SPECS_OF_EACH_KIND, siso

FIRST = ROOT / "tests" / "release" / "formats" / "0.1.0"
GUARDED = siso(u={"critical": True}, y={"valid_max": 7})
FUTURE_FIELD = b"\xf8\x3f\x01"  # field 1023, set to 1


@pytest.fixture
def released(server):
    client = ReleasedClient(FIRST, server.address)
    with client.channel:
        yield client


def retune_as_released(client, name, weight, etag=None):
    """What 0.1.0's `retune` does: read the spec, drop what it does not know, and send it back."""
    controller = client.GetController(name=name)
    controller.DiscardUnknownFields()
    controller.spec.outputs[0].weight = weight
    fields = {"name": name, "spec": controller.spec, "etag": etag or controller.etag}
    return client.UpdateController(controller=fields, update_mask={"paths": ["*"]})


@contextmanager
def relay(address, alter):
    """A connection through a server that passes each call on, and gives each answer to `alter`. Also its calls."""
    calls = []

    def forward(method):
        def answer(data, _):
            calls.append(method)
            return alter(method, channel.unary_unary(f"/{SERVICE.full_name}/{method}")(data))

        return grpc.unary_unary_rpc_method_handler(answer)

    handlers = {method.name: forward(method.name) for method in SERVICE.methods}
    server = grpc.server(ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with grpc.insecure_channel(address) as channel, mpc_service.connect(f"127.0.0.1:{port}") as service:
        yield service, calls
    server.stop(0)


def test_the_table_of_fields_is_that_of_the_release():
    files = descriptor_pb2.FileDescriptorSet.FromString((FIRST / DESCRIPTORS).read_bytes()).file
    numbers = {each.name: sorted(field.number for field in each.field) for file in files for each in file.message_type}
    assert {name: list(range(1, last + 1)) for name, last in LAST_FIELDS.items()}.items() <= numbers.items()
    needed = {each.name for each in files[0].message_type} | {name for name in numbers if name.endswith("Request")}
    assert needed <= LAST_FIELDS.keys()


def test_a_released_clients_retune_keeps_what_it_cannot_see(service, released, name):
    controller = service.create(name, GUARDED)
    assert list(retune_as_released(released, name, 4).changes) == ["outputs.y.weight: 1 -> 4"]
    assert controller.spec == mpc_service.load_spec(siso(u={"critical": True}, y={"valid_max": 7, "weight": 4}))


def test_the_etag_that_a_released_client_works_out_is_accepted_until_the_next_retune(service, released, name):
    service.create(name, GUARDED)
    etag = mpc_service.Controller(siso()).etag
    assert retune_as_released(released, name, 4, etag).number == 2
    with pytest.raises(grpc.RpcError, match="read it again"):
        retune_as_released(released, name, 5, etag)


def test_a_newer_client_can_clear_a_later_field(service, stub, name):
    controller = service.create(name, GUARDED)
    controller.retune({"inputs.u.critical": None})
    assert controller.spec == mpc_service.load_spec(siso(y={"valid_max": 7}))
    fields = {"name": name, "spec": spec_to_wire(mpc_service.load_spec(siso()))}
    stub.UpdateController(pb.UpdateControllerRequest(controller=fields, update_mask={"paths": ["spec"]}))
    assert controller.spec == mpc_service.load_spec(siso())


def test_a_later_field_follows_its_signal_and_is_never_dropped():
    old = spec_pb2.Spec(outputs=[{"name": "a", "valid_max": 1, "max_jump": 2}, {"name": "b"}])
    new = spec_pb2.Spec(outputs=[{"name": "b"}, {"name": "a", "max_jump": 3}])
    keep_later_fields(old, new)
    assert new == spec_pb2.Spec(outputs=[{"name": "b"}, {"name": "a", "valid_max": 1, "max_jump": 3}])
    with pytest.raises(mpc_service.SpecError, match=r"outputs\.a\.valid_max: would be lost"):
        keep_later_fields(old, spec_pb2.Spec(outputs=[{"name": "b"}]))


def test_a_later_field_is_not_sent_to_a_server_that_would_ignore_it(server, name):
    with relay(server.address, lambda method, data: b"" if method == "GetCaller" else data) as (service, calls):
        with pytest.raises(mpc_service.Error, match=r"spec\.inputs\.u\.critical: .* release 0\.1\.0; upgrade it"):
            service.create(name, GUARDED)
        controller = service.create(name, SPECS_OF_EACH_KIND["scheduled"])
        aged = {"measurements": {"y": 0}, "measured_ago": {"y": 1}}
        for call in (
            lambda: controller.retune({"outputs.y.valid_max": 7}),
            lambda: controller.step({"y": 0}, out_of_service=["u"]),
            lambda: service.step({controller: aged}),
            lambda: asyncio.run(AsyncController(controller).step(**aged)),
        ):
            with pytest.raises(mpc_service.Error, match="upgrade it"):
                call()
        assert [each for each in calls if not each.startswith("Get")] == ["CreateController"]
        assert controller.step({"y": 0}).sequence == 1


def test_a_client_will_not_retune_a_spec_that_it_cannot_read_whole(server, name):
    def from_the_future(method, data):
        spec = spec_pb2.Spec.FromString(FUTURE_FIELD)
        return data + pb.Controller(spec=spec).SerializeToString() if method == "GetController" else data

    with relay(server.address, from_the_future) as (service, _), pytest.raises(mpc_service.SpecError, match="upgrade"):
        service.create(name, siso()).retune({"outputs.y.weight": 2})


def test_a_server_refuses_a_field_that_it_does_not_know(stub, name):
    spec = spec_to_wire(mpc_service.load_spec(siso()))
    spec.outputs[0].MergeFromString(FUTURE_FIELD)
    with pytest.raises(grpc.RpcError, match="upgrade the server"):
        stub.CreateController(pb.CreateControllerRequest(name=name, spec=spec))
