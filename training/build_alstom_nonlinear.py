"""Writes models/controllers/alstom-nonlinear.yaml: one MPC for every load, on the gasifier's own equations."""

from typing import Any

import casadi as ca

from mpc_service import spec_from_equations
from mpc_service.papers.alstom_robustness import NOISE
from mpc_service.plants.alstom import equilibrium, published
from mpc_service.plants.alstom.equations import gasifier
from mpc_service.plants.alstom.parameters import parameter_values
from mpc_service.spec.catalogue import write_entry
from training import alstom_tuning as tuning
from training.alstom_tuning import Document
from training.build_alstom_specs import rounded

LOAD = 50  # percent; it only places the nominal values
BAND = 0.93  # of the benchmark's; the rest is for the model's error and for peaks between samples
# The states that are not the gasifier's. They rest at zero, so each needs a scale.
PRESSURE_STATES = {
    "PSINK_swing": {"scale": 1e5},
    "PSINK_drift": {"scale": 1e5},
    "swing_pitch": {"scale": 10, "noise": 0.1},
    "PSINK_ramp": {"scale": 1e4},
    "PSINK_slope": {"scale": 1e3, "noise": 50},
}

# The tuning was found by trial on shortened tests. PGAS and TGAS compete for the air and the steam. CVGAS and MASS can
# be held almost exactly at little cost to them, so those two weigh heavily.
WEIGHTS = {"CVGAS": 100, "MASS": 5e4, "PGAS": 1, "TGAS": 0.6}
# Where the bands cannot all be kept, PGAS alone gives way.
LIMIT_WEIGHTS = {"CVGAS": 1e4, "MASS": 1e4, "PGAS": 200, "TGAS": 5e4}
MOVE_WEIGHTS = {"WCHR": 0.3, "WAIR": 0.01, "WCOL": 0.5, "WSTM": 0.15}
# A quick swing leaves the least time to learn its frequency, so the first guess is a high one, a period of 18 s.
PARAMETERS = {"first_frequency": 0.35, "swing_damping": 0.15, "pitch_time": 300, "ramp_time": 200}
# The heating value stands for every error in the heat balance, and the step on MASS for those in the solids'.
STEP_SIZES = {"PSINK_level": 1500, "coal_quality": 0.5, "coal_heating_value": 3e4, "MASS": 0.2}
KICK_SIZE = 2000  # Pa/s^2


def _equations() -> dict[str, Any]:
    """The gasifier, whose sink pressure is a level that jumps, a ramp, and a swing whose frequency w is estimated.

        PSINK = level + ramp + swing
        d ramp/dt = slope - ramp / ramp_time           d slope/dt = noise - slope / ramp_time
        d swing/dt = drift                             d drift/dt = kick - 2 damping w drift - w^2 swing
        w = first_frequency exp(2 tanh(pitch / 2))     d pitch/dt = noise - pitch / pitch_time

    The tanh keeps the period between 2.4 and 130 s. Without a swing to learn from, w returns to the first guess. The
    ramp leaks, since otherwise no reading could tell it from the level.
    """
    plant = gasifier(parameter_values() | {"coal_heating_value": ca.SX.sym("coal_heating_value")}).equations
    names = ("PSINK_level", "PSINK_kick", *PRESSURE_STATES, *PARAMETERS)
    symbols = [ca.SX.sym(name) for name in names]
    level, kick, swing, drift, pitch, ramp, slope, first, damping, pitch_time, ramp_time = symbols
    w = first * ca.exp(2 * ca.tanh(pitch / 2))
    # The load only sets the air's temperature, which rises with the pressure that the compressor works against.
    lowest, _, highest = published.STEADY_OUTPUTS["PGAS"]
    rates = ca.substitute(
        plant.derivatives,
        ca.vertcat(plant.disturbances["PSINK"], plant.disturbances["load"]),
        ca.vertcat(level + ramp + swing, 100 * (plant.outputs["PGAS"] - lowest) / (highest - lowest)),
    )
    return {
        "signals": {**plant.inputs, **plant.disturbances, **plant.outputs, **dict(zip(names, symbols, strict=True))},
        "states": [plant.states, swing, drift, pitch, ramp, slope],
        "derivatives": [
            rates,
            drift,
            kick - 2 * damping * w * drift - w**2 * swing,
            -pitch / pitch_time,
            slope - ramp / ramp_time,
            -slope / ramp_time,
        ],
        "guess": [*equilibrium(LOAD)[1].states, *[0] * len(PRESSURE_STATES)],
        "constants": PARAMETERS,
    }


def _settings() -> Document:
    settings, heating_value = tuning.signals(LOAD), parameter_values()["coal_heating_value"]
    for each in settings["inputs"]:
        each["move_weight"] = MOVE_WEIGHTS[each["name"]]
    for each in settings["outputs"]:
        each["band"], each["weight"] = BAND * each["scale"], WEIGHTS[each["name"]]
        each["limit_weight"] = LIMIT_WEIGHTS[each["name"]]
    return settings | {
        "disturbances": [
            {"name": "PSINK_level", "unit": "Pa", "nominal": tuning.steady(LOAD)["PSINK"], "scale": 1e4},
            {"name": "PSINK_kick", "unit": "Pa/s^2", "scale": 1e3},
            {"name": "coal_quality", "unit": "%"},
            {"name": "coal_heating_value", "unit": "J/kg", "nominal": heating_value, "scale": 3e5},
        ],
        "controller": {"kind": "mpc", "prediction_horizon": 18, "control_horizon": 10, "tolerance": 0.02},
        "estimator": {
            "kind": "kalman",
            "disturbance_models": dict.fromkeys(STEP_SIZES, "step") | {"PSINK_kick": "white"},
            "disturbance_sizes": STEP_SIZES | {"PSINK_kick": KICK_SIZE},
            "sensor_noise": NOISE,
        },
    }


def nonlinear_document() -> Document:
    """The whole spec."""
    spec = spec_from_equations(_settings(), **_equations(), linearise=False)
    document = spec.model_dump(mode="json", exclude_unset=True)
    for each in (*document["outputs"], *document["model"]["states"]):
        each["nominal"] = rounded(each["nominal"], 10)
    states = {each["name"]: each for each in document["model"]["states"]}
    for name, state in states.items():
        state |= PRESSURE_STATES.get(name, {"min": 0})  # the gasifier's are amounts and absolute temperatures
    states["O2"]["scale"] = 1e3  # it burns almost at once
    document["model"]["integration_tolerance"] = 0.05
    return {
        "name": "alstom-nonlinear",
        "description": "One nonlinear MPC for every load, on the equations of this project's reconstruction of the "
        "gasifier. It estimates the sink pressure and the coal, and measures neither.",
    } | document


if __name__ == "__main__":
    write_entry(nonlinear_document(), __file__)
