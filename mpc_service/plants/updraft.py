"""The updraft biomass gasifier of Ajah, Eke, Okoye and Ejiogu (2023): their model from air flow to temperature."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpc_service.errors import InputError
from mpc_service.plants.linear import linear_rig
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.schema import Spec

DENOMINATOR = (1, -2.357, 0.4423, 1.876, 0.2841, -2.182, 0.9372)
"""Equation 34. Its numerator means no physical air flow, so the input is normalised, as in the paper's equation 10."""
AMBIENT, SETPOINT, BAND, DISTURBANCE = 25.0, 700.0, 1.0, 1.2
POLES = (0.2, 0.25, 0.3, 0.35, 0.4)
ALPHA = 0.3
BETA = 2.6
NOTE = "The plant is the paper's printed model with a normalised input: a reconstruction, and not a physical gasifier."


def canonical_form() -> tuple[Any, Any]:
    """A and B of the controllable canonical form, whose first state is the temperature."""
    A = np.eye(len(DENOMINATOR) - 1, k=1)
    A[-1] = -np.array(DENOMINATOR[:0:-1])
    return A, np.eye(len(A))[-1]


def document() -> Mapping[str, Any]:
    """The plant, in steady state at ambient temperature, with the paper's controller."""
    A, B = canonical_form()
    return {
        "name": "updraft-sliding-mode",
        "description": "The sliding mode controller of Ajah and others, working from the measured temperature alone.",
        "sample_time": 1,
        "inputs": [{"name": "air", "unit": "normalised", "nominal": round(AMBIENT * sum(DENOMINATOR), 10)}],
        "outputs": [{"name": "temperature", "unit": "°C", "nominal": AMBIENT}],
        "disturbances": [{"name": "load", "unit": "normalised"}],
        "controller": {"kind": "sliding_mode", "surface_poles": list(POLES), "alpha": ALPHA, "beta": BETA},
        "estimator": {"kind": "kalman", "sensor_noise": {"temperature": 0.01}},
        "model": {
            "kind": "state_space",
            "time": "discrete",
            "A": A.tolist(),
            "B": np.c_[B, B].tolist(),
            "C": [np.eye(len(A))[0].tolist()],
        },
    }


def rig() -> Rig:
    """The gasifier, with the paper's start-up under its constant disturbance."""
    start_up = {
        "name": "start-up",
        "description": f"From {AMBIENT:g} °C to {SETPOINT:g} °C, with a disturbance of {DISTURBANCE} on the input.",
        "duration": 100,
        "setpoints": {"temperature": [{"kind": "step", "at": 0, "to": SETPOINT}]},
        "disturbances": {"load": [{"kind": "step", "at": 0, "to": DISTURBANCE}]},
    }
    scenarios = {"start-up": Scenario.from_dict(start_up, InputError)}
    return replace(linear_rig(Spec.from_dict(document())), name="updraft", scenarios=scenarios, note=NOTE)
