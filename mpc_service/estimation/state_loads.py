"""Where equations and a measured state disagree, the error is in the equations and not in the sensor.

A bias w on the output y = c x_i is replaced by a load on the rates, -A δx w, which shifts the steady state by δx w with
c δx_i = 1. At the operating point that is only a change of coordinates, so the estimator is as detectable and as quick
as with the bias. Away from it, the equations are evaluated where the plant really is. For a curved y, c is its slope.
"""

from collections.abc import Container
from typing import TYPE_CHECKING

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.estimation.disturbances import DisturbanceState

if TYPE_CHECKING:
    from mpc_service.dynamics.nonlinear import NonlinearModel


def with_state_loads(
    plant: "NonlinearModel", disturbances: tuple[DisturbanceState, ...], asked: Container[str]
) -> tuple["NonlinearModel", tuple[DisturbanceState, ...]]:
    """The plant and the disturbances with those biases replaced, except for the ones that the user has `asked` for."""
    outputs = plant.signals.outputs
    first = len(plant.signals.drivers)
    sensed = [state for row, state in plant.state_of_output.items() if outputs[row].measured]
    replaced = list(disturbances)
    for place, each in enumerate(disturbances):
        state = plant.state_of_output.get(each.column - first)
        # Of two sensors on one state, at least one may really be biased.
        if state is not None and sensed.count(state) == 1 and each.signal.name not in asked:
            shift = _shift(plant.rate_slopes, state, 1 / plant.system.C[each.column - first, state], sensed)
            replaced[place] = each._replace(shift=shift)
    if not (shifts := [each.shift for each in replaced if each.shift is not None]):
        return plant, disturbances
    return plant.with_loads(-plant.rate_slopes @ np.transpose(shifts)), tuple(replaced)


def _shift(A: Array, state: int, size: float, sensed: list[int]) -> Array:
    """δx. The unmeasured states follow by their own equations, so that only those of measured states are loaded.

    They stay if this state only integrates others, as a position does, or if they would move by more than their size.
    """
    shift = np.zeros(len(A))
    others = np.setdiff1d(range(len(A)), sensed)
    shift[state] = size
    following = np.linalg.lstsq(A[np.ix_(others, others)], -size * A[others, state], rcond=1e-12)[0]
    if A[state, state] and np.abs(following).max(initial=0) <= max(1.0, abs(size)):
        shift[others] = following
    return shift
