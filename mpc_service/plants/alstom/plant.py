"""The gasifier in steady state at a given load."""

from collections.abc import Mapping
from math import inf

import numpy as np

from mpc_service.dynamics.equations import (
    Equations,
    Linearisation,
    Point,
    finite_number,
    linearise,
    steady_state,
)
from mpc_service.errors import InputError
from mpc_service.plants.alstom.chemistry import GAS_CONSTANT
from mpc_service.plants.alstom.equations import gasifier
from mpc_service.plants.alstom.parameters import parameter_values
from mpc_service.plants.alstom.published import COAL_QUALITY_LIMIT, INPUTS, LOADS, STEADY_INPUTS
from mpc_service.plants.equation_plant import EquationPlant

MAX_STEP = 0.05  # s

_RANGES = dict.fromkeys((*INPUTS, "PSINK"), (0.0, inf)) | {
    "coal_quality": (-COAL_QUALITY_LIMIT, COAL_QUALITY_LIMIT),
    "load": (0.0, 100.0),
}


def alstom_plant(
    load: float, parameters: Mapping[str, float] | None = None, max_step: float = MAX_STEP
) -> EquationPlant:
    """The gasifier in steady state at `load` percent. `parameters` overrides values of models/plants/alstom.yaml."""
    return EquationPlant(*equilibrium(load, parameters), max_step=max_step, ranges=_RANGES)


def operating_point(load: float) -> dict[str, float]:
    """The steady value of every output, input and disturbance at `load` percent."""
    return alstom_plant(load).read()


def linear_model(load: float) -> Linearisation:
    """The continuous model from WCHR, WAIR, WCOL, WSTM, PSINK and coal_quality to CVGAS, MASS, PGAS, TGAS."""
    A, B, C, D = linearise(*equilibrium(load))
    return Linearisation(A, B[:, :-1], C, D[:, :-1])  # the last column is `load`


def equilibrium(load: float, parameters: Mapping[str, float] | None = None) -> tuple[Equations, Point]:
    """The equations, and their steady state under the published inputs for `load` percent."""
    if not 0 <= finite_number("load", load) <= 100:
        raise InputError(f"load: must be from 0 to 100, got {load}")
    values = parameter_values(parameters)
    equations = gasifier(values).equations
    return equations, settle(equations, boundary(load, values), values["gas_volume"])


def boundary(load: float, parameters: Mapping[str, float]) -> dict[str, float]:
    """The inputs and disturbances, interpolated between the three published loads."""
    columns = {**STEADY_INPUTS, "PSINK": [parameters[f"sink_pressure_{each}"] for each in LOADS]}
    values = {name: float(np.interp(load, LOADS, column)) for name, column in columns.items()}
    return values | {"coal_quality": 0.0, "load": float(load)}


def settle(equations: Equations, values: Mapping[str, float], gas_volume: float) -> Point:
    """The steady state that a typical hot bed runs to, which unlike any root of the equations is physical."""
    moles = 1.03 * values["PSINK"] * gas_volume / (GAS_CONSTANT * 1200)
    gas = moles * np.array([0.449, 0.001, 0.15, 0.1, 0.15, 0.12, 0.03])
    plant = EquationPlant(equations, Point(np.array([*gas, 5, 4000, 6000, 1200, 1100]), values))
    plant.advance(1e6)
    return steady_state(equations, values, plant.states)
