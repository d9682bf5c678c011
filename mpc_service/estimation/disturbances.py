"""Which unmeasured disturbances the estimator allows for, and whether it can tell them apart."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.model import Model
from mpc_service.dynamics.modes import Modes, reachable
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.spec.signals import Signal, Signals

# The sine of the angle below which two steady effects on the measurements count as the same. A default
# choice needs a wider angle than a user's, because a narrow one takes very long to estimate.
_DISTINCT = 1e-7
_WELL_DISTINCT = 1e-3


class DisturbanceState(NamedTuple):
    """An unmeasured disturbance, or one that adds to an input or an output."""

    signal: Signal
    column: int
    """Counts through the inputs, the disturbances and then the outputs."""
    integrates: bool
    """True for a step, which integrates its noise, and False for white noise."""


def output_biases(signals: Signals) -> tuple[DisturbanceState, ...]:
    """A step on each measured output."""
    outputs = enumerate(signals.outputs, len(signals.drivers))
    return tuple(DisturbanceState(output, column, True) for column, output in outputs if output.measured)


def choose_disturbances(models: Mapping[str, str], plant: Model) -> tuple[DisturbanceState, ...]:
    """The user's `disturbance_models`, completed to one detectable step per measured output."""
    signals, modes = plant.signals, plant.modes
    everything = (*signals.drivers, *signals.outputs)
    inputs, drivers = len(signals.inputs), len(signals.drivers)
    outputs = [each.column for each in output_biases(signals)]
    effects = _SteadyEffects(signals, modes)
    asked = [models.get(signal.name) for signal in everything]
    steps: list[int] = []
    for column in (column for column, model in enumerate(asked) if model == "step"):
        if effects.novelties(steps, [column])[0] < _DISTINCT:
            raise _undetectable([everything[each].name for each in effects.confused(steps, column)])
        steps.append(column)

    def fits(column: int) -> bool:
        return asked[column] is None and bool(effects.novelties(steps, [column])[0] > _WELL_DISTINCT)

    def excited(columns: list[int]) -> int:
        return len(reachable(modes.unstable.A, modes.unstable.B[:, [each for each in columns if each < drivers]]).T)

    declared = [inputs + index for index, each in enumerate(signals.disturbances) if not each.measured]
    for column in declared:
        if fits(column):
            steps.append(column)
    for column in np.argsort(-np.linalg.norm(modes.unstable.B[:, :inputs], axis=0), kind="stable").tolist():
        if modes.unstable.order and fits(column) and excited([*steps, column]) > excited(steps):
            steps.append(column)
    while candidates := [column for column in outputs if column not in steps and asked[column] is None]:
        novelties = effects.novelties(steps, candidates)
        if novelties.max() <= _WELL_DISTINCT:
            break
        steps.append(candidates[novelties.round(6).argmax()])

    white = [column for column, model in enumerate(asked) if model == "white"]
    white += [column for column in declared if asked[column] is None and column not in steps]
    return tuple(DisturbanceState(everything[column], column, column in steps) for column in sorted(steps + white))


class _SteadyEffects:
    """The Hautus test at z = 1: steps are detectable if no mix of them is steady with no measured effect."""

    def __init__(self, signals: Signals, modes: Modes) -> None:
        unstable, equations = modes.unstable, modes.steady_equations()
        measured = [output.measured for output in signals.outputs]
        seen = reachable(unstable.A.T, unstable.C[measured].T)
        if seen.shape[1] < unstable.order:
            hidden = np.abs(unstable.C - unstable.C @ seen @ seen.T).max(axis=1) > 1e-6
            names = ", ".join(each.name for each, shows in zip(signals.outputs, hidden, strict=True) if shows)
            remedy = f"measure one of {names}" if names else "remove it from the model"
            raise SpecError(f"model: undetectable: an integrating or unstable mode shows in no measurement; {remedy}")
        identity = np.eye(len(measured))
        at_outputs = np.hstack([unstable.C, modes.gain, identity])
        columns = np.vstack([np.hstack([equations, np.zeros((len(equations), len(identity)))]), at_outputs[measured]])
        lengths = np.linalg.norm(columns, axis=0)
        columns = columns / np.where(lengths > 1e-12, lengths, np.inf)
        self._states, self._steps = columns[:, : unstable.order], columns[:, unstable.order :]

    def _explain(self, chosen: list[int], columns: list[int]) -> tuple[Array, Array]:
        known = np.hstack([self._steps[:, chosen], self._states])
        shares = np.linalg.lstsq(known, self._steps[:, columns])[0]
        return shares[: len(chosen)], np.linalg.norm(self._steps[:, columns] - known @ shares, axis=0)

    def novelties(self, chosen: list[int], columns: list[int]) -> Array:
        """How much of each of these steps' effects the chosen steps cannot imitate, from 0 to 1."""
        return self._explain(chosen, columns)[1]

    def confused(self, chosen: list[int], column: int) -> list[int]:
        """The chosen steps that imitate a step, and that step."""
        shares = self._explain(chosen, [column])[0][:, 0]
        return [each for each, share in zip(chosen, shares, strict=True) if abs(share) > 1e-6] + [column]


def _undetectable(names: list[str]) -> SpecError:
    if len(names) == 1:
        cause = (
            f"a step in {names[0]} is undetectable: it has no steady effect on the measurements, or the same "
            "one as the model's own integrator; make it white, or measure an output that it moves"
        )
    else:
        cause = (
            f"steps in {', '.join(names[:-1])} and {names[-1]} are undetectable together: the measurements "
            "cannot tell them apart at steady state; make one of them white, or measure an output that they "
            "move differently"
        )
    return SpecError(f"estimator.disturbance_models: {cause}")
