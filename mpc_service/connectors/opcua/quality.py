"""Whether a value that a server sent can be used."""

import math
from datetime import datetime
from typing import Any

from asyncua import ua

from mpc_service.connectors.opcua.tags import Source


class Quality:
    """Judges status codes and timestamps.

    In OPC UA Part 4, DataValue, the source timestamp is the time of the last change, and the server timestamp is
    when the value was last known to be good. So only the second can tell a lost signal from a steady one. But many
    servers set both only at a change, so by default it counts only for a tag that has shown it to run on.
    """

    def __init__(self) -> None:
        self._confirmed: set[str] = set()
        """The nodes whose server timestamp has been seen well after their source timestamp."""

    def fault(self, source: Source, result: ua.DataValue, now: datetime) -> str | None:
        """Why a value cannot be used. Uncertain quality counts as bad."""
        if result.StatusCode and not result.StatusCode.is_good():
            return result.StatusCode.name
        if not (isinstance(value := value_of(result), int | float) and math.isfinite(value)):
            return "not a number"
        changed = change_time(result)
        confirmed = _given(result.ServerTimestamp)
        if source.max_age and changed and (age := (now - changed).total_seconds()) > source.max_age:
            return f"stale, {age:.3g} s old"
        if source.max_server_age and changed and confirmed:
            if (confirmed - changed).total_seconds() > source.max_server_age:
                self._confirmed.add(source.node)
            age = (now - confirmed).total_seconds()
            if age > source.max_server_age and (source.strict or source.node in self._confirmed):
                return f"stale, last confirmed {age:.3g} s ago"
        return None


def value_of(result: ua.DataValue) -> Any:
    """What a result holds, or None."""
    return result.Value.Value if result.Value else None


def change_time(result: ua.DataValue) -> datetime | None:
    """When a value last changed, as far as its server says."""
    return _given(result.SourceTimestamp) or _given(result.ServerTimestamp)


def _given(stamp: datetime | None) -> datetime | None:
    """The start of the protocol's epoch stands for no time."""
    return stamp if stamp and stamp.year > 1601 else None
