"""Carrying an estimate over to a new model at a re-tune, without a bump."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.line_search import backtrack
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.estimation.augmented import AugmentedModel, Mask, Reading
from mpc_service.estimation.noise import Noise
from mpc_service.estimation.rest import nonlinear_rest, undisturbed_rest

_ROUNDS = 8
_MATCHED = 1e-6  # scales
_NEAR_REST = 0.1  # of a state's size


class _Fit(NamedTuple):
    state: Array
    misfit: float
    """The weighted RMS difference from the wanted outputs."""


def transferred_state(new: AugmentedModel, old: AugmentedModel, state: Array, last: Sample, samples: int) -> Array:
    """The state of `new` that starts from the same outputs as `state`, and best continues their free response.

    If the disturbance models stay, a state that has the same name in both keeps its value in the user's units,
    or else its distance from the steady state, if that continues the response far better. Raises DomainError.
    """
    before = old.layout
    after = new.layout
    outputs = new.layout.measurements
    old_drivers, drivers = (each.scaled(last.values)[each.drivers] for each in (before, after))

    def rescaled(y: Array) -> Array:
        deviations = y * before.scale[outputs] + (before.nominal - after.nominal)[outputs]
        return np.array(deviations / after.scale[outputs], dtype=float)

    def wanted() -> Array:
        free = (
            _simulated(old, state, old_drivers, samples)[0]
            if old.states
            else _free_response(old, state, old_drivers, samples)
        )
        if new.states:  # the linear approximation of a Wiener model is off by its network's correction
            free += old.outputs(state, old_drivers).value - free[0]
        return rescaled(free)

    if same_states(new, old):
        moved = state * np.r_[np.ones(new.plant_order), _scale_ratios(new, old)]
    elif new.states:
        outputs_wanted = wanted()
        kept = _by_name(new, old, state, drivers, old_drivers)
        fit = _for_equations(new, drivers, outputs_wanted, kept)
        if fit.misfit > _MATCHED and not np.isnan(kept).any():
            with suppress(DomainError):
                if (shift := _shift_of_rest(new, old, state, drivers, old_drivers, outputs_wanted[0])) is not None:
                    shifted = _for_equations(new, drivers, outputs_wanted, np.clip(kept + shift, *new.bounds()))
                    fit = shifted if shifted.misfit < fit.misfit / 2 else fit
        return fit.state
    else:
        moved = _matching(new, drivers, wanted())
    if new.states or (new.plant.is_linear and old.plant.is_linear):
        return np.asarray(moved)
    return new.explaining(moved, drivers, rescaled(old.outputs(state, old_drivers).value), new.measured)


def transferred_covariance(new: Noise, old: Noise | None, memory: Memory) -> Array:
    """The covariance in the `memory` of the old estimator if it still holds, or else the steady one."""
    if not (old and memory[1].size):
        return new.steady_covariance
    now = new.model
    was = old.model
    if now.states and _names(now) == _names(was):
        # The steady covariance is that of the operating point, which may be far from where the plant is.
        ratios = [before.size / after.size for before, after in zip(was.states, now.states, strict=True)]
        ratios += _scale_ratios(now, was)
        if new.settings == old.settings or not now.equations.is_affine:
            return np.asarray(memory[1] * np.outer(ratios, ratios))
    elif new.settings == old.settings and same_states(now, was) and set(_scale_ratios(now, was)) <= {1}:
        return np.asarray(memory[1])
    return new.steady_covariance


def same_states(new: AugmentedModel, old: AugmentedModel) -> bool:
    """Whether the two models' states stand for the same things, up to the disturbances' scales."""

    def meaning(model: AugmentedModel) -> object:
        fed_forward = [each.measured for each in model.signals.disturbances]
        plant = model.equations.settings if model.states else model.plant.description
        return plant, _names(model), fed_forward, model.layout.nominal.tolist()

    def shifts(model: AugmentedModel) -> list[Array]:
        return [each.shift / each.signal.scale for each in model.disturbances if each.shift is not None]

    return meaning(new) == meaning(old) and np.allclose(shifts(new), shifts(old), rtol=1e-6, atol=0)


def _names(model: AugmentedModel) -> list[object]:
    return [
        *(each.name for each in model.states),
        *((each.column, each.integrates, each.shift is None) for each in model.disturbances),
    ]


def _scale_ratios(new: AugmentedModel, old: AugmentedModel) -> list[float]:
    """The old scale over the new one, for each of the disturbance states that two models share."""
    return [was.signal.scale / now.signal.scale for was, now in zip(old.disturbances, new.disturbances, strict=True)]


def _by_name(new: AugmentedModel, old: AugmentedModel, state: Array, drivers: Array, old_drivers: Array) -> Array:
    """The z of `new` with the old states and disturbances, in the user's units. NaN for a state that is new."""
    values = old.equations.absolute(state[: old.plant_order]) if old.states else ()
    known = {each.name: value for each, value in zip(old.states, values, strict=True)}
    if _names(new)[len(new.states) :] != _names(old)[len(old.states) :]:
        known.clear()  # the states may have to stand in for a disturbance that is gone, or make way for a new one
    x = new.equations.scaled_state(np.array([known.get(each.name, np.nan) for each in new.states]))
    was = old.signals.drivers
    now = new.signals.drivers
    acting = (nominals(was) + scales(was) * old.acting(state, old_drivers)[: len(was)] - nominals(now)) / scales(now)
    added = dict(enumerate(acting - new.acting(np.zeros(new.system.order), drivers)[: len(now)]))
    for each, value in zip(old.disturbances, state[old.plant_order :], strict=True):
        if (output := each.column - len(now)) >= 0:
            added[each.column] = value * each.signal.scale / new.signals.outputs[output].scale
    return np.array([*x, *(added.get(each.column, 0.0) for each in new.disturbances)])


def _shift_of_rest(
    new: AugmentedModel, old: AugmentedModel, state: Array, drivers: Array, old_drivers: Array, outputs: Array
) -> Array | None:
    """How far the steady state that gives the present outputs lies, in `new`, from the one in `old`.

    A plant that is far from rest has no use for it, and gets None.
    """
    old_outputs = old.outputs(state, old_drivers).value
    before = nonlinear_rest(old, state, Reading(old_outputs, old_drivers, old_drivers, old.measured))
    if np.abs(before - state)[: old.plant_order].max() > _NEAR_REST:
        return None
    before = _by_name(new, old, before, drivers, old_drivers)
    return nonlinear_rest(new, before, Reading(outputs, drivers, drivers, new.measured)) - before


def _for_equations(model: AugmentedModel, drivers: Array, wanted: Array, kept: Array) -> _Fit:
    """`kept`, with its disturbances and its NaN states fitted to the `wanted` outputs by Gauss-Newton steps."""
    state = kept
    unknown = np.isnan(kept)
    if unknown.any():
        reading = Reading(wanted[0], drivers, drivers, model.measured)
        state = nonlinear_rest(model, undisturbed_rest(model, drivers), reading)
        state = state if unknown[: model.plant_order].all() else np.where(unknown, state, kept)
    free: Mask = unknown | np.array([False] * model.plant_order + [each.integrates for each in model.disturbances])
    free &= model.seen_at_rest
    weights = _weights(model, len(wanted) - 1)
    bounds = model.bounds()

    def trial(start: Array, step: Array, length: float) -> tuple[float, tuple[Array, Array, Array]]:
        candidate = np.where(free, np.clip(start + length * step, *bounds), start)
        if length and not model.is_defined_at(candidate, drivers):
            raise DomainError
        outputs, slopes = _simulated(model, candidate, drivers, len(wanted) - 1)
        missing = (wanted[: len(outputs)] - outputs)[:, model.measured] * weights[: len(outputs), None]
        return float(np.sqrt((missing**2).sum() / len(outputs))), (candidate, missing, slopes[:, model.measured] * free)

    misfit, (state, missing, slopes) = trial(state, state, 0)
    for _ in range(_ROUNDS):
        step = _fitted(slopes, missing, weights[: len(missing)])
        left = missing - slopes @ step * weights[: len(missing), None]
        decrease = misfit - float(np.sqrt((left**2).sum() / len(left)))
        if not (
            decrease > 0.01 * misfit + 1e-9 and (found := backtrack(partial(trial, state, step), misfit, decrease))
        ):
            break
        misfit, (state, missing, slopes) = found
    return _Fit(state, misfit)


def _simulated(model: AugmentedModel, state: Array, drivers: Array, samples: int) -> tuple[Array, Array]:
    """The outputs with the drivers held, and their Jacobians in `state`, for as long as the equations hold."""
    states = [state]
    slopes = [np.eye(len(state))]
    with suppress(DomainError):
        while len(states) <= samples:
            following, A, _ = model.next_state(states[-1], drivers)
            if np.abs(following).max() > 1e6 * (1 + np.abs(state).max()) or not model.is_defined_at(following, drivers):
                break
            states.append(following)
            slopes.append(A @ slopes[-1])
    y, C, _ = model.outputs_along(np.array(states), np.tile(drivers, (len(states), 1)))
    return y, C @ np.array(slopes)


def _free_response(model: AugmentedModel, state: Array, drivers: Array, samples: int) -> Array:
    """The linear approximation's outputs now and over the next `samples`, with the drivers held."""
    system = model.system
    push = system.B @ drivers
    direct = system.D @ drivers
    outputs = np.empty((samples + 1, len(direct)))
    for i in range(samples + 1):
        outputs[i] = system.C @ state + direct
        state = system.A @ state + push
    return outputs


def _matching(model: AugmentedModel, drivers: Array, wanted: Array) -> Array:
    """A state whose measured outputs start at `wanted[0]`, and whose free response is nearest to the rest of it.

    It is the steady state that explains `wanted[0]` plus a least-squares change, so a steady plant stays steady.
    """
    state = model.steady_state(drivers, wanted[0], model.measured)
    samples = len(wanted) - 1
    weights = _weights(model, samples)
    missing = (wanted - _free_response(model, state, drivers, samples))[:, model.measured] * weights[:, None]
    return state + _fitted(model.system.observability(samples)[:, model.measured], missing, weights)


def _weights(model: AugmentedModel, samples: int) -> Array:
    """Of each sample of a free response. The first must be met, and growth must not decide the rest."""
    weights: Array = max(1.0, model.plant.modes.radius) ** -np.arange(samples + 1.0)
    weights[0] = 1e3
    return weights


def _fitted(observability: Array, missing: Array, weights: Array) -> Array:
    """The change of the state whose weighted response is nearest to `missing`. Raises DomainError."""
    lengths = np.sqrt((observability**2 * np.minimum(weights, 1)[:, None, None] ** 2).sum(axis=(0, 1)))
    lengths[lengths <= 1e-12 * lengths.max(initial=0)] = np.inf
    fit = (observability * weights[:, None, None] / lengths).reshape(-1, len(lengths))
    if not np.isfinite(fit.sum() + missing.sum()):  # a model that grows past double precision
        raise DomainError
    # The ridge keeps the fit from using large states whose effects cancel only within these samples.
    ridge = 1e-2 * np.eye(len(lengths))
    change = np.linalg.lstsq(np.vstack([fit, ridge]), np.concatenate([missing.ravel(), np.zeros(len(lengths))]))[0]
    return np.asarray(change / lengths)
