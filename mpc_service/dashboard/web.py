"""The page's HTTP server. It acts with its user's token, so it answers only this machine, its own page and its key."""

import os
import re
import secrets
import socket
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from urllib.parse import parse_qsl

from plotly.offline import get_plotlyjs
from pydantic_core import from_json, to_json

from mpc_service import errors
from mpc_service.client.service import Service
from mpc_service.dashboard.api import ROUTES
from mpc_service.wire.addresses import is_loopback, split_address

BODY_BYTES = 2**20

_HEADERS = {
    # The hash is that of an empty style element, which Plotly then fills by script. Its styles for maps are refused.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'; "
    "style-src 'self' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_STATUSES = {
    errors.AccessError: HTTPStatus.FORBIDDEN,
    errors.NotFoundError: HTTPStatus.NOT_FOUND,
    errors.ConflictError: HTTPStatus.CONFLICT,
    errors.UnavailableError: HTTPStatus.SERVICE_UNAVAILABLE,
    ValueError: HTTPStatus.BAD_REQUEST,
    errors.Error: HTTPStatus.BAD_GATEWAY,
}


class Dashboard(ThreadingTCPServer):
    """Listens from the moment it is made, and answers during `serve_forever`.

    If the service has a token, every question needs the key in `link`. The page sends it in a header, because a browser
    would show a cookie to every other port of this machine.
    """

    daemon_threads = True
    request_queue_size = 64
    allow_reuse_address = os.name == "posix"  # on Windows it would share a port that is in use

    def __init__(self, service: Service, listen: str) -> None:
        host, port = split_address("--listen", listen)
        if not is_loopback(host):
            raise errors.InputError(
                f"--listen: other machines can reach {listen}, and the page has no encryption; listen on 127.0.0.1, "
                "and give a distant server with --server"
            )
        self.service = service
        self.assets = _assets()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]"), port), _Handler)
        except OSError as failure:
            raise errors.InputError(
                f"--listen: cannot listen on {listen}: {failure.strerror}; port 0 takes a free one"
            ) from None
        self.url = f"http://{host}:{self.server_address[1]}/"
        self.key = secrets.token_urlsafe(24) if service._transport.has_token else ""
        self.link = f"{self.url}?key={self.key}" if self.key else self.url


class _Refusal(Exception):
    """Its arguments are a status and a message."""


class _Handler(BaseHTTPRequestHandler):
    server: Dashboard
    timeout = 20

    def handle(self) -> None:
        with suppress(ConnectionError):  # the tab was closed
            super().handle()

    def do_GET(self) -> None:
        try:
            self._check_source()
            status, (kind, content) = HTTPStatus.OK, self._answer()
        except _Refusal as refusal:
            status, kind, content = refusal.args[0], "application/json", to_json({"message": refusal.args[1]})
        self.send_response(status)
        for key, value in (_HEADERS | {"Content-Type": f"{kind}; charset=utf-8"}).items():
            self.send_header(key, value)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *_: object) -> None:
        """An open page asks every second, which would flood the terminal."""

    def _check_source(self) -> None:
        """Another site can send requests here, and can point a name of its own at this machine."""
        host = self.headers.get("Host", "")
        # Any port will do, since a tunnel may change it.
        if not is_loopback(re.sub(r":[0-9]+$", "", host)):
            raise _Refusal(HTTPStatus.FORBIDDEN, f"Host: must name this machine; open {self.server.url}")
        site = self.headers.get("Sec-Fetch-Site", "none")
        own = f"http://{host}"
        if self.headers.get("Origin", own) != own or site not in ("none", "same-origin"):
            raise _Refusal(HTTPStatus.FORBIDDEN, f"Origin: other sites are refused; type {self.server.url} yourself")

    def _answer(self) -> tuple[str, bytes]:
        path, _, query = self.path.partition("?")
        if self.command == "GET" and path in self.server.assets:
            return self.server.assets[path]
        if not (route := ROUTES.get((self.command, path))):
            raise _Refusal(HTTPStatus.NOT_FOUND, f"there is no such page; open {self.server.url}")
        key = self.server.key
        if key and not secrets.compare_digest(self.headers.get("Dashboard-Key", "").encode(), key.encode()):
            raise _Refusal(HTTPStatus.UNAUTHORIZED, "key: open the link that `mpc-service dashboard` printed")
        request = self._body() if self.command == "POST" else dict(parse_qsl(query))
        try:
            return "application/json", to_json(route(self.server.service, request), inf_nan_mode="null")
        except errors.Error as error:
            status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
            raise _Refusal(status, str(error)) from None

    def _body(self) -> object:
        # No form can send this type, and no other site's script can without asking first.
        if self.headers.get_content_type() != "application/json":
            raise _Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Content-Type: must be application/json")
        if not re.fullmatch("[0-9]{1,18}", length := self.headers.get("Content-Length", "")):
            raise _Refusal(HTTPStatus.LENGTH_REQUIRED, "Content-Length: must be a number of bytes")
        if int(length) > BODY_BYTES:
            raise _Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"request: over the limit of {BODY_BYTES:,} bytes")
        try:
            return from_json(self.rfile.read(int(length)))
        except ValueError as failure:
            raise _Refusal(HTTPStatus.BAD_REQUEST, f"request: not JSON: {failure}") from None


def _assets() -> dict[str, tuple[str, bytes]]:
    """The type and content of every file, by its address. No request names a path on the disk."""
    own = files(__package__) / "assets"
    shared = files("mpc_service.reports") / "assets"
    contents = {each.name: each.read_bytes() for each in (*own.iterdir(), shared / "page.css")}
    contents["plotly.js"] = get_plotlyjs().encode()
    return {
        "/" + name.removesuffix("index.html").removesuffix(".html"): (kind, content)
        for name, content in contents.items()
        if (kind := _TYPES.get(name.rpartition(".")[2]))
    }
