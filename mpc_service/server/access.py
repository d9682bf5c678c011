"""Who may call what: the tokens file, and the roles that each RPC needs."""

import hashlib
import re
import secrets
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from mpc_service.errors import AccessError, AlreadyExistsError, InputError, NotFoundError, TokenError, suggest
from mpc_service.spec.base import Name, Section, Versioned
from mpc_service.spec.files import format_document, read_document

Role = Literal["watch", "step", "retune"]
ROLES: tuple[Role, ...] = ("watch", "step", "retune")

NEEDS: dict[str, tuple[Role, ...]] = {
    "GetCaller": ROLES,
    "GetController": ROLES,
    "ListControllers": ROLES,
    "SnapshotController": ROLES,
    "WatchController": ROLES,
    "ListHistory": ROLES,
    "ListRevisions": ROLES,
    "Step": ("step",),
    "StreamSteps": ("step",),
    "BatchStep": ("step",),
    "SetMode": ("step", "retune"),  # a plant passes on its operator's switch
    "SetSetpoints": ("step", "retune"),
    "CreateController": ("retune",),
    "UpdateController": ("retune",),
    "RollbackController": ("retune",),
    "ReviewController": ("retune",),
    "DeleteController": ("retune",),
}
"""Any one of these roles will do."""


class Caller(NamedTuple):
    """Who made a request."""

    name: str
    roles: tuple[Role, ...]


CALLER: ContextVar[Caller] = ContextVar("caller")
"""Set for each call."""


class _Token(Section):
    name: Name
    roles: Annotated[tuple[Role, ...], Field(min_length=1)]
    digest: Annotated[str, Field(pattern="^sha256:[0-9a-f]{64}$")]


class _File(Versioned):
    tokens: tuple[_Token, ...] = ()


class Tokens:
    """The tokens of a file, which holds only their digests."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = (0, 0, 0)
        self._callers: dict[str, Caller] = {}
        self.reload()

    def reload(self) -> None:
        """Read the file again if it has changed. If it cannot be read, the old tokens stay."""
        found = self._path.stat()
        if (stamp := (found.st_ino, found.st_mtime_ns, found.st_size)) != self._stamp:
            self._callers = {each.digest: Caller(each.name, each.roles) for each in _read(self._path)}
            self._stamp = stamp

    def admit(self, authorization: str, method: str) -> Caller:
        """The caller whose `authorization` header this is. Raises AccessError unless it may call `method`."""
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer" or not token:
            raise TokenError("token: this server needs one; set MPC_SERVICE_TOKEN, or send 'authorization: Bearer ...'")
        caller = self._callers.get(_digest(token.strip()))
        if caller is None:
            raise TokenError("token: is not one of this server's, or has been revoked")
        if not any(role in caller.roles for role in NEEDS[method]):
            raise AccessError(
                f"token: {method} needs the role {' or '.join(NEEDS[method])}, "
                f"and {caller.name} has {' and '.join(caller.roles)}"
            )
        return caller


def issue_token(path: Path, name: str, roles: list[str]) -> str:
    """Add a new token to a file, which need not exist, and return it."""
    tokens = _read(path) if path.exists() else ()
    token = f"mpc_{secrets.token_urlsafe(32)}"
    if any(each.name == name for each in tokens):
        raise AlreadyExistsError(f"name: {path} has a token for {name!r} already; revoke it first")
    entry = _Token.from_dict({"name": name, "roles": roles, "digest": _digest(token)}, InputError)
    _write(path, [*tokens, entry])
    return token


def revoke_token(path: Path, name: str) -> None:
    """Remove a token from a file."""
    tokens = _read(path)
    if name not in (names := [each.name for each in tokens]):
        raise NotFoundError(f"name: {path} has no token for {name!r}; {suggest(name, names)}")
    _write(path, [each for each in tokens if each.name != name])


def _digest(token: str) -> str:
    return "sha256:" + hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _read(path: Path) -> tuple[_Token, ...]:
    try:
        return _File.from_dict(read_document(path, InputError), InputError).tokens
    except InputError as error:
        # The usual message quotes what it found, which might be a token that was pasted in.
        where = re.search(r"line \d+|tokens\[\d+\](\.(name|roles|digest))?|^version", str(error))
        place = f" at {where[0]}" if where else ""
        raise InputError(f"tokens: {path} is not as `mpc-service token` of this release writes it{place}") from None


def _write(path: Path, tokens: list[_Token]) -> None:
    """A running server sees either the old file or the new."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    draft.write_text(format_document(_File(tokens=tuple(tokens)).model_dump(mode="json")), "utf-8")
    if path.exists():
        draft.chmod(path.stat().st_mode)
    draft.replace(path)
