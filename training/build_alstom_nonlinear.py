"""Writes models/controllers/alstom-nonlinear.yaml: one MPC for every load, on the gasifier's own equations."""

import casadi as ca

from mpc_service import spec_from_equations
from mpc_service.plants.alstom import equilibrium, published
from mpc_service.plants.alstom.equations import gasifier
from mpc_service.plants.alstom.parameters import parameter_values
from mpc_service.spec.catalogue import write_entry
from training import alstom_tuning as tuning
from training.alstom_tuning import Document, Tuning
from training.build_alstom_specs import rounded

LOAD = 50  # percent; it only places the nominal values
BAND = 0.95  # of the benchmark's; the rest is for the model's error and for peaks between samples

# Weights are relative to that of PGAS, and the sizes are the filter's.
TUNING: Tuning = {
    "CVGAS": 2.5,
    "MASS": 5000,
    "TGAS": 0.5,
    "PGAS_limit": 70,
    "WCHR_move": 0.03,
    "WAIR_move": 0.03,
    "WCOL_move": 0.1,
    "WSTM_move": 0.2,
    "WCHR_target": 0.001,
    "flow_target": 0.0005,
    "drift_time": 4,
    "level_size": 1000,
    "drift_size": 1000,
    "quality_size": 0.1,
    "heat_size": 2e4,
    "MASS_size": 0.5,
}


def document(values: Tuning = TUNING, load: float = LOAD) -> Document:
    """The spec, with its nominal values at `load` percent."""
    parameters, heating_value = parameter_values(), ca.SX.sym("coal_heating_value")
    plant = gasifier(parameters | {"coal_heating_value": heating_value}).equations
    level, kick, swing, drift = (
        ca.SX.sym(name) for name in ("PSINK_level", "PSINK_kick", "PSINK_swing", "PSINK_drift")
    )
    # The load only sets the air's temperature, which rises with the pressure that the compressor works against.
    lowest, _, highest = published.STEADY_OUTPUTS["PGAS"]
    rates = ca.substitute(
        plant.derivatives,
        ca.vertcat(plant.disturbances["PSINK"], plant.disturbances["load"]),
        ca.vertcat(level + swing, 100 * (plant.outputs["PGAS"] - lowest) / (highest - lowest)),
    )
    fading = 1 / values["drift_time"]
    spec = spec_from_equations(
        _settings(values, load),
        signals={**plant.inputs, **plant.disturbances, **plant.outputs, "PSINK_level": level, "PSINK_kick": kick},
        states=[plant.states, swing, drift],
        derivatives=[rates, drift - swing / 1000, kick - fading * drift],
        guess=[*equilibrium(load)[1].states, 0, 0],
        linearise=False,
    ).model_dump(mode="json", exclude_unset=True)
    for state in spec["model"]["states"]:
        state["nominal"] = rounded(state["nominal"], 6)
        if state["name"].startswith("PSINK"):
            state["scale"] = 1e5
        if state["name"] == "O2":
            state["scale"] = 1e3
    for output in spec["outputs"]:
        output["nominal"] = rounded(output["nominal"], 10)
    spec["model"]["integration_tolerance"] = 0.05
    return spec


def _settings(values: Tuning, load: float) -> Document:
    settings = tuning.signals(load)
    for each in settings["inputs"]:
        each["move_weight"] = values[f"{each['name']}_move"]
        each["target_weight"] = values["WCHR_target" if each["name"] == "WCHR" else "flow_target"]
    for each in settings["outputs"]:
        # Where the bands cannot all be kept, PGAS alone gives way.
        each["band"], each["weight"] = BAND * each["scale"], values.get(each["name"], 1)
        each["limit_weight"] = values.get(f"{each['name']}_limit", 1000)
    return {
        "name": "alstom-nonlinear",
        "description": "One nonlinear MPC for every load, on the equations of this project's reconstruction of the "
        "gasifier. It estimates the sink pressure and the coal, and measures neither.",
        **settings,
        "disturbances": [
            {"name": "PSINK_level", "unit": "Pa", "nominal": tuning.steady(load)["PSINK"], "scale": 1e4},
            {"name": "PSINK_kick", "unit": "Pa/s^2", "scale": 1e3},
            {"name": "coal_quality", "unit": "%"},
            {
                "name": "coal_heating_value",
                "unit": "J/kg",
                "nominal": parameter_values()["coal_heating_value"],
                "scale": 3e5,
            },
        ],
        "controller": {"kind": "mpc", "prediction_horizon": 18, "control_horizon": 10, "tolerance": 0.01},
        "estimator": {
            "kind": "kalman",
            "disturbance_models": dict.fromkeys(("PSINK_level", "coal_quality", "coal_heating_value", "MASS"), "step")
            | {"PSINK_kick": "white"},
            "disturbance_sizes": {
                "PSINK_level": values["level_size"],
                "PSINK_kick": values["drift_size"],
                "coal_quality": values["quality_size"],
                "coal_heating_value": values["heat_size"],
                "MASS": values["MASS_size"],
            },
            "sensor_noise": {name: 0.02 * band for name, band in published.OUTPUT_BANDS.items()},
        },
    }


if __name__ == "__main__":
    write_entry(document(), __file__)
