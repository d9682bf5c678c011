"""Generated damage to specs, snapshots and requests gives a refusal or a safe controller, and nothing else."""

import base64
import copy
import json
import math
import random
import struct
import tracemalloc
import zlib

import grpc
import pytest
from google.protobuf import json_format
from google.protobuf.message_factory import GetMessageClass

import mpc_service
from mpc_service import Controller, InputError, SpecError, load_spec
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire import SERVICE
from mpc_service.wire.documents import spec_to_wire
from tests.support.estimating import tank
from tests.support.servers import ON_EACH_PORT, JsonStub
from tests.support.specs import LAYERS, LINEAR, SPECS_OF_EACH_KIND, column, siso

NUMBERS = [0, -1, 1, 2, 0.5, 1e-300, 1e-30, 1e-9, 1e9, 1e30, -1e99, 1e308, math.nan, math.inf, -math.inf]
OTHERS = [None, True, "", "u", "mpc", "\ud800", "x" * 300, [], {}, [[]], [0], [[1e60]], {"kind": "pid"}, 10**400]
KINDS = SPECS_OF_EACH_KIND | {
    "equations": tank(),
    "moving horizon": tank(estimator={"kind": "moving_horizon", "window": 3}),
}
each_kind = pytest.mark.parametrize("spec", [load_spec(each).to_dict() for each in KINDS.values()], ids=KINDS)


def damaged(document, chance):
    def places(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from places(node[key])

    document = copy.deepcopy(document)
    for _ in range(chance.choice([1, 1, 2])):
        node, key = chance.choice(list(places(document)))
        if chance.random() < 0.1:
            del node[key]
        else:
            numeric = isinstance(node[key], float | int) and chance.random() < 0.9
            node[key] = copy.deepcopy(chance.choice(NUMBERS if numeric else OTHERS))
    return document


def drive(controller, chance):
    """Wild samples must be refused or answered safely."""
    spec = controller.spec

    def values(signals):
        wild = {each.name: chance.choice(NUMBERS) for each in signals if chance.random() < 0.2}
        return {each.name: each.nominal + each.scale * chance.gauss(0, 1) for each in signals} | wild

    controller.set_mode("auto")
    for _ in range(4):
        applied = {name: value for name, value in values(spec.inputs).items() if abs(value) < 1e200}
        commands = Controller.restore(controller.snapshot())._state.inputs
        try:
            measured = values([each for each in spec.outputs if each.measured])
            move = controller.step(measured, values(spec.outputs), None, applied, plan=True)
        except InputError:
            continue
        for each, last in zip(spec.inputs, commands, strict=True):
            value, now = move.inputs[each.name], applied.get(each.name)
            assert math.isfinite(value)
            if now is not None and not any(f"applied.{each.name}:" in warning for warning in move.warnings):
                low, high = -math.inf if each.min is None else each.min, math.inf if each.max is None else each.max
                assert min(low, now, last) <= value <= max(high, now, last)
                stride = (each.max_rate or math.inf) * spec.sample_time
                # It starts from the last command, or at a take-over from the position.
                assert any(abs(value - start) <= stride + 1e-12 * (1 + abs(start)) for start in (last, now))


@each_kind
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.slow
def test_damaged_specs(spec, full_size):
    accepted, running = 0, Controller(spec)
    for seed in range(3000 if full_size else 150):
        chance = random.Random(seed)
        try:
            controller = Controller(damaged(spec, chance))
            accepted += 1
            drive(controller, chance)
            controller.review()
            running.retune(controller.spec, force=seed % 2)
        except SpecError:
            continue
        drive(running, chance)
        assert Controller.restore(running.snapshot()).sequence == running.sequence
    assert accepted > 15


@each_kind
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.slow
def test_damaged_snapshots_whose_checksums_are_right(spec, full_size):
    original, accepted = Controller(spec), 0
    for reading in (0.5, None):
        original.step({spec["outputs"][0]["name"]: reading}, {spec["outputs"][0]["name"]: [1, 2, 3, 4]})
    for seed in range(3000 if full_size else 100):
        chance, document = random.Random(seed), json.loads(original.snapshot())
        if seed % 2:
            document["content"] = damaged(document["content"], chance)
        else:
            content = document["content"]
            states = [content["state"], content.pop("whole_state", content["state"])]
            state = bytearray(base64.b64decode(chance.choice(states)))
            struct.pack_into("<d", state, 8 * chance.randrange(len(state) // 8), chance.choice(NUMBERS))
            document["content"]["state"] = base64.b64encode(state).decode()
        document["checksum"] = zlib.crc32(json.dumps(document["content"]).encode())
        try:
            controller = Controller.restore(json.dumps(document).encode())
        except SpecError:
            continue
        accepted += 1
        drive(controller, chance)
    assert accepted > 5


def test_a_snapshot_of_too_many_values_is_refused_unparsed():
    with pytest.raises(SpecError, match="more than the limit of 1000000 values"):
        Controller.restore(b"[" + b"[]," * 10**6 + b"0]")


def fill(message, chance, name, depth=0):
    """Set some fields to whatever their types allow."""
    texts = [
        name,
        name,
        name,
        "",
        "top",
        "reflux",
        "feed",
        "*",
        "outputs.top.weight",
        "model",
        "\0",
        "é" * 500,
        "9" * 30,
    ]

    def scalar(field):
        if field.cpp_type == field.CPPTYPE_STRING:
            return chance.randbytes(9) if field.type == field.TYPE_BYTES else chance.choice(texts)
        if field.cpp_type == field.CPPTYPE_DOUBLE:
            return chance.choice(NUMBERS)
        if field.cpp_type == field.CPPTYPE_BOOL:
            return chance.random() < 0.5
        return chance.choice(
            [0, 1, 2, 50, -1, 2**31 - 1, *[2**63 - 1, -(2**63)] * (field.cpp_type == field.CPPTYPE_INT64)]
        )

    for field in message.DESCRIPTOR.fields:
        if chance.random() > (0.9 if field.name in ("name", "sequence") else 0.4) or depth > 4:
            continue
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            key, item = map(field.message_type.fields_by_name.get, ("key", "value"))
            if item.message_type:
                fill(value[scalar(key)], chance, name, depth + 1)
            else:
                value[scalar(key)] = scalar(item)
        elif field.message_type:
            fill(value.add() if field.is_repeated else value, chance, name, depth + 1)
        elif field.is_repeated:
            value.append(scalar(field))
        else:
            setattr(message, field.name, scalar(field))


def as_json(request):
    """Some times and field masks have no JSON form."""
    try:
        return json_format.MessageToJson(request).encode()
    except (json_format.Error, ValueError):
        return b"{}"


@pytest.mark.parametrize(("port", "rpc"), ON_EACH_PORT)
@pytest.mark.slow
def test_generated_requests(server, service, stub, name, port, rpc, full_size):
    method = SERVICE.methods_by_name[rpc]
    controller, path = service.create(name, column()), f"/{SERVICE.full_name}/{method.name}"
    controller.step({"top": 96})
    for seed in range(1000 if full_size else 40):
        chance, request = random.Random(seed), GetMessageClass(method.input_type)()
        fill(request, chance, name)
        if isinstance(request, pb.CreateControllerRequest) and seed % 2:
            request.spec.MergeFrom(spec_to_wire(controller.spec))
        data = bytearray(request.SerializeToString() if port == "grpc" else as_json(request))
        if data and seed % 4 == 0:
            data[chance.randrange(len(data))] = chance.randrange(256)
        try:
            if port == "grpc":
                list(stub.channel.stream_stream(path)(iter([bytes(data)]), timeout=0.05 if "Watch" in rpc else 60))
            else:
                getattr(JsonStub(server.http), rpc)(bytes(data))
        except grpc.RpcError as error:
            assert error.code().name not in ("INTERNAL", "UNKNOWN", "UNAVAILABLE"), (seed, error.details())  # noqa: PT017
    if method.name != "DeleteController":
        drive(service.get(name), random.Random(0))


DEEP = {"outputs": ["y"], "layers": LAYERS[:1] * 9}


def wide(count, **changes):
    return siso(**changes) | {"inputs": [{"name": "u"}, *({"name": f"u{each}"} for each in range(count - 1))]}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (siso(horizons=(10**9, 1)), "prediction_horizon"),
        (siso(delay=1e9), "delay"),
        (siso(den=[1] * 5000), "den"),
        (wide(101), "inputs"),
        (wide(100, horizons=(1000, 1000)), "variables"),
        (siso(model={"kind": "state_space", "time": "discrete", "A": [[0] * 600] * 600}), "values"),
        (siso(model={"kind": "wiener", "linear": LINEAR, "network": DEEP}), "layers"),
        (wide(5, horizons=(1000, 1), model={"kind": "transfer_matrix", "time": "continuous", "entries": [
            {"output": "y", "input": f"u{each}", "num": [1], "den": [1, 1], "delay": 900} for each in range(4)
        ]}) | {"outputs": [{"name": "y"}]}, "states"),
    ],
)  # fmt: skip
def test_a_spec_past_a_limit_is_refused_before_memory_is_spent(spec, message):
    tracemalloc.start()
    try:
        with pytest.raises(mpc_service.SpecError, match=message):
            Controller(spec)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
