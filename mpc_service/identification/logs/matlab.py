"""The vectors in a MATLAB file, as the columns of a table."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError

_VALUES = 50_000_000


def matlab_columns(file: Any) -> dict[str, Array]:
    """Those of the commonest length, by name. A struct's fields are `name.field`, and a matrix's columns `name:1`."""
    try:
        if sum(math.prod(shape) for _, shape, _ in whosmat(file)) > _VALUES:
            raise InputError(f"has more than the limit of {_VALUES:,} values; save less")
        variables = {name: value for name, value in loadmat(file, simplify_cells=True).items() if name[:2] != "__"}
    except NotImplementedError:
        raise InputError("is a MATLAB file of version 7.3; save it with the option -v7") from None
    except InputError:
        raise
    except Exception as failure:  # SciPy passes on whatever its readers raise
        raise InputError(f"is not a MATLAB file that can be read ({failure}); save it with -v7, or as CSV") from failure
    # The fields of a lone struct need no prefix.
    lone = next(iter(variables.values())) if len(variables) == 1 else None
    columns = dict(_vectors("", lone if isinstance(lone, dict) else variables))
    if not columns:
        raise InputError("has no numeric vectors; write a table or a timeseries as CSV, with writetable")
    lengths = Counter(map(len, columns.values()))
    length = max(lengths, key=lambda each: (lengths[each] > 1, each))
    return {name: values for name, values in columns.items() if len(values) == length}


def _vectors(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(value, dict) and isinstance(value.get("label"), str) and "values" in value:  # a Simulink signal
        yield from _vectors(value["label"], value["values"])
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from _vectors(f"{name}.{field}".lstrip("."), inner)
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            yield from _vectors(f"{name}:{number}", inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            yield name, value.astype(float)
        elif value.ndim == 2:
            yield from _vectors(name, list(value.T if len(value) >= value.shape[1] else value))
