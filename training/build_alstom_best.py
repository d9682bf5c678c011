"""Writes models/controllers/alstom-best.yaml: scheduled MPC with soft bands and a Kalman estimate of the disturbances.

python -m training.build_alstom_best              # from the tunings below
python -m training.build_alstom_best --tune 50    # search for one load's tuning again, and print it
"""

import argparse

import numpy as np
from scipy.linalg import block_diag

from mpc_service import Controller, Spec
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.papers.alstom import MISMATCH, NOISE
from mpc_service.plants.alstom import published
from mpc_service.plants.alstom.parameters import perturbed
from mpc_service.spec.catalogue import write_entry
from training import alstom_tuning as tuning
from training.alstom_tuning import Document, Tuning
from training.build_alstom_specs import shares

BAND = 0.95  # of the benchmark's; the rest is for the model's error and for peaks between samples
SWING_PERIOD = 25  # s, as in the sine tests

# Where the search starts, and what it found at 0%, 50% and 100% load. Weights are relative to that of PGAS, and the
# sizes are the Kalman filter's. PGAS_limit at 100% is set apart from the search, none of whose runs reaches that band.
VALUES = {
    "CVGAS": (1, 1.31, 2.76, 27.6),
    "MASS": (5000, 5120, 3500, 6490),
    "TGAS": (0.5, 0.59, 0.437, 0.4),
    "PGAS_limit": (30, 68.9, 695, 1000),
    "WCHR_move": (0.03, 0.00657, 0.063, 0.382),
    "WAIR_move": (0.03, 0.0395, 0.00129, 0.132),
    "WCOL_move": (0.03, 0.0721, 0.365, 0.00223),
    "WSTM_move": (0.03, 0.32, 0.153, 0.205),
    "WCHR_target": (0.001, 0.000919, 0.0298, 0.000148),
    "flow_target": (0.0005, 0.000145, 0.00218, 0.0139),
    "level_size": (2000, 582, 275, 2460),
    "swing_size": (700, 2660, 370, 1880),
    "swing_damping": (0.02, 0.143, 0.0305, 0.00759),
    "MASS_size": (3, 0.567, 0.104, 0.095),
    "TGAS_size": (0.02, 0.0149, 0.0898, 0.273),
}
START, *_FOUND = (dict(zip(VALUES, column, strict=True)) for column in zip(*VALUES.values(), strict=True))
TUNINGS: dict[int, Tuning] = dict(zip(published.LOADS, _FOUND, strict=True))


def design(load: int, values: Tuning) -> Document:
    """MPC on the linear model at `load`, where PSINK is a level that jumps plus a swing that rings on."""
    A, B, C, _ = tuning.local_model(load)
    order, rate = len(A), 2 * np.pi / SWING_PERIOD
    A = block_diag(A, np.array([[-2 * values["swing_damping"] * rate, -rate], [rate, 0]]))
    A[:order, order] = B[:, len(published.INPUTS)]
    document = tuning.signals(load)
    for each in document["inputs"]:
        each["move_weight"] = values[f"{each['name']}_move"]
        each["target_weight"] = values["WCHR_target" if each["name"] == "WCHR" else "flow_target"]
    for each in document["outputs"]:
        # Where the bands cannot all be kept, PGAS alone gives way.
        each["band"], each["weight"] = BAND * each["scale"], values.get(each["name"], 1)
        each["limit_weight"] = values.get(f"{each['name']}_limit", 1000)
    return document | {
        "disturbances": [
            {"name": "PSINK_level", "unit": "Pa", "nominal": tuning.steady(load)["PSINK"], "scale": 1e4},
            {"name": "coal_quality", "unit": "%"},
            {"name": "PSINK_kick", "unit": "Pa/s", "scale": 1e4},
        ],
        "model": tuning.state_space(A, block_diag(B, np.eye(2, 1)), np.pad(C, ((0, 0), (0, 2)))),
        "controller": {"kind": "mpc", "prediction_horizon": 18, "control_horizon": 10},
        "estimator": {
            "kind": "kalman",
            "disturbance_models": dict.fromkeys(("PSINK_level", "coal_quality", "MASS", "TGAS"), "step")
            | {"PSINK_kick": "white"},
            "disturbance_sizes": {
                "PSINK_level": values["level_size"],
                "PSINK_kick": values["swing_size"],
                "coal_quality": 0.2,
                "MASS": values["MASS_size"],
                "TGAS": values["TGAS_size"],
            },
            "sensor_noise": NOISE,
        },
    }


def cost(load: int, values: Tuning) -> float:
    """The mean IAE ratio to alstom-linear, plus penalties on peaks and on restless inputs."""
    spec, tests = Spec.from_dict(design(load, values)), tuning.short_tests(load)
    peaks, errors = tuning.trial(spec, tests)
    prices = np.array([20, 20, 20 if load else 6, 20])
    # With noise: on two plants that the benchmark does not use, and where this design hands over.
    step, sine = (test.replace(duration=80, noise=NOISE) for test in tests)
    starts = [step.start | perturbed(MISMATCH, seed) for seed in (101, 102)]
    rough = [step.replace(start=starts[0]), sine.replace(start=starts[1])]
    rough.append(sine.replace(start={"load": tuning.SWITCHES[load == 100]}))
    traces = [run(tuning.QUICK_RIG, each, Controller(spec)) for each in rough]
    rough_peaks = shares([score(each) for each in traces])[0]
    rates = published.INPUT_RATES
    unrest = np.mean([np.abs(np.diff(traces[0].sampled(name)[30:])).mean() / rate for name, rate in rates.items()])
    penalties = (prices * tuning.excess(peaks)).sum() + tuning.excess(rough_peaks).sum() / 2 + unrest / 2
    return float((errors / tuning.linear_errors(load)).mean() + penalties)


def best_document() -> Document:
    """The whole spec."""
    return {
        "name": "alstom-best",
        "description": "MPC scheduled on the load, with soft bands and a Kalman estimate of the sink pressure "
        "and the coal quality, for this project's reconstruction of the gasifier. It measures neither.",
    } | tuning.scheduled({load: design(load, values) for load, values in TUNINGS.items()})


def main() -> None:
    """Do what the module's docstring says."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tune", type=int, choices=published.LOADS)
    load = parser.parse_args().tune
    if load is None:
        write_entry(best_document(), __file__)
    else:
        print(tuning.search(lambda values: cost(load, values), START, 500))


if __name__ == "__main__":
    main()
