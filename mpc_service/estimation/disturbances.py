"""Which unmeasured disturbances the estimator allows for, and whether it can tell them apart."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.model import Model
from mpc_service.dynamics.modes import reachable
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.estimation.motion import shows_in_motion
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
    seen_at_rest: bool = True
    """False for a parameter that only motion reveals, such as a time constant."""
    shift: Array | None = None
    """For an output that is a state: how far one unit of it moves the steady x. It then acts on the states' rates."""


def output_biases(signals: Signals) -> tuple[DisturbanceState, ...]:
    """A step on each measured output."""
    outputs = enumerate(signals.outputs, len(signals.drivers))
    return tuple(DisturbanceState(output, column, True) for column, output in outputs if output.measured)


def choose_disturbances(models: Mapping[str, str], plant: Model) -> tuple[DisturbanceState, ...]:
    """The user's `disturbance_models`, completed to one detectable step per measured output."""
    signals, modes = plant.signals, plant.modes
    everything = (*signals.drivers, *signals.outputs)
    inputs = len(signals.inputs)
    drivers = len(signals.drivers)
    outputs = [each.column for each in output_biases(signals)]
    effects = _SteadyEffects(plant)
    asked = [models.get(signal.name) for signal in everything]
    declared = [inputs + index for index, each in enumerate(signals.disturbances) if not each.measured]
    parameters = shows_in_motion(plant, [column for column in declared if asked[column] in (None, "step")])
    steps: list[int] = []
    for column in sorted(
        (column for column, model in enumerate(asked) if model == "step"), key=parameters.__contains__
    ):
        if effects.novelties(steps, [column])[0] >= _DISTINCT:
            steps.append(column)
        elif column not in parameters:
            raise _undetectable([everything[each].name for each in effects.confused(steps, column)])

    def fits(column: int) -> bool:
        return asked[column] is None and bool(effects.novelties(steps, [column])[0] > _WELL_DISTINCT)

    def excited(columns: list[int]) -> int:
        return len(reachable(modes.unstable.A, modes.unstable.B[:, [each for each in columns if each < drivers]]).T)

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

    chosen = {*steps, *(column for column, model in enumerate(asked) if model in ("step", "white"))}
    chosen |= {column for column in declared if asked[column] is None}
    return tuple(
        DisturbanceState(
            everything[column], column, column in (*steps, *parameters), column in steps or column not in parameters
        )
        for column in sorted(chosen)
    )


class _SteadyEffects:
    """The Hautus test at z = 1: steps are detectable if no mix of them is steady with no measured effect."""

    def __init__(self, plant: Model) -> None:
        modes = plant.modes
        measured = [output.measured for output in plant.signals.outputs]
        unstable = modes.unstable
        equations = modes.steady_equations()
        identity = np.eye(len(measured))
        at_outputs = np.hstack([unstable.C, modes.gain, identity])
        columns = np.vstack([np.hstack([equations, np.zeros((len(equations), len(identity)))]), at_outputs[measured]])
        lengths = np.linalg.norm(columns, axis=0)
        columns = columns / np.where(lengths > 1e-12, lengths, np.inf)
        self._states = columns[:, : unstable.order]
        self._steps = columns[:, unstable.order :]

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
