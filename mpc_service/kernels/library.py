"""Calling the kernels. ctypes lets go of the interpreter's lock while one runs."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from struct import Struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_service.errors import Error
from mpc_service.kernels.build import build

Spans = tuple[int, ...]
"""An address and a size for each. A number has no address."""

_DONE, _WRONG_SIZE, _NO_ROOM, _NO_ANSWER = range(4)
_threads = threading.local()
_address_of = ctypes.addressof
_first_byte: Callable[[Any], ctypes.c_char] = ctypes.c_char.from_buffer  # much quicker than an array's `ctypes`


@cache
def library() -> ctypes.CDLL:
    """The quickest variant that this processor runs. In a checkout it is compiled if its sources have changed."""
    try:
        plain, *vectorised = map(str, build())
        found = ctypes.CDLL(plain)
    except OSError as failure:
        raise Error(f"the compiled kernels cannot be loaded ({failure}); install the package again") from None
    return ctypes.CDLL(vectorised[0]) if vectorised and found.mpc_has_avx2() else found


def operations() -> list[str]:
    """The names of the instructions, in the order of their codes."""
    names = library().mpc_operations
    names.restype = ctypes.c_char_p
    return list(names().decode().split())


def spans(*items: NDArray[Any] | int) -> Spans:
    """For numbers and contiguous arrays, which must outlive their use."""
    return tuple(
        each for item in items for each in ((0, item) if isinstance(item, int) else (item.ctypes.data, item.size))
    )


def call(kernel: str, first: Spans, *arrays: NDArray[np.floating[Any]]) -> bool:
    """Run a kernel on some spans, arrays of doubles and this thread's scratch space. False if it has no answer.

    An array that it writes must be contiguous.
    """
    flat = [*first]
    copies = []
    for each in arrays:
        try:
            if each.dtype.char != "d":
                raise TypeError
            flat += (_address_of(_first_byte(each)), size) if (size := each.size) else (0, 0)
        except (TypeError, ValueError):  # it is read-only, or not contiguous
            copies.append(np.array(each, float, order="C"))
            flat += spans(copies[-1])
    (function, pack) = _entry(kernel, len(flat))
    scratch = getattr(_threads, "scratch", (0, 0))
    while (outcome := function(pack(*flat, *scratch))) == _NO_ROOM:
        _threads.array = np.empty(max(2 * scratch[1], 2**14))
        _threads.scratch = scratch = spans(_threads.array)
    if outcome == _WRONG_SIZE:
        raise ValueError(f"{kernel}: the sizes of its arrays do not fit together")
    return outcome == _DONE


@cache
def _entry(kernel: str, numbers: int) -> tuple[Callable[[bytes], int], Callable[..., bytes]]:
    """The kernel, and what packs that many numbers and the scratch space's span for it."""
    return getattr(library(), kernel), Struct(f"{numbers + 2}n").pack
