"""A client that knows only the messages and methods of one release, from the descriptors that the release left."""

from types import SimpleNamespace

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, empty_pb2, field_mask_pb2, timestamp_pb2
from google.protobuf.message_factory import GetMessageClass

from mpc_service.v1 import service_pb2, spec_pb2

DESCRIPTORS = "descriptors.binpb"


def write_descriptors(folder):
    """Keep the present messages and methods as a FileDescriptorSet."""
    files = descriptor_pb2.FileDescriptorSet()
    for module in (spec_pb2, service_pb2):
        module.DESCRIPTOR.CopyToProto(files.file.add())
    (folder / DESCRIPTORS).write_bytes(files.SerializeToString())


class ReleasedClient:
    """Each method takes the fields of its request. `channel` must be closed."""

    def __init__(self, folder, address):
        self.pool, self.channel = descriptor_pool.DescriptorPool(), grpc.insecure_channel(address)
        for module in (empty_pb2, field_mask_pb2, timestamp_pb2):
            self.pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
        for file in descriptor_pb2.FileDescriptorSet.FromString((folder / DESCRIPTORS).read_bytes()).file:
            self.pool.Add(file)
        service = self.pool.FindServiceByName("mpc_service.v1.ControllerService")
        for method in service.methods:
            setattr(self, method.name, self._method(service, method))

    def spec(self, document):
        """The message for a spec's document. Raises KeyError for a field that the release did not have."""
        descriptor = self.pool.FindMessageTypeByName("mpc_service.v1.Spec")
        return GetMessageClass(descriptor)(**_fields(descriptor, document))

    def _method(self, service, method):
        request, response = GetMessageClass(method.input_type), GetMessageClass(method.output_type)
        kind = "_".join("stream" if each else "unary" for each in (method.client_streaming, method.server_streaming))
        path = f"/{service.full_name}/{method.name}"
        call = getattr(self.channel, kind)(path, request.SerializeToString, response.FromString)
        if method.client_streaming:
            return lambda requests: call((request(**each) for each in requests), timeout=60)
        return lambda **fields: call(request(**fields), timeout=60)


class ReleasedController(SimpleNamespace):
    """What a closed loop needs, given a `client`, a `name` and a `spec`."""

    sequence = 0

    def step(self, measurements, disturbances=None, setpoints=None):
        self.sequence += 1
        return self.client.Step(
            name=self.name,
            sequence=self.sequence,
            measurements=measurements,
            disturbances=disturbances,
            setpoint_previews={name: {"values": values} for name, values in (setpoints or {}).items()},
            plan=True,
        )


def _fields(descriptor, data):
    if descriptor is None:
        return data
    if descriptor.GetOptions().map_entry:
        return {key: _fields(descriptor.fields_by_name["value"].message_type, each) for key, each in data.items()}
    if descriptor.name == "Values":
        return {"values": data}
    fields = {}
    for key, value in data.items():
        inner = descriptor.fields_by_name[key].message_type
        fields[key] = [_fields(inner, each) for each in value] if isinstance(value, list) else _fields(inner, value)
    return fields


def tolerance(name):
    """Of the next moves of a stored controller. Release 0.2.0 put these two's model error on the sensor of a state."""
    return 0.02 if name in ("equations", "moving-horizon") else 1e-6
