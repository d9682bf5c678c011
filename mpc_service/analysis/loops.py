"""The linear loops that a controller with limits can find itself in."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.stages import Stages
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.linear import LinearTarget

_NUDGE = 1e-5  # scales
_RANGES = 10
_DRAWS, _TARGETS = 40, 4


class Regime(NamedTuple):
    """Which limits are at work."""

    label: str
    """Empty if none is."""
    target: Array
    """Takes the point to the steady target."""
    limited: tuple[int, ...] = ()
    """The outputs that rest on a limit."""
    held: tuple[int, ...] = ()
    """The inputs that do."""
    pressed: bool = False
    """Whether the plan presses on those limits too. Then they act as setpoints of their `limit_weight`."""
    gain_errors: Array | None = None
    """Shares on the plant's gains that lead here."""

    def law(self, spec: Spec, model: AugmentedModel, cache: dict[tuple[int, ...], LinearMpc]) -> Array:
        """The matrix that takes the point to the move. `cache` has the laws of this spec that have been designed."""
        if (rows := self.limited if self.pressed else ()) not in cache:
            assert isinstance(spec.controller, Mpc)
            settings = spec.controller.model_copy(update={"solver": "daqp"})
            cache[rows] = LinearMpc(
                _with_limits_as_setpoints(spec, rows).model_copy(update={"controller": settings}), model
            )
        gain = cache[rows].linear_form(self.held if self.pressed else ()).D
        return np.asarray(gain @ np.vstack([np.eye(self.target.shape[1]), self.target]))

    def controlled(self, spec: Spec) -> Array:
        """The weight of each output that this regime holds."""
        return np.array([each.weight or float(row in self.limited) for row, each in enumerate(spec.outputs)])


def regimes(stages: Stages, gain_error: float = 0.0) -> tuple[list[Regime], list[str]]:
    """An MPC's regimes, of which the first has no limit at work, and what could not be included.

    With prices, the limits that hold the target at the operating point are at work, or those to which the share
    `gain_error` in each gain takes it. Otherwise a load may take any output that has only a range to its limit, so
    each is taken in turn.
    """
    spec, selector = stages.spec, stages.selector
    assert selector
    free = selector.linear_form()
    assert free is not None
    found = [Regime("", free)]
    left_out = []
    if spec.signals.economic and isinstance(selector, LinearTarget):
        found += _at_the_targets(spec, selector, gain_error)
    elif spec.signals.economic:
        left_out.append("the loop at its economic optimum, which may be far from where the equations are linearised")
    ranges = [row for row, each in enumerate(spec.outputs) if each.limited and not each.weight and each.in_service]
    if not any(each.limited for each in found):
        for row in ranges[:_RANGES]:
            target = LeastSquaresTarget(_with_limits_as_setpoints(spec, (row,)), selector.model).linear_form()
            found.append(Regime(f"with {spec.outputs[row].name} on a limit", target, (row,), pressed=True))
        if len(ranges) > _RANGES:
            left_out.append(f"the loops on the limits of all but the first {_RANGES} outputs that have only a range")
        tracked = [each.name for each in spec.outputs if each.weight and each.limited and not each.band]
        if tracked:
            left_out.append(f"the loop with {' or '.join(tracked[:_RANGES])} on a limit, away from its setpoint")
    return found, left_out


def _at_the_targets(spec: Spec, selector: LinearTarget, gain_error: float) -> Iterator[Regime]:
    """A limit is pressed on from one side only, so the real loop goes to and fro between two linear ones."""
    model = selector.model
    count = len(spec.inputs)
    signals = (*spec.inputs, *spec.outputs)
    sample = Sample(model.layout.nominal.tolist(), {}, True)
    loads = slice(model.plant_order, model.system.order)
    limits = np.array([each.scaled_limits for each in signals])

    def limits_at_work(point: Array) -> tuple[tuple[int, ...], ...]:
        distances = (limits - selector.best(sample, point)[: len(signals), None]) * [1, -1]
        return tuple(map(tuple, np.argwhere(distances > -1e-7).tolist()))

    # The estimator takes an error in the gains for a load, which moves the target to other limits.
    origin = np.zeros(model.system.order + len(model.layout.nominal))
    effects = model.steady_outputs[:, model.steady_drivers][:, :count] * selector.best(sample, origin)[:count]
    errors = np.random.default_rng(0).uniform(-gain_error, gain_error, (_DRAWS if gain_error else 0, *effects.shape))
    points = np.tile(origin, (len(errors), 1))
    points[:, loads] = (errors * effects).sum(axis=2) @ np.linalg.pinv(
        model.steady_outputs[:, model.steady_drivers.stop :]
    ).T
    reached = [limits_at_work(each) for each in points]
    feasible = Counter(each for each in reached if len(each) <= count)
    likely = {each: reached.index(each) for each, _ in feasible.most_common(_TARGETS)}
    found = {each: (points[draw], errors[draw]) for each, draw in likely.items()}

    for at_work, (point, gain_errors) in ({limits_at_work(origin): (origin, None)} | found).items():
        if not at_work:
            continue
        best = selector.best(sample, point)
        target = np.zeros(selector.linear_form().shape)
        for column in np.r_[loads, model.system.order + np.r_[model.layout.setpoints]]:
            nudged = point + _NUDGE * np.eye(1, len(point), column)[0]
            target[:, column] = (selector.best(sample, nudged) - best) / _NUDGE
        label = "at " + ", ".join(signals[row].limit_path(("min", "max")[side]) for row, side in at_work)
        rows = sorted({row for row, _ in at_work})
        limited = tuple(row - count for row in rows if row >= count)
        held = tuple(row for row in rows if row < count)
        yield Regime(label, target, limited, held, gain_errors=gain_errors)
        yield Regime(f"pressing {label}", target, limited, held, pressed=True)


def _with_limits_as_setpoints(spec: Spec, rows: tuple[int, ...]) -> Spec:
    outputs = tuple(
        each.model_copy(update={"weight": each.weight + each.limit_weight}) if row in rows else each
        for row, each in enumerate(spec.outputs)
    )
    return spec.model_copy(update={"outputs": outputs})
