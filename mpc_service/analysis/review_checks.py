"""The checks of a review other than stability."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from mpc_service.analysis.closed_loop import ClosedLoop
from mpc_service.analysis.findings import Finding, Severity
from mpc_service.control.mpc.base import first_costed_responses
from mpc_service.dynamics.system import LinearSystem
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.estimation.estimator import Estimator
from mpc_service.spec.controllers import Mpc, Pid
from mpc_service.spec.schema import Spec

_OFFSET = 1e-3  # scales, per scale of setpoint or load
_RINGING = 0.2  # a damping ratio
_SLOW = 3  # horizons
_CONDITION = 1e10


def offset(spec: Spec, loop: ClosedLoop) -> Iterator[Finding]:
    """Outputs that do not return to their setpoints after a constant load or a setpoint change."""
    law = spec.controller
    count = len(spec.outputs)
    looped = {each.output for each in law.loops} if isinstance(law, Pid) else None
    held = np.array([each.weight > 0 if looped is None else each.name in looped for each in spec.outputs])
    sensed = np.array([each.measured for each in spec.outputs])
    errors = np.abs(loop.final_outputs() - np.eye(count, loop.B.shape[1]))
    worst = np.nan_to_num(errors[:, np.r_[held, [True] * len(spec.inputs), sensed]], nan=np.inf).max(axis=1)

    def names(chosen: np.ndarray) -> str:
        return ", ".join(output.name for output, flag in zip(spec.outputs, chosen, strict=True) if flag)

    runaway = (worst > 1e4 * (1 + np.abs(loop.setpoint_responses(200)).max())) & ~np.array(
        [o.limited for o in spec.outputs]
    )
    if runaway.any():
        remedy = "give it a weight, a soft limit or a loop, and an input that can hold it"
        yield Finding("offset", Severity.WARNING, f"{names(runaway)} can drift without bound", remedy)
    if not (off := held & sensed & (worst > _OFFSET) & ~runaway).any():
        return
    message = (
        f"{names(off)} can settle away from the setpoint, by up to {worst[off].max():.2g} scales per scale of load"
    )
    if looped is not None:
        yield Finding("offset", Severity.WARNING, message, "give the loop a ki, and an input of its own")
    elif held.sum() > len(spec.inputs):
        remedy = (
            f"{held.sum()} outputs share {len(spec.inputs)} input(s); give the lesser ones weight 0 and soft limits"
        )
        yield Finding("offset", Severity.NOTE, message, remedy)
    else:
        remedy = (
            "allow one step disturbance per measured output in estimator.disturbance_models, and check that the "
            "inputs can move the outputs independently"
        )
        yield Finding("offset", Severity.WARNING, message, remedy)


def detectability(spec: Spec, model: AugmentedModel) -> Iterator[Finding]:
    """Unmeasured disturbances that the default estimator had to give up on."""
    asked = getattr(spec.estimator, "disturbance_models", {})
    estimated = {each.signal.name for each in model.disturbances if each.integrates}
    inferred = any(not output.measured for output in spec.outputs)
    for each in spec.disturbances:
        if not (each.measured or each.name in estimated or each.name in asked):
            yield Finding(
                "detectability",
                Severity.WARNING if inferred else Severity.NOTE,
                f"a lasting change in {each.name} is not estimated, and will be taken for another disturbance",
                "use a Kalman filter, and measure an output that it moves differently from the other disturbances",
            )


def saturating_sensors(spec: Spec, model: AugmentedModel) -> Iterator[Finding]:
    """Sensors of one state that were given a bias by default, so that the state does not follow its reading."""
    if not model.states:
        return
    asked = getattr(spec.estimator, "disturbance_models", {})
    for each in model.disturbances:
        if each.column - len(spec.signals.drivers) in model.equations.flattening and each.signal.name not in asked:
            yield Finding(
                "detectability",
                Severity.WARNING,
                f"{each.signal.name} saturates or turns, so a lasting error of the model is taken for its sensor's "
                "bias, and the estimates of the states are then off",
                "in estimator.disturbance_models, put a step on an input; or on this output, if that is meant",
            )


def uncorrected_modes(spec: Spec, estimator: Estimator) -> Iterator[Finding]:
    """A mode that rings, or far outlasts the horizon, and that the estimator never corrects, so nothing damps it."""
    model = estimator.model
    gain = estimator.noise.gain if estimator.noise else np.zeros((model.system.order, 1))
    plant = model.plant.system
    order = model.plant_order
    eigenvalues: Any = linalg.eig(plant.A, left=True)
    poles, left, right = eigenvalues
    corrected = np.abs(left.conj().T @ gain[:order]).max(axis=1) > 1e-9
    # A mode's part in the steady gains, in scales.
    effects = np.abs(plant.C @ right).max(axis=0) * np.abs(left.conj().T @ plant.B[:, : len(spec.inputs)]).max(axis=1)
    effects /= np.abs(np.vecdot(left.T, right.T) * (1 - poles))
    rates = np.log(poles.astype(complex))
    samples = -1 / rates.real
    rings = (samples > 5) & (-rates.real < _RINGING * np.abs(rates))
    found = (rings | (samples > _SLOW * max(spec.lookahead, 20))) & ~corrected & (effects > 0.05)
    if found.any():
        worst = np.argmax(np.where(found, samples, 0))
        seconds = samples[worst] * spec.sample_time
        what = (
            f"a swing that dies away over {seconds:.3g} s"
            if rings[worst]
            else f"a mode with a time constant of {seconds:.3g} s"
        )
        message = f"the estimator never corrects {what}, so what a load does to it must fade by itself"
        remedy = "use kalman, with a step or white disturbance on an input in estimator.disturbance_models"
        yield Finding("detectability", Severity.WARNING, message, remedy)


def conditioning(condition: float) -> Iterator[Finding]:
    """A Hessian so ill-conditioned that moves lose accuracy."""
    if condition > _CONDITION:
        remedy = "set each signal's scale to a typical change, and raise move_weight"
        yield Finding("conditioning", Severity.WARNING, f"the Hessian's condition number is {condition:.1e}", remedy)


def horizons(spec: Spec, model: AugmentedModel) -> Iterator[Finding]:
    """A prediction horizon that is short for the dead times or for the settling time."""
    settings = spec.controller
    assert isinstance(settings, Mpc)
    horizon = settings.prediction_horizon
    inputs = {each.name for each in spec.inputs}
    costed = {each.name for each in spec.outputs if each.weight or each.limited}
    pairs_in_cost = first_costed_responses(model)
    for name in sorted(inputs - {name for *_, name in pairs_in_cost}):
        yield Finding(
            "design", Severity.WARNING, f"{name} moves no output that has a weight or a limit", "add its model"
        )
    first, output, name = max(pairs_in_cost, default=(0, "", ""))
    if (needed := first + settings.control_horizon - 1) > horizon:
        message = f"the last planned move of {name} does not reach {output} within the prediction horizon"
        yield Finding("horizon", Severity.WARNING, message, f"raise prediction_horizon to at least {needed}")
    if model.unstable_order:
        return  # a plant that integrates or is unstable does not settle

    stride = max(1, horizon // 10)
    gains = model.steady_outputs[:, : len(inputs)]
    response = _coarse_response(model.system, len(inputs), stride, 400)
    targeted = any(spec.signals.target_weights)
    for row, signal in enumerate(spec.outputs):
        column = int(np.abs(gains[row]).argmax())
        if signal.name not in costed or abs(gains[row, column]) < 1e-9:
            continue
        share = response[:, row, column] / gains[row, column]
        unsettled = np.flatnonzero(np.abs(share - 1) > 0.1)
        settling = stride * (unsettled[-1] + 1) if len(unsettled) else 0
        if settling > horizon + stride:
            shown = share[horizon // stride]
            seen = f"{shown:.0%}" if shown >= 0 else "only the inverse part"
            bound = "over " if settling >= stride * len(share) else ""
            yield Finding(
                "horizon",
                Severity.WARNING if shown < 0.5 and not targeted else Severity.NOTE,
                f"the prediction horizon sees {seen} of the response of {signal.name} to "
                f"{spec.inputs[column].name}, which takes {bound}{settling} samples to settle",
                "lengthen prediction_horizon or sample_time"
                + ("" if targeted else ", or give the inputs a target_weight"),
            )


def limits(spec: Spec, model: AugmentedModel | None) -> Iterator[Finding]:
    """Limits that conflict with the operating point, or with each other at steady state."""
    for group, what in (("inputs", "the input is forced away from it"), ("outputs", "so is the first setpoint")):
        for each in getattr(spec, group):
            if (each.min is not None and each.nominal < each.min) or (each.max is not None and each.nominal > each.max):
                message = f"the nominal value of {each.name} is outside its limits, and {what}"
                yield Finding("limits", Severity.WARNING, message, f"correct {group}.{each.name}.nominal or the limits")
    if model and (names := _unreachable(spec, model)):
        yield Finding(
            "limits",
            Severity.WARNING,
            f"no steady inputs within their limits meet all the soft limits; {', '.join(names)} would give way",
            "widen the limits, or use limit_priority to choose which gives way",
        )


def _unreachable(spec: Spec, model: AugmentedModel) -> list[str]:
    """The outputs that violate their limits at the steady state with the least violation."""
    from scipy.optimize import linprog

    if not any(output.limited for output in spec.outputs):
        return []
    unstable = model.unstable_order
    count = len(spec.outputs)
    free = unstable + len(spec.inputs)
    low, high = np.array([each.scaled_limits for each in spec.outputs]).T
    gains = model.steady_outputs[:, :free]
    slack = -np.eye(count)
    rows = np.block([[gains, slack], [-gains, slack]])
    bounds = np.r_[high, -low]
    finite = np.isfinite(bounds)
    if not (np.abs(rows).max() < 1e15 and np.abs(bounds[finite]).max() < 1e15):
        return []
    result = linprog(
        np.r_[np.zeros(free), np.ones(count)],
        rows[finite],
        bounds[finite],
        np.hstack([model.steady_equations[:, :free], np.zeros((unstable, count))]),
        np.zeros(unstable),
        [(-np.inf, np.inf)] * unstable + [each.scaled_limits for each in spec.inputs] + [(0, np.inf)] * count,
    )
    violations = result.x[free:] if result.success and result.x is not None else np.zeros(count)
    return [output.name for output, violation in zip(spec.outputs, violations, strict=True) if violation > 1e-6]


def _coarse_response(system: LinearSystem, inputs: int, stride: int, count: int) -> np.ndarray:
    """The step response at every `stride`th sample."""
    block = np.block([[system.A, system.B[:, :inputs]], [np.zeros((inputs, system.order)), np.eye(inputs)]])
    A, B = np.hsplit(np.linalg.matrix_power(block, stride)[: system.order], [system.order])
    coarse = LinearSystem(A, B, system.C, system.D[:, :inputs])
    return coarse.step_response(coarse.observability(count))
