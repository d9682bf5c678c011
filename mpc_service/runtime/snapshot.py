"""A controller's design and state as bytes: versioned JSON with a checksum."""

import base64
import json
import zlib
from contextlib import suppress
from dataclasses import asdict

from pydantic import TypeAdapter

from mpc_service.control.move import Move
from mpc_service.errors import SpecError
from mpc_service.runtime import version_1, version_2
from mpc_service.runtime.design import Design
from mpc_service.runtime.rules import checked_number
from mpc_service.runtime.state import State
from mpc_service.spec import limits
from mpc_service.spec.schema import Spec

FORMAT = "mpc-service snapshot"
VERSION = 3


def write_snapshot(design: Design, state: State, move: Move | None) -> bytes:
    """`move` is the last one, which a repeat of its step returns.

    It is written in the oldest version that knows the spec, so that a released client restores what a newer server
    saves. Each later form of the state goes under a key that the releases before it pass over.
    """
    second = design.converted(state, from_version_2=False).pack(version=2)
    version = 2
    spec = version_2.spec_document(design.spec)
    states = {"state": second}
    with suppress(version_1.TooNewError):
        old_spec = version_1.spec_document(design.spec)  # first, since a later kind's memory has no such form
        first = version_1.packed_state(design.strategy, state)
        if len(first) + len(second) < limits.SNAPSHOT_BYTES / 4:  # or there is no room for them all
            version = 1
            spec = old_spec
            states = {"state": first, "whole_state": second}
    if len(second) < limits.SNAPSHOT_BYTES / 4 and not version_2.is_too_new(design.spec, state):
        states["state_3"] = state.pack()
    else:
        version = VERSION
        spec = design.spec.to_dict()
        states = {"state": state.pack()}
    content = {"revision": design.revision, "spec": spec, "move": asdict(move) if move else None}
    content |= {key: base64.b64encode(each).decode() for key, each in states.items()}
    document = {"format": FORMAT, "version": version, "checksum": _checksum(content), "content": content}
    return json.dumps(document, separators=(",", ":")).encode()


def read_snapshot(saved: bytes, time_limited: bool = False) -> tuple[Design, State, Move | None]:
    """The inverse of `write_snapshot`. Raises SpecError."""
    content = _content(require_bytes(saved))
    try:
        spec, revision = Spec.from_dict(content["spec"]), checked_number("revision", content["revision"])
        design = Design(spec, revision, time_limited=time_limited)
        newest = content.get("state_3", content.get("whole_state", content["state"]))
        state = design.unpack(base64.b64decode(str(newest), validate=True))
        move: Move | None = TypeAdapter(Move | None).validate_python(content["move"])
    except (KeyError, ValueError) as failure:
        raise SpecError(f"snapshot: is damaged: {str(failure).splitlines()[0]}") from None
    if not design.fits(state) or (
        move and (list(move.inputs.values()), move.sequence) != (state.inputs, state.sequence)
    ):
        raise SpecError("snapshot: is damaged: its state does not fit its spec")
    return design, state, move


def require_bytes(saved: object) -> bytes:
    """`saved` if it could be a snapshot, going by its type and size."""
    if not isinstance(saved, bytes | bytearray | memoryview):
        raise SpecError(f"snapshot: must be the bytes that snapshot() returned, got {type(saved).__name__}")
    if len(saved) > limits.SNAPSHOT_BYTES:
        raise SpecError(f"snapshot: larger than the limit of {limits.SNAPSHOT_BYTES // 2**20} MiB")
    return bytes(saved)


def _content(saved: bytes) -> dict[str, object]:
    if sum(map(saved.count, b",[{")) > limits.SNAPSHOT_VALUES:
        raise SpecError(f"snapshot: holds more than the limit of {limits.SNAPSHOT_VALUES} values")
    try:
        document = json.loads(saved)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise SpecError("snapshot: is not an mpc-service snapshot, or is cut short")
    if (version := document.get("version")) not in range(1, VERSION + 1):
        raise SpecError(f"snapshot: has format version {version!r:.20}, and this release reads {VERSION}; upgrade")
    content = document.get("content")
    if not isinstance(content, dict) or document.get("checksum") != _checksum(content):
        raise SpecError("snapshot: is damaged: its checksum does not match")
    return content


def _checksum(content: object) -> int:
    return zlib.crc32(json.dumps(content).encode())
