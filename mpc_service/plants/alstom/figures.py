"""Measures the open-loop figures that the papers report."""

import numpy as np

from mpc_service.dynamics.equations import Linearisation
from mpc_service.dynamics.system import Array
from mpc_service.plants.alstom.plant import equilibrium
from mpc_service.plants.alstom.published import OUTPUT_BANDS, OUTPUTS, PSINK_STEP
from mpc_service.plants.equation_plant import EquationPlant
from mpc_service.plants.protocol import Plant

_FREQUENCIES = np.geomspace(1e-6, 1e2, 241)  # rad/s


def steady_gains(model: Linearisation) -> Array:
    """D - C A^-1 B."""
    return model.D - model.C @ np.linalg.solve(model.A, model.B)


def bandwidths(model: Linearisation) -> Array:
    """For each channel, the first frequency in rad/s at which the gain is 0.707 of its steady value."""
    A, B, C, D = model
    response = C @ np.linalg.solve(1j * _FREQUENCIES[:, None, None] * np.eye(len(A)) - A, B) + D
    margin = np.log(abs(response / steady_gains(model)) * np.sqrt(2))
    first = (margin < 0).argmax(axis=0)
    rows, columns = np.indices(first.shape)
    above = margin[first - 1, rows, columns]
    below = margin[first, rows, columns]
    spacing = _FREQUENCIES[1] / _FREQUENCIES[0]
    return np.where(below < 0, _FREQUENCIES[first - 1] * spacing ** (above / (above - below)), np.inf)


def escape_time(plant: Plant) -> float:
    """Seconds until PGAS leaves its band after the benchmark's step in PSINK, or infinity if not in 60."""
    step = 0.05
    band = OUTPUT_BANDS["PGAS"]
    start = plant.read()
    plant.write({"PSINK": start["PSINK"] + PSINK_STEP})
    before = 0.0
    for count in range(round(60 / step)):
        plant.advance(step)
        error = abs(plant.read()["PGAS"] - start["PGAS"])
        if error > band:
            return step * (count + (band - before) / (error - before))
        before = error
    return np.inf


def slowest(model: Linearisation) -> float:
    """The longest time constant, in seconds."""
    return float(1 / abs(np.linalg.eigvals(model.A).real).min())


def settling_times(load: float) -> Array:
    """Seconds, to two digits, until each output stays within 5% of its largest move after 20% more air."""
    plant = EquationPlant(*equilibrium(load))
    signals = [plant.read()]
    plant.write({"WAIR": 1.2 * signals[0]["WAIR"]})
    times = np.concatenate([[0], np.geomspace(10, 1e6, 400)])
    for duration in np.diff(times):
        plant.advance(duration)
        signals.append(plant.read())
    trace = np.array([[each[name] for name in OUTPUTS] for each in signals])
    unsettled = abs(trace - trace[-1]) > 0.05 * abs(trace - trace[0]).max(axis=0)
    return np.array([float(f"{times[np.flatnonzero(column).max() + 1]:.2g}") for column in unsettled.T])
