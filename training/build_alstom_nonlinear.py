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
BAND = 0.95  # of the benchmark's; the rest is for the model's error and for peaks between samples
SCALES = {"O2": 1e3, "PSINK_swing": 1e5, "PSINK_drift": 1e5}  # of the states that are near zero at rest

# The tuning was found by trial on shortened tests. PGAS and TGAS compete for the air and the steam. CVGAS and MASS can
# be held almost exactly at little cost to them, so those two weigh heavily.
WEIGHTS = {"CVGAS": 50, "MASS": 5e4, "PGAS": 1, "TGAS": 0.3}
# Where the bands cannot all be kept, PGAS alone gives way.
LIMIT_WEIGHTS = {"CVGAS": 5e3, "MASS": 5e3, "PGAS": 300, "TGAS": 1e4}
# The solids have slow rate limits, so they lag behind a swing if they are asked to follow it.
MOVE_WEIGHTS = {"WCHR": 1, "WAIR": 0.01, "WCOL": 2, "WSTM": 0.1}
TIMES = {"swing_time": 4, "drift_time": 4.5}  # s
# The heating value stands for every error in the heat balance, and the step on MASS for those in the solids'.
STEP_SIZES = {"PSINK_level": 1500, "coal_quality": 0.1, "coal_heating_value": 3e4, "MASS": 0.15}
KICK_SIZE = 4000  # Pa/s^2


def _equations() -> dict[str, Any]:
    """The gasifier, whose sink pressure is a level that jumps plus a swing that follows its trend for a while.

        PSINK = level + swing,   d swing/dt = drift - swing / swing_time,   d drift/dt = kick - drift / drift_time

    Both poles are real, so the swing has no period.
    """
    plant = gasifier(parameter_values() | {"coal_heating_value": ca.SX.sym("coal_heating_value")}).equations
    names = ("PSINK_level", "PSINK_kick", "PSINK_swing", "PSINK_drift", *TIMES)
    level, kick, swing, drift, swing_time, drift_time = symbols = [ca.SX.sym(name) for name in names]
    # The load only sets the air's temperature, which rises with the pressure that the compressor works against.
    lowest, _, highest = published.STEADY_OUTPUTS["PGAS"]
    rates = ca.substitute(
        plant.derivatives,
        ca.vertcat(plant.disturbances["PSINK"], plant.disturbances["load"]),
        ca.vertcat(level + swing, 100 * (plant.outputs["PGAS"] - lowest) / (highest - lowest)),
    )
    return {
        "signals": {**plant.inputs, **plant.disturbances, **plant.outputs, **dict(zip(names, symbols, strict=True))},
        "states": [plant.states, swing, drift],
        "derivatives": [rates, drift - swing / swing_time, kick - drift / drift_time],
        "guess": [*equilibrium(LOAD)[1].states, 0, 0],
        "constants": TIMES,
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
        if each["name"] in SCALES:
            each["scale"] = SCALES[each["name"]]
    document["model"]["integration_tolerance"] = 0.05
    return {
        "name": "alstom-nonlinear",
        "description": "One nonlinear MPC for every load, on the equations of this project's reconstruction of the "
        "gasifier. It estimates the sink pressure and the coal, and measures neither.",
    } | document


if __name__ == "__main__":
    write_entry(nonlinear_document(), __file__)
