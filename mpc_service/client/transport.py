"""Calls with a deadline, which are retried and passed on to other servers until one answers."""

import asyncio
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from threading import Event
from typing import Any

import grpc
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message

from mpc_service.client.link import Link
from mpc_service.client.shards import Call, by_shard, gathered
from mpc_service.errors import Error, InputError, UnavailableError
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.failures import error_from_call
from mpc_service.wire.releases import later_fields

_PAUSE_SECONDS = 0.05
_SILENCE_SECONDS = 0.25
"""After so long without a sign of life, the next server is asked as well."""


class Transport:
    """Connections to servers that share a store. Every request must be safe to send twice."""

    def __init__(
        self,
        address: str | Sequence[str],
        timeout: float,
        step_timeout: float | None,
        token: str | None,
        ca_file: str | os.PathLike[str] | None,
    ) -> None:
        self._timeout = timeout
        self._step_timeout = timeout if step_timeout is None else step_timeout
        for field, seconds in (("timeout", self._timeout), ("step_timeout", self._step_timeout)):
            if not (isinstance(seconds, int | float) and 0 < seconds <= 1e6):
                raise InputError(f"{field}: must be a number of seconds above 0 and up to 1e6, got {seconds!r}")
        addresses = [each.strip() for each in address.split(",")] if isinstance(address, str) else address
        if not isinstance(addresses, list | tuple) or not addresses:
            raise InputError(f"address: must be HOST:PORT, or a list of them, got {address!r:.80}")
        token = os.environ.get("MPC_SERVICE_TOKEN") if token is None else token
        ca_file = os.environ.get("MPC_SERVICE_CA") if ca_file is None else ca_file
        self.links = [Link(each, token, Path(ca_file) if ca_file else None) for each in addresses]
        """The one that answered last comes first."""
        self.has_token = bool(token and token.strip())
        self._closed = False

    def call(self, method: str, request: Message, patience: float = 0) -> Any:
        """The response. A call that builds a design may take `patience` seconds once a server has it."""
        deadline = self._deadline(method)
        # This is much the cheapest way to make the first attempt.
        plain = not (_must_ask(self.links[0], request) or (method == "BatchStep" and self.links[0].on_demand))
        if len(self.links) == 1 and not self._closed and plain:
            try:
                return self.links[0].call(method, request, max(deadline - time.monotonic(), patience))
            except grpc.RpcError as failure:
                if not isinstance(error := error_from_call(failure), UnavailableError):
                    raise error from None
                self.links[0].release = None
                if time.monotonic() + _PAUSE_SECONDS > deadline:
                    raise _unavailable({self.links[0]: error}) from None
        woken = Event()
        with closing(self._routed(method, request, deadline, patience, woken.set)) as attempts:
            while isinstance(outcome := next(attempts), float):
                woken.wait(outcome)
                woken.clear()
        return outcome

    async def call_async(self, method: str, request: Message) -> Any:
        """As `call`, without holding up the event loop."""
        woken = asyncio.Event()
        loop = asyncio.get_running_loop()

        def wake() -> None:
            with suppress(RuntimeError):  # a cancelled attempt can outlive the loop
                loop.call_soon_threadsafe(woken.set)

        with closing(self._routed(method, request, self._deadline(method), 0, wake)) as attempts:
            while isinstance(outcome := next(attempts), float):
                alarm = loop.call_later(outcome, woken.set)
                await woken.wait()
                alarm.cancel()
                woken.clear()
        return outcome

    def controller(self, name: str, plan: bool = False) -> pb.Controller:
        """Read a controller."""
        message: pb.Controller = self.call("GetController", pb.GetControllerRequest(name=checked_name(name), plan=plan))
        return message

    def pages(self, method: str, request: Any) -> Iterator[Any]:
        """Every page of a listing."""
        while True:
            yield (page := self.call(method, request))
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def close(self) -> None:
        """End the calls under way."""
        self._closed = True
        for link in self.links:
            link.channel.close()

    def _deadline(self, method: str) -> float:
        return time.monotonic() + (self._step_timeout if method in ("Step", "BatchStep") else self._timeout)

    def _routed(self, method: str, request: Any, deadline: float, patience: float, wake: Callable[[], None]) -> Call:
        """Behind a proxy, a batch is split by shard."""
        if method == "BatchStep" and self.links[0].release is None:
            with closing(self._attempts("GetCaller", Empty(), deadline, 0, wake)) as asking:
                while isinstance(wait := next(asking), float):
                    yield wait
        if method == "BatchStep" and self.links[0].on_demand:
            batches = by_shard(request).items()
            yield from gathered({places: self._attempts(method, own, deadline, 0, wake) for places, own in batches})
        else:
            yield from self._attempts(method, request, deadline, patience, wake)

    def _attempts(
        self, method: str, request: Message, deadline: float, patience: float, wake: Callable[[], None]
    ) -> Call:
        """A silent server may be frozen or only slow. While it answers other calls, it has half of the time alone.

        After that, its attempt runs on beside the next server's.
        """
        running: dict[Link, Any] = {}
        failures: dict[Link, UnavailableError] = {}
        asked_for_release: set[Link] = set()
        waiting = self.links.copy()
        due = 0.0
        silence = min(_SILENCE_SECONDS, (deadline - time.monotonic()) / 3)
        halfway = (deadline + time.monotonic()) / 2
        latest = waiting[0]
        probe = None
        try:
            while not self._closed:
                now = time.monotonic()
                for link in [link for link, attempt in running.items() if attempt.done()]:
                    attempt = running.pop(link)
                    if attempt.code() is grpc.StatusCode.OK and isinstance(caller := attempt.result(), pb.Caller):
                        link.release = caller.server_release
                        link.on_demand = caller.on_demand
                    if attempt.code() is grpc.StatusCode.OK and link in asked_for_release:
                        asked_for_release.remove(link)
                        if field := _at_risk(link, request):
                            raise Error(f"{field}: the server at {link.address} is of release 0.1.0; upgrade it")
                        waiting = [link, *waiting]
                        due = now
                        continue
                    if attempt.code() is grpc.StatusCode.OK:
                        self.links = [link, *(other for other in self.links if other is not link)]
                        yield attempt.result()
                    if not isinstance(error := error_from_call(attempt), UnavailableError):
                        raise error
                    # The first cause says more than the deadline that ends the last attempt.
                    failures.setdefault(link, error)
                    link.release = None
                    asked_for_release.discard(link)
                    waiting.append(link)
                    due = now + _PAUSE_SECONDS * (waiting[0] in failures)
                may_start = bool(waiting) and (max(now, due) < deadline or not (running or failures))
                alive = latest in running and (not probe or (probe.done() and probe.code() is grpc.StatusCode.OK))
                if may_start and due <= now < halfway and alive:
                    probe = latest.start("GetCaller", Empty(), silence)
                    due = now + silence / 2
                elif may_start and now >= due:
                    link = latest = waiting.pop(0)
                    probe = None
                    due = now + silence / 2
                    if _must_ask(link, request):
                        asked_for_release.add(link)
                        running[link] = link.start("GetCaller", Empty(), deadline - now)
                    else:
                        running[link] = link.start(method, request, max(deadline - now, patience))
                    running[link].add_done_callback(lambda _: wake())
                    yield silence / 2  # even if the reply is here already, so that an asyncio caller always gives way
                elif may_start or running:
                    yield due - now if may_start else 60.0
                else:
                    raise _unavailable(failures)
            raise UnavailableError(f"{self.links[0].address}: this connection has been closed")
        finally:
            for attempt in running.values():
                attempt.cancel()


def checked_name(name: object) -> str:
    """A controller's name, if a message can carry it."""
    if not isinstance(name, str) or not name.isprintable():
        raise InputError(f"name: must be printable text, got {name!r:.60}")
    return name


def _must_ask(link: Link, request: Message) -> bool:
    """Whether to learn the server's release first. That costs less than searching every batch."""
    return (link.release is None and isinstance(request, pb.BatchStepRequest)) or bool(_at_risk(link, request))


def _at_risk(link: Link, request: Message) -> str | None:
    """A field of the request that the server may silently ignore. To release 0.1.0 every step is advisory."""
    return (
        None if link.release else next((each for each in later_fields(request) if not each.endswith("advisory")), None)
    )


def _unavailable(failures: dict[Link, UnavailableError]) -> UnavailableError:
    causes = "; ".join(f"{link.address}: {str(error).rstrip('.')}" for link, error in failures.items())
    if any(str(error).startswith("store:") for error in failures.values()):
        return UnavailableError(causes)
    if any(str(error).startswith("no answer in time") for error in failures.values()):
        return UnavailableError(f"{causes}; `mpc-service health` tells whether the server and its store work")
    tls = next(iter(failures)).tls
    hint = (
        "with a certificate for that very host name, which the CA file vouches for"
        if tls
        else "and does it want TLS (MPC_SERVICE_CA)"
    )
    return UnavailableError(f"{causes}; is `mpc-service serve` running there, {hint}?")
