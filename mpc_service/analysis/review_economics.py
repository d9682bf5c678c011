"""The review's checks on prices, ideals and ranks."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.control.stages import Stages
from mpc_service.dynamics.linear import LinearModel
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Output
from mpc_service.targets.idle import IDLE, OVER_TIME, idle_prices
from mpc_service.targets.ranked import RankedTarget

_NEGLIGIBLE = 1e-8


def economics(stages: Stages) -> Iterator[Finding]:
    """Prices that no limit bounds, and keys that can have no effect."""
    spec = stages.spec
    if not isinstance(spec.controller, Mpc):
        if spec.signals.economic:
            message = f"a controller of kind {spec.controller.kind} ignores prices, ideals and ranks"
            yield Finding("economics", Severity.WARNING, message, "use kind: mpc, or remove them")
        return
    yield from _idle_keys(spec, spec.controller)
    if spec.signals.dynamic and stages.selector and type(stages.selector.model.plant) is LinearModel:
        rows = _free_directions(spec, stages.selector.model)
        if np.isfinite(rows).all() and not any(spec.signals.target_weights):
            yield from _unbounded(spec, rows, Severity.ERROR, "it would run away")
    elif spec.signals.economic and isinstance(stages.selector, RankedTarget):
        if idle := idle_prices(spec.signals, stages.selector.model):
            yield Finding("economics", Severity.WARNING, IDLE.format(", ".join(idle)), OVER_TIME)
        rows = _free_directions(spec, stages.selector.model)
        if np.isfinite(rows).all():
            linear = type(stages.selector.model.plant) is LinearModel
            if linear:
                yield from _unbounded(spec, rows, Severity.ERROR, "every price would be ignored")
            else:
                yield from _unbounded(spec, rows, Severity.WARNING, "only the model's curvature can")
            yield from _pinned(spec, rows, linear)


def _idle_keys(spec: Spec, law: Mpc) -> Iterator[Finding]:
    for each in spec.outputs:
        if each.limit_priority and not each.limited:
            yield _note(f"the limit_priority of {each.name} ranks no limit", "give it min, max or band")
        if each.setpoint_priority and not each.weight:
            yield _note(f"the setpoint_priority of {each.name} ranks no setpoint", "give it a weight above 0")
    if law.approach_time and not spec.signals.economic:
        yield _note("approach_time has no effect without a price, an ideal or a rank", "add one, or remove it")


def _free_directions(spec: Spec, model: AugmentedModel) -> Array:
    """How each scaled input and output changes along the steady states that keep every setpoint, a column each."""
    size = model.unstable_order + len(spec.inputs)
    gains = model.steady_outputs[:, :size]
    kept = np.vstack([model.steady_equations[:, :size], gains[[each.weight > 0 for each in spec.outputs]]])
    directions = null_space(_unit_rows(kept), 1e-10) if len(kept) else np.eye(size)
    signals = np.vstack([np.eye(size)[model.unstable_order :], gains])
    rows: Array = signals @ directions
    rows[np.linalg.norm(rows, axis=1) <= _NEGLIGIBLE * np.linalg.norm(signals, axis=1)] = 0
    return rows


def _unbounded(spec: Spec, rows: Array, severity: Severity, effect: str) -> Iterator[Finding]:
    """The cost has no least value if it falls along a direction that approaches no limit."""
    from scipy.optimize import linprog

    signals = (*spec.inputs, *spec.outputs)
    costs = np.array([(each.price or 0) * each.scale for each in signals])[:, None] * rows
    if not costs.any():
        return
    costs /= np.abs(costs).max()
    lower, upper = np.isfinite([each.scaled_limits for each in signals]).T
    limits = _unit_rows(np.vstack([-rows[lower], rows[upper]]))
    ray = linprog(costs.sum(axis=0), limits, np.zeros(len(limits)), bounds=(-1, 1)).x
    if ray is None or (costs @ ray).sum() > -1e-6:
        return
    paying = [(signals[at], (rows[at] @ ray) > 0) for at in np.flatnonzero(costs @ ray < -_NEGLIGIBLE)]
    yield Finding(
        "economics",
        severity,
        f"no limit bounds the price of {', '.join(each.name for each, _ in paying)}, so {effect}",
        "set " + " or ".join(each.limit_path("max" if rises else "min") for each, rises in paying),
    )


def _pinned(spec: Spec, rows: Array, linear: bool) -> Iterator[Finding]:
    """Prices and ideals of signals that the setpoints decide, and ideals of inputs that the prices decide."""
    signals = (*spec.inputs, *spec.outputs)
    prices = np.array([(each.price or 0) * each.scale for each in signals])
    cost = prices @ rows
    sloped = np.linalg.norm(cost) > _NEGLIGIBLE * np.linalg.norm(np.abs(prices) @ np.abs(rows))
    for each, row in zip(signals, rows, strict=True):
        ideal = getattr(each, "ideal", None) is not None
        keys = " and ".join(["price"] * bool(each.price) + ["ideal"] * ideal)
        if keys and isinstance(each, Output) and each.weight:
            message = f"the price of {each.name} cannot move it, because its setpoint comes first"
            yield _note(message, "give it weight: 0 and soft limits")
        elif not linear:
            continue  # a gain that is zero at nominal need not be zero elsewhere
        elif keys and not row.any():
            message = f"the {keys} of {each.name} cannot move it, because the setpoints decide its steady value"
            yield _note(message, "free an output, with weight: 0 and soft limits")
        elif ideal and sloped and np.linalg.matrix_rank(_unit_rows(np.array([cost, row])), _NEGLIGIBLE) == 1:
            message = f"the ideal of {each.name} cannot move it, because the prices come first and decide its value"
            yield _note(message, "remove the ideal, or the prices")


def _unit_rows(matrix: Array) -> Array:
    return np.asarray(matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300))


def _note(message: str, remedy: str) -> Finding:
    return Finding("economics", Severity.NOTE, message, remedy)
