"""From a python-control or scipy.signal system to a spec's model."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpc_service.errors import SpecError


def model_from_system(
    system: Any,
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    sample_time: float | None = None,
) -> dict[str, Any]:
    """The `model` section of a spec, from a python-control or scipy.signal system.

    Args:
        system: A state-space, transfer-function or zeros-poles-gain system, with time in seconds.
        inputs: The names of the system's inputs, disturbances included. Default: the system's labels.
        outputs: The names of the system's outputs. Default: the system's labels.
        sample_time: The spec's sample time, to check a discrete system's against at once. The spec checks it too.

    Examples:
        >>> from scipy import signal
        >>> model_from_system(signal.lti([2], [1, 4]), inputs=["valve"], outputs=["flow"])["entries"]
        [{'output': 'flow', 'input': 'valve', 'num': [2.0], 'den': [1.0, 4.0]}]
    """
    if hasattr(system, "to_tf") and hasattr(system, "gain"):
        system = system.to_tf()
    dt = getattr(system, "dt", None)
    if dt and dt is not True and sample_time is not None and not math.isclose(dt, sample_time):
        raise SpecError(f"system: is sampled every {dt:g} s, but sample_time is {sample_time:g} s")
    time: dict[str, Any] = {"time": "discrete" if dt else "continuous"}
    if dt and dt is not True:
        time["sample_time"] = float(dt)
    if all(hasattr(system, name) for name in "ABCD"):
        matrices = {name: np.asarray(getattr(system, name), dtype=float).tolist() for name in "ABCD"}
        rows, columns = np.shape(system.D)
        names = {}
        if inputs := inputs or _own_labels(system, "input_labels"):
            names["input_names"] = list(_names("inputs", inputs, columns))
        if outputs := outputs or _own_labels(system, "output_labels"):
            names["output_names"] = list(_names("outputs", outputs, rows))
        return {"kind": "state_space", **time, **matrices, **names}
    if not (hasattr(system, "num") and hasattr(system, "den")):
        raise SpecError(f"system: must be a python-control or scipy.signal system, got {type(system).__name__}")
    if hasattr(system, "input_labels"):
        pairs = [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    else:
        pairs = [[(num, system.den)] for num in np.atleast_2d(system.num)]
    outputs = _names("outputs", outputs or getattr(system, "output_labels", ()), len(pairs))
    inputs = _names("inputs", inputs or getattr(system, "input_labels", ()), len(pairs[0]))
    entries = [
        {"output": output, "input": name, "num": [*map(float, num)], "den": [*map(float, den)]}
        for output, row in zip(outputs, pairs, strict=True)
        for name, (num, den) in zip(inputs, row, strict=True)
        if np.any(num)
    ]
    return {"kind": "transfer_matrix", **time, "entries": entries}


def _own_labels(system: Any, attribute: str) -> list[str]:
    """The labels, unless they are those that python-control makes up, such as u[0]."""
    labels = list(getattr(system, attribute, ()))
    return [] if all(re.fullmatch(r"[uy]\[\d+\]", each) for each in labels) else labels


def _names(field: str, names: Sequence[str] | None, count: int) -> Sequence[str]:
    if names is None or isinstance(names, str) or len(names) != count:
        raise SpecError(f"{field}: the system needs a list of {count} name(s), got {names!r}")
    return names
