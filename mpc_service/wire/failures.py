"""This package's errors as gRPC statuses, and back."""

from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from mpc_service import errors
from mpc_service.v1 import service_pb2 as pb

_CODES: dict[type[errors.Error], tuple[grpc.StatusCode, str]] = {
    errors.SpecError: (grpc.StatusCode.INVALID_ARGUMENT, "INVALID_SPEC"),
    errors.InputError: (grpc.StatusCode.INVALID_ARGUMENT, "INVALID_INPUT"),
    errors.NotFoundError: (grpc.StatusCode.NOT_FOUND, "NOT_FOUND"),
    errors.AlreadyExistsError: (grpc.StatusCode.ALREADY_EXISTS, "ALREADY_EXISTS"),
    errors.ConflictError: (grpc.StatusCode.ABORTED, "ETAG_MISMATCH"),
    errors.SequenceError: (grpc.StatusCode.FAILED_PRECONDITION, "OUT_OF_SEQUENCE"),
    errors.UnavailableError: (grpc.StatusCode.UNAVAILABLE, "UNAVAILABLE"),
    errors.LimitError: (grpc.StatusCode.RESOURCE_EXHAUSTED, "LIMIT_REACHED"),
    errors.TokenError: (grpc.StatusCode.UNAUTHENTICATED, "UNKNOWN_TOKEN"),
    errors.AccessError: (grpc.StatusCode.PERMISSION_DENIED, "ROLE_MISSING"),
    errors.Error: (grpc.StatusCode.INTERNAL, "INTERNAL"),
}
_BY_REASON = {reason: kind for kind, (_, reason) in _CODES.items()}
# A status travels in the trailers twice, percent- and base64-encoded, and clients accept 8 kB of them.
_MESSAGE_BYTES = 1200

DISPLACED = "sequence: another client has taken step"
"""How the refusal of a client begins whose controller another has taken over."""


def failure_to_wire(error: errors.Error) -> pb.Failure:
    """The in-band form of an error, for streams and batches."""
    code, reason = _CODES[type(error)]
    message = str(error).encode(errors="replace")[:_MESSAGE_BYTES].decode(errors="ignore")
    return pb.Failure(code=code.value[0], reason=reason, message=message)


def error_from_failure(failure: pb.Failure) -> errors.Error:
    """The inverse of `failure_to_wire`."""
    return _BY_REASON.get(failure.reason, errors.Error)(failure.message)


def status_of(error: errors.Error) -> grpc.Status:
    """The rich status that ends a call."""
    failure = failure_to_wire(error)
    status = status_pb2.Status(code=failure.code, message=failure.message)
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=failure.reason, domain="mpc-service"))
    return rpc_status.to_status(status)


def error_from_call(call: grpc.RpcError) -> errors.Error:
    """The error that a failed call stands for."""
    code = call.code()
    message = call.details() or ""
    trailers: Any = call.trailing_metadata()
    for key, value in trailers or ():
        if key == "grpc-status-details-bin":
            for detail in status_pb2.Status.FromString(value).details:
                if detail.Unpack(info := error_details_pb2.ErrorInfo()):
                    return error_from_failure(pb.Failure(reason=info.reason, message=message))
    if code is grpc.StatusCode.DEADLINE_EXCEEDED:
        return errors.UnavailableError("no answer in time")
    if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
        if "WRONG_VERSION_NUMBER" in message:
            return errors.UnavailableError("it answers without TLS, which this client was set to use")
        return errors.UnavailableError(message.removesuffix(": OK").rpartition(": ")[2] or "the connection was lost")
    if code is grpc.StatusCode.RESOURCE_EXHAUSTED:
        return errors.LimitError(f"request: {message}")
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return errors.Error("the server does not know this call; upgrade it, if it is an mpc-service server")
    return errors.Error(f"the server answered {code.name}: {message}")
