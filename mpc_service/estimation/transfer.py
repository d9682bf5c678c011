"""Carrying an estimate over to a new model at a re-tune, without a bump."""

import numpy as np

from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel


def transferred_state(new: AugmentedModel, old: AugmentedModel, state: Array, last: Sample, samples: int) -> Array:
    """The state of `new` that starts from the same outputs as `state`, and best continues their free response."""
    before, after, outputs = old.layout, new.layout, new.layout.measurements
    old_drivers, drivers = (each.scaled(last.values)[each.drivers] for each in (before, after))

    def rescaled(y: Array) -> Array:
        deviations = y * before.scale[outputs] + (before.nominal - after.nominal)[outputs]
        return np.array(deviations / after.scale[outputs], dtype=float)

    if same_states(new, old):
        moved = state * np.r_[np.ones(new.plant_order), scale_ratios(new, old)]
    else:
        moved = _matching(new, drivers, rescaled(_free_response(old, state, old_drivers, samples)))
    if new.plant.is_linear and old.plant.is_linear:
        return np.asarray(moved)
    return new.explaining(moved, drivers, rescaled(old.outputs(state, old_drivers).value), new.measured)


def same_states(new: AugmentedModel, old: AugmentedModel) -> bool:
    """Whether the two models' states stand for the same things, up to the disturbances' scales."""

    def meaning(model: AugmentedModel) -> object:
        disturbances = [(each.column, each.integrates) for each in model.disturbances]
        fed_forward = [each.measured for each in model.signals.disturbances]
        return model.plant.description, disturbances, fed_forward, model.layout.nominal.tolist()

    return meaning(new) == meaning(old)


def scale_ratios(new: AugmentedModel, old: AugmentedModel) -> list[float]:
    """The old scale over the new one, for each of the disturbance states that two models share."""
    return [was.signal.scale / now.signal.scale for was, now in zip(old.disturbances, new.disturbances, strict=True)]


def _free_response(model: AugmentedModel, state: Array, drivers: Array, samples: int) -> Array:
    """The linear approximation's outputs now and over the next `samples`, with the drivers held."""
    system = model.system
    push, direct = system.B @ drivers, system.D @ drivers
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
    weights = max(1.0, model.plant.modes.radius) ** -np.arange(samples + 1.0)
    weights[0] = 1e3
    missing = (wanted - _free_response(model, state, drivers, samples))[:, model.measured] * weights[:, None]
    observability = model.system.observability(samples)[:, model.measured]
    lengths = np.sqrt((observability**2 * np.minimum(weights, 1)[:, None, None] ** 2).sum(axis=(0, 1)))
    lengths[lengths <= 1e-12 * lengths.max(initial=0)] = np.inf
    fit = (observability * weights[:, None, None] / lengths).reshape(-1, len(state))
    # The ridge keeps the fit from using large states whose effects cancel only within these samples.
    ridge = 1e-2 * np.eye(len(state))
    change = np.linalg.lstsq(np.vstack([fit, ridge]), np.concatenate([missing.ravel(), np.zeros(len(state))]))[0]
    return np.asarray(state + change / lengths)
