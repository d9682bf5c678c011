"""What the server and the client agree on beyond proto/: conversions, error codes and message size."""

from importlib.metadata import version

from mpc_service.v1 import service_pb2

SERVICE = service_pb2.DESCRIPTOR.services_by_name["ControllerService"]
RELEASE = version("mpc-service")
DEFAULT_ADDRESS = "127.0.0.1:50051"
MESSAGE_BYTES = 64 * 2**20
SIZE_OPTIONS = (
    ("grpc.max_receive_message_length", MESSAGE_BYTES),
    ("grpc.max_send_message_length", MESSAGE_BYTES),
)
