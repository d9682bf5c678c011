"""Whether the Shell gasifier's sensors can tell its bare wall's conductance, and the slag's error once they can."""

from typing import Any

import numpy as np

from mpc_service.dynamics.equations import linearise, steady_state
from mpc_service.experiments.runner import run
from mpc_service.experiments.trace import Trace
from mpc_service.papers import MakeController
from mpc_service.plants.scenario import Scenario
from mpc_service.plants.shell import scenarios
from mpc_service.plants.shell.equations import ALGEBRAIC_GUESS, GUESS, INPUTS
from mpc_service.plants.shell.plant import WALL, parameters, wall_equations, with_equations
from mpc_service.spec.loading import load_spec
from mpc_service.spec.schema import Spec

NONLINEAR, SLAG, COOLANT = "shell-nonlinear", "slag_thickness", "coolant_temperature"
SIZES = {"coal_hhv": 0.02 * 29009e3, COOLANT: 0.05 * 830, WALL: 1e3}
"""A typical change of each unknown: those of the scenarios, and 1 kW/K."""


def identifiability() -> dict[str, Any]:
    """The singular values of the steady gains from the unknowns, in `SIZES`, to the sensors, in their noise.

    Along the weakest direction, `hidden` has the change in each unknown and in the slag, per kelvin of coolant.
    """
    equations = wall_equations()
    values = {name: parameters()[name] for name in (*INPUTS, *SIZES)}
    A, B, C, D = linearise(equations, steady_state(equations, values, GUESS, ALGEBRAIC_GUESS))
    steady = (D - C @ np.linalg.solve(A, B))[:, len(INPUTS) :] * list(SIZES.values())
    gains = dict(zip(equations.outputs, steady, strict=True))
    sensed = np.array([gains[name] / noise for name, noise in scenarios.NOISE.items()])
    _, singular_values, directions = np.linalg.svd(sensed)
    hidden = dict(zip(SIZES, directions[-1] * list(SIZES.values()), strict=True)) | {SLAG: gains[SLAG] @ directions[-1]}
    others = [name != COOLANT for name in SIZES]
    return {
        "singular_values": singular_values.tolist(),
        "with_the_coolant_measured": np.linalg.svd(sensed[:, others], compute_uv=False).tolist(),
        "hidden": {name: float(change / hidden[COOLANT]) for name, change in hidden.items()},
    }


def wall_runs(scenario: Scenario, make_controller: MakeController) -> dict[str, Trace]:
    """`measured` is shell-nonlinear. `calibrated` keeps its first estimate of the wall, and then has no thermometer."""
    rig = scenarios.rig()
    measured = run(rig, scenario, make_controller(NONLINEAR))
    calibrated = run(rig, scenario, make_controller(without_thermometer(float(measured.estimates[WALL].values[0]))))
    return {"measured": measured, "calibrated": calibrated}


def without_thermometer(conductance: float) -> Spec:
    """shell-nonlinear for a known wall, with the sensors and the filter of shell-inferential."""
    spec = load_spec(NONLINEAR).to_dict()
    heating_value, coolant, _ = spec["disturbances"]
    spec["disturbances"] = [heating_value, coolant | {"measured": False}]
    spec["estimator"] = load_spec("shell-inferential").to_dict()["estimator"]
    document = with_equations(spec, {WALL: conductance}).to_dict()
    document["model"]["integration_tolerance"] = spec["model"]["integration_tolerance"]
    return Spec.from_dict(document)
