"""Writes models/controllers/fractionator.yaml from the nominal model of Prett and Morari."""

from mpc_service.plants.fractionator import DISTURBANCES, GOALS, document
from mpc_service.spec.catalogue import write_entry

if __name__ == "__main__":
    spec = document(outputs=tuple(GOALS))
    for each in spec["inputs"]:
        each["move_weight"] = 2
    spec["inputs"][-1]["price"] = 1
    spec["controller"] = {"kind": "mpc", "prediction_horizon": 40, "control_horizon": 5, "approach_time": 4000}
    # The bottoms temperature shows a duty's step long before the analysers do, if the filter is told to suspect one.
    # Believed at once, it would leave the loop unstable with one more sample of dead time.
    estimator = {
        "kind": "kalman",
        "disturbance_sizes": dict.fromkeys([*DISTURBANCES, *GOALS], 0.004),
        "sensor_noise": dict.fromkeys(GOALS, 0.002) | {"bottoms_temperature": 0.01},
    }
    description = "Holds both end points of the heavy-oil fractionator with the least bottoms duty."
    model = spec.pop("model")
    head = {"name": spec["name"], "description": description}
    write_entry(head | spec | {"estimator": estimator, "model": model}, __file__)
