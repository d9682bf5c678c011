"""The Klatt-Engell reactor (Chen, Kremling and Allgöwer, 1995), as a spec and, separately, as a plant."""

import numpy as np
from scipy.integrate import solve_ivp

START = [0.8, 0.5, 134.14, 130]


def rates(x, F, Q, feed_temperature=130):
    """Per hour."""
    A, B, T, Tk = x[0], x[1], x[2], x[3]
    k1, k3 = 1.287e12 * np.exp(-9758.3 / (T + 273.15)), 9.043e9 * np.exp(-8560 / (T + 273.15))
    heat = 4.2 * k1 * A - 11 * k1 * B - 41.85 * k3 * A**2
    return [
        F * (5.1 - A) - k1 * A - k3 * A**2,
        -F * B + k1 * A - k1 * B,
        F * (feed_temperature - T) - heat / 2.812 + 866.88 * (Tk - T) / (2.812 * 10.01),
        (Q + 866.88 * (T - Tk)) / 10,
    ]


def advance(x, F, Q, feed_temperature=130):
    """18 s later."""
    return solve_ivp(lambda _, x: rates(x, F, Q, feed_temperature), (0, 0.005), x, rtol=1e-8, atol=1e-10).y[:, -1]


def reactor(**controller):
    derivatives = {
        "A": "F * (5.1 - A) - k1 * A - k3 * A^2",
        "B": "-F * B + k1 * A - k1 * B",
        "T": "F * (T0 - T) - (4.2*k1*A - 11*k1*B - 41.85*k3*A^2) / 2.812 + 866.88 * (Tk - T) / (2.812 * 10.01)",
        "Tk": "(Q + 866.88 * (T - Tk)) / 10",
    }
    return {
        "sample_time": 18,
        "inputs": [
            {"name": "F", "nominal": 20, "scale": 10, "min": 5, "max": 100},
            {"name": "Q", "nominal": -4000, "scale": 2000, "min": -8500, "max": 0},
        ],
        "outputs": [
            {"name": "B", "nominal": 0.6, "scale": 0.1},
            {"name": "T", "nominal": 134, "scale": 5, "weight": 0, "max": 140},
        ],
        "model": {
            "kind": "equations",
            "parameters": {"T0": 130},
            "let": {"k1": "1.287e12 * exp(-9758.3 / (T + 273.15))", "k3": "9.043e9 * exp(-8560 / (T + 273.15))"},
            "states": [
                {"name": name, "nominal": value, "derivative": f"({text}) / 3600"}
                for (name, text), value in zip(derivatives.items(), START, strict=True)
            ],
        },
        "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 20, **controller},
    }
