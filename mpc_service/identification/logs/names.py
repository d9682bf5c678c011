"""The names in a log's header, and how those that a user types match them."""

import re
import unicodedata
from dataclasses import dataclass

UNIT = re.compile(r"\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])$")


@dataclass(frozen=True)
class Column:
    """A column of the log."""

    index: int
    name: str
    unit: str | None


def label(cell: float | str) -> str:
    """A header cell as a signal's name. A quote in front keeps a spreadsheet from running it."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    printable = "".join(each for each in " ".join(text.split()) if each.isprintable())
    return re.sub(r"^'(?=[-=+@])|^# ", "", printable).strip()


def key(text: str) -> str:
    """Without what need not match: case, spaces and underscores."""
    return re.sub(r"^#|[\s_]", "", unicodedata.normalize("NFKC", text).casefold())


def bare(text: str) -> str:
    """The key without a unit in brackets."""
    return key(UNIT.sub("", text))


def role(text: str, signal: str = "") -> str | None:
    """What a header says besides the name of `signal`, as `time` in `FIC101.Time`. None if it lacks the name.

    The number with which exporters tell equal headers apart is left out.
    """
    text = bare(text)
    own = re.sub(r"\.(value|pv|cv)$", "", bare(signal))
    if text.startswith(own):
        text = text.removeprefix(own)
    elif text.endswith(own):
        text = text.removesuffix(own)
    else:
        return None
    return (text if own else text.rstrip("0123456789")).strip(".:-/\\|")
