"""Prices that can do nothing in a steady state."""

import numpy as np
from scipy.linalg import null_space

from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.signals import Signals

IDLE = "the price of {} cannot move the inputs of any steady state"
OVER_TIME = "for a store, a tariff or a batch, set controller.economics: dynamic"


def idle_prices(signals: Signals, model: AugmentedModel) -> list[str]:
    """Those whose signals have one value in every steady state, or only integrate with no weight to steer them."""
    priced = [(row, each) for row, each in enumerate((*signals.inputs, *signals.outputs)) if each.price is not None]
    if not getattr(model.plant, "has_steady_state", True):
        return [each.name for _, each in priced]
    if not (priced and (order := model.unstable_order)):
        return []
    # In s = (the modes that are not stable, the inputs).
    size = order + len(signals.inputs)
    E = model.steady_equations[:, :size]
    values = np.vstack([np.eye(size)[order:], model.steady_outputs[:, :size]])
    changes = np.abs(values @ null_space(E, 1e-8)).max(axis=1, initial=0)
    drifts = np.abs(values[:, :order] @ null_space(E[:, :order].round(8))).max(axis=1, initial=0)
    return [
        each.name
        for row, each in priced
        if changes[row] < 1e-8 or (drifts[row] > 1e-8 and not getattr(each, "weight", 1))
    ]
