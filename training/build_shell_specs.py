"""Writes models/controllers/shell-*.yaml: Lee and Lee's three controllers, and our two."""

from collections.abc import Mapping
from typing import Any

from mpc_service.plants.shell import linearised, scenarios
from mpc_service.plants.shell.plant import parameters, with_equations
from mpc_service.spec.catalogue import write_entry

# The paper gives weights of 1 and 0.1 but no units, so the scales are ours. All the controllers share them.
INPUT_SCALE = 0.2  # kg/s
GAS = ("gas_temperature", "gas_flow", "h2_co_ratio")

# The paper's disturbance covariance is diag(29009, 830), with the heating value in kJ/kg.
PAPER_SIZES = {"coal_hhv": 1e3 * 29009**0.5, "coolant_temperature": 830**0.5}
# How far we expect each to drift in a sample: 0.1% of the heating value, and 4 K.
OUR_SIZES = {"coal_hhv": 3e4, "coolant_temperature": 4.0}
# The flow and the ratio get steps of their own, which take up the model's error and so remove their offset.
OUTPUT_STEPS = {"gas_flow": "step", "h2_co_ratio": "step"}
OUTPUT_SIZES = {"gas_flow": 0.05, "h2_co_ratio": 0.0005}
WALL_SIZE = 20.0  # W/K in a sample; a wall changes slowly


def document(name: str, description: str, weights: Mapping[str, float], **estimator: Any) -> dict[str, Any]:
    """The spec with the paper's sample time and horizons, and the outputs in `weights`."""
    nominal = parameters()
    spec = {
        "name": name,
        "description": description,
        "sample_time": 60,
        "inputs": [
            each.model_dump(exclude_unset=True)
            | {"nominal": nominal[each.name], "scale": INPUT_SCALE, "move_weight": 0.1}
            for each in scenarios.INPUTS
        ],
        "outputs": [
            each.model_dump(exclude_unset=True) | {"weight": weights[each.name]}
            for each in scenarios.OUTPUTS
            if each.name in weights
        ],
        "disturbances": [
            each.model_dump(exclude_unset=True) | {"nominal": nominal[each.name]} for each in scenarios.DISTURBANCES
        ],
        "controller": {"kind": "mpc", "prediction_horizon": 35, "control_horizon": 5},
        "estimator": {
            "kind": "kalman",
            **estimator,
            "sensor_noise": {output: size for output, size in scenarios.NOISE.items() if output in weights},
        },
    }
    return dict(_rounded(linearised(spec).model_dump(mode="json", exclude_unset=True)))


def nonlinear(inferential: Mapping[str, Any]) -> dict[str, Any]:
    """That controller on the DAE. It measures the coolant, and so can estimate the bare wall in its place."""
    heating_value, coolant = inferential["disturbances"]
    wall = {"name": "bare_wall_conductance", "unit": "W/K", "scale": 1e3}
    sizes = {"coal_hhv": OUR_SIZES["coal_hhv"], "bare_wall_conductance": WALL_SIZE}
    spec = {
        **inferential,
        "name": "shell-nonlinear",
        "description": "Holds the estimated slag with the gasifier's equations, whatever the bare wall's conductance, "
        "which it estimates. For that it must measure the coolant's temperature.",
        "disturbances": [
            heating_value | {"scale": 3e5},
            coolant | {"scale": 10, "measured": True},
            wall | {"nominal": parameters()["bare_wall_conductance"]},
        ],
        "estimator": inferential["estimator"]
        | {
            "disturbance_models": dict.fromkeys(sizes, "step") | OUTPUT_STEPS,
            "disturbance_sizes": sizes | OUTPUT_SIZES,
        },
    }
    written = with_equations(spec).model_dump(mode="json", exclude_unset=True)
    written["model"]["integration_tolerance"] = 0.02
    return dict(_rounded(written))


def documents() -> list[dict[str, Any]]:
    """All five."""
    inferred = {"gas_temperature": 0, "gas_flow": 1, "h2_co_ratio": 1, "slag_thickness": 1}

    def approach_2(name: str, table: int, step: str) -> dict[str, Any]:
        models = dict.fromkeys([*PAPER_SIZES, "gas_temperature"], "white") | {step: "step"} | OUTPUT_STEPS
        description = f"Lee and Lee's approach 2 (Table {table}): holds the estimated slag, and expects {step} to step."
        return document(name, description, inferred, disturbance_models=models, disturbance_sizes=PAPER_SIZES)

    inferential = document(
        "shell-inferential",
        "Holds the estimated slag under either disturbance or both, which the wall's heat duty tells apart.",
        inferred | {"wall_duty": 0},
        disturbance_models=dict.fromkeys(OUR_SIZES, "step") | OUTPUT_STEPS,
        disturbance_sizes=OUR_SIZES | OUTPUT_SIZES,
    )
    # At the default weight, the loop on this limit is unstable with one more sample of dead time.
    inferential["outputs"][0]["limit_weight"] = 1000
    return [
        document(
            "shell-surrogate",
            "Lee and Lee's approach 1 (Table 4): holds the gas temperature in place of the slag.",
            dict.fromkeys(GAS, 1),
            disturbance_models=dict.fromkeys(PAPER_SIZES, "none") | dict.fromkeys(GAS, "step"),
        ),
        approach_2("shell-inferential-hhv", 6, "coal_hhv"),
        approach_2("shell-inferential-coolant", 7, "coolant_temperature"),
        inferential,
        nonlinear(inferential),
    ]


def _rounded(value: Any) -> Any:
    """Ten digits, so that the files do not depend on the machine's rounding."""
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return float(f"{value:.10g}") + 0.0 if isinstance(value, float) else value


if __name__ == "__main__":
    for each in documents():
        write_entry(each, __file__)
