"""The moving-horizon estimate is an optimum that IPOPT cannot improve, or the move says that it may not be."""

import casadi as ca
import numpy as np

from mpc_service import Controller
from tests.support.nonlinear_battery import dynamic_problem, ipopt, value

SAMPLES, SENSOR, NOISE, UNCERTAINTY = 8, 0.05, 0.1, 1.0


def judge(seed):
    """The window holds every sample, so its problem is the whole record's, from a poor guess and within bounds."""
    following, chance = dynamic_problem(seed)
    sensor, lowest = chance.choice(["q + q**3", "exp(q)", "q + p * q / 3", "tanh(q) + p / 4"]), chance.uniform(-2, -0.3)
    keys = {"scale": 1, "noise": NOISE, "uncertainty": UNCERTAINTY, "min": lowest}
    controller = Controller(
        {
            "sample_time": 1,
            "inputs": [{"name": "u"}],
            "outputs": [{"name": "y"}],
            "model": {
                "kind": "equations",
                "time": "discrete",
                "states": [{"name": x, "next": f} | keys for x, f in following.items()],
                "outputs": {"y": sensor},
            },
            "controller": {"kind": "mpc", "prediction_horizon": 2, "control_horizon": 1},
            "estimator": {
                "kind": "moving_horizon",
                "window": SAMPLES,
                "disturbance_models": {"y": "none"},
                "sensor_noise": {"y": SENSOR},
            },
        }
    )
    controller.set_mode("manual")
    z, true = ca.SX.sym("z", 2, SAMPLES), dict(zip("pq", chance.uniform(lowest, 2, 2), strict=True))
    cost = ca.sumsqr(z[:, 0] / UNCERTAINTY)
    for k, u in enumerate(chance.uniform(-0.5, 1.5, SAMPLES)):
        if k:
            true = {
                x: max(float(value(text, u=u, **true)) + NOISE * chance.normal(), lowest)
                for x, text in following.items()
            }
            predicted = ca.vertcat(*(value(text, u=u, p=z[0, k - 1], q=z[1, k - 1]) for text in following.values()))
            cost += ca.sumsqr((z[:, k] - predicted) / NOISE)
        y = float(value(sensor, **true)) + SENSOR * chance.normal()
        cost += ((y - value(sensor, p=z[0, k], q=z[1, k])) / SENSOR) ** 2
        move = controller.step({"y": y}, applied={"u": u})
    *_, trajectory = controller._state.memory[0][3]
    _, best = ipopt(cost, ca.vec(z), trajectory.ravel(), lowest, np.inf)
    return move.warnings, np.abs(best[-2:] - [move.estimates["p"], move.estimates["q"]]).max()


def test_seeded_estimates_are_local_optima_or_warn():
    results = [judge(seed) for seed in range(40)]
    assert max(error for warned, error in results if not warned) < 1e-3
    assert sum(bool(warned) for warned, _ in results) <= 2
