"""One RPC, whichever port it came by: admitting its caller, limiting its size, and accounting for its failure."""

import logging
from typing import Any

from google.protobuf.message_factory import GetMessageClass

from mpc_service.errors import AccessError, Error, LimitError
from mpc_service.server import metrics
from mpc_service.server.access import CALLER, ROLES, Caller, Tokens
from mpc_service.server.logs import log
from mpc_service.server.servicer import Servicer
from mpc_service.server.workers import WorkerDiedError
from mpc_service.wire import MESSAGE_BYTES
from mpc_service.wire.failures import failure_to_wire

_REQUEST_BYTES = 16 * 2**20
"""Parsing holds up the event loop, so only a request that can carry a snapshot may be larger."""


class Call:
    """The servicer's method of the same name answers it."""

    def __init__(self, method: Any, servicer: Servicer, tokens: Tokens | None) -> None:
        self._method, self._name, self._tokens = method, method.name, tokens
        self._answer = getattr(servicer, method.name)
        self._request_type = GetMessageClass(method.input_type)
        self._largest = MESSAGE_BYTES if method.name == "CreateController" else _REQUEST_BYTES

    def _identify(self, authorization: str, host: str) -> None:
        tokens = self._tokens
        CALLER.set(tokens.admit(authorization, self._name) if tokens else Caller(f"anonymous at {host}", ROLES))

    def _require_size(self, size: int) -> None:
        if size > self._largest:
            raise LimitError(f"request: larger than the limit of {self._largest // 2**20} MiB")

    def _refusal(self, error: Exception, host: str) -> Error:
        """What the caller is told, once it has been logged and counted."""
        if isinstance(error, AccessError):
            log("access refused", logging.WARNING, rpc=self._name, peer=host, cause=str(error))
        if isinstance(error, WorkerDiedError):
            log("worker died", logging.ERROR, rpc=self._name, cause=str(error))
            error = Error(f"the design could not be built or reviewed: {error}; nothing has changed")
        if not isinstance(error, Error):
            log("internal error", logging.ERROR, failure=error, rpc=self._name)
            error = Error("the server failed; its log has the cause")
        metrics.refusals[self._name, failure_to_wire(error).reason] += 1
        return error
