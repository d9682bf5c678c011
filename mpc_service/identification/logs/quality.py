"""A historian's verdict on each reading: words, letters or OPC numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_service.identification.logs.names import key, label, role

_QUALITY = re.compile(r"(opc|data)?(quality|validity|qual|qualit[äaé]t?|qc|q)(code|flag)?")
_STATUS = re.compile(r"status(code)?|flag")
_GOOD = re.compile(r"good.*|g|ok|okay|valid|gut")
_BAD = re.compile(r"(bad|uncertain|questionable|doubtful|suspect|invalid|error|fail|schlecht).*|[buq?]")
_KINDS = 200  # of verdict in one column; a column with more is a measurement


def quality_column(header: Sequence[str], signal: int, signals: Sequence[int]) -> int | None:
    """The one that is named after a signal, or follows it, or is the only one and so holds for the whole row."""

    def named(name: str) -> list[int]:
        roles = {index: role(text, name) or "" for index, text in enumerate(header) if index not in signals}
        return [index for form in (_QUALITY, _STATUS) for index, rest in roles.items() if form.fullmatch(rest)]

    if header[signal] and (own := named(header[signal])):
        return own[0]
    general = named("")
    return signal + 1 if signal + 1 in general and len(general) > 1 else general[0] if len(general) == 1 else None


class Verdicts:
    """Collects one column, whose convention is only known once all of it has been seen."""

    def __init__(self, name: str, given: bool = False) -> None:
        """`given` says that the user has named it as the column of qualities."""
        self.name, self._given = name, given
        self._codes: dict[Any, int] = {}
        self._blocks: list[NDArray[np.uint8]] = []

    def add(self, cells: Sequence[Any]) -> None:
        """The next cells."""
        for cell in set(cells) if len(self._codes) <= _KINDS else ():
            self._codes.setdefault(cell, min(len(self._codes), _KINDS))
        self._blocks.append(np.array([self._codes.get(cell, _KINDS) for cell in cells], dtype=np.uint8))

    def bad(self) -> tuple[NDArray[np.bool_], list[str]]:
        """Which rows are not good, and the verdicts that they have. None are, if this is no column of qualities."""
        codes = np.concatenate(self._blocks)
        counts = np.bincount(codes, minlength=_KINDS + 1)
        texts = Counter[str]()
        for cell, code in self._codes.items():
            texts[label(cell)] += counts[code]
        del texts[""]
        named = self._given or re.search("qual", self.name, re.IGNORECASE) is not None
        refused = _refused(texts, named) if texts and len(self._codes) <= _KINDS else []
        if key(self.name).endswith("validity") and {_whole(key(text)) for text in texts} <= {0, 1}:
            refused = [text for text in texts if _whole(key(text)) == 0]
        elif self._given and not refused:  # in a convention of its own
            refused = [text for text, _ in texts.most_common()[1:] if not _GOOD.fullmatch(key(text))]
        return np.isin(codes, [code for cell, code in self._codes.items() if label(cell) in refused]), refused


def _refused(texts: Counter[str], named: bool) -> list[str]:
    """The verdicts that are not good. `named` says that the header calls them qualities, and not just a status."""
    numbers = {text: _whole(key(text)) for text in texts}
    if any(_GOOD.fullmatch(key(text)) for text in texts):
        return [text for text in texts if not _GOOD.fullmatch(key(text)) and numbers[text] != 192]
    if named and {text.casefold() for text in texts} <= {"true", "false"}:
        return [text for text in texts if text.casefold() == "false"]
    codes = {text: number for text, number in numbers.items() if number is not None}
    if len(codes) < len(texts) or len(codes) > 12:
        return [text for text in texts if _BAD.fullmatch(key(text))]
    if any(number >> 30 and not number & 0xF000 for number in codes.values()):
        return [text for text, number in codes.items() if number >> 30]  # OPC UA: the top two bits are 0 if good
    if any(number & 0xFF == 192 for number in codes.values()):
        return [text for text, number in codes.items() if number & 0xC0 != 0xC0]  # OPC DA: these two bits are 1
    usual = texts.most_common(1)[0][0]
    # Flags such as 0 and 1, or 100 and 0, mean opposite things in different systems. Most readings are good.
    flags = named and len(codes) <= 3 and 0 in codes.values()
    return [text for text in texts if text != usual] if flags else []


def _whole(text: str) -> int | None:
    if re.fullmatch(r"0x[\da-f]{1,8}", text):
        return int(text, 16)
    match = re.fullmatch(r"(-?\d{1,10})([.,]0*)?", text)
    return int(match[1]) % 2**32 if match else None
