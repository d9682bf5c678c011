"""Writes models/controllers/alstom-pi.yaml and alstom-scheduled.yaml.

python -m training.build_alstom_baselines           # from the tunings below
python -m training.build_alstom_baselines --tune    # search for them again, and print them
python -m training.build_alstom_baselines --paper   # score the published PI gains, and write nothing
"""

import argparse
from functools import partial

import numpy as np

from mpc_service import Spec
from mpc_service.plants.alstom import published
from mpc_service.spec.catalogue import write_entry
from training import alstom_tuning as tuning
from training.alstom_tuning import Document, Tuning
from training.build_alstom_specs import MARGIN, PRESSURE_TESTS, RIG, WEIGHTS

PAIRS = {"CVGAS": "WAIR", "MASS": "WCOL", "PGAS": "WSTM", "TGAS": "WCHR"}
# The benchmark's own, in SI units, as recovered second-hand from published traces.
PUBLISHED_GAINS = {
    "CVGAS_kp": -1.226e-4,
    "CVGAS_ki": -8.04e-5,
    "MASS_kp": 0.1451,
    "PGAS_kp": 2.019e-4,
    "PGAS_ki": 2.646e-5,
    "TGAS_kp": 1.701,
    "TGAS_ki": 9.48e-3,
}
GAINS: Tuning = {
    "CVGAS_kp": -7.46e-05,
    "CVGAS_ki": -0.000158,
    "MASS_kp": 0.0115,
    "PGAS_kp": 8.12e-05,
    "PGAS_ki": 8.4e-07,
    "TGAS_kp": 4.34,
    "TGAS_ki": 0.0265,
}

LINEAR_WEIGHTS = dict(zip((*published.OUTPUTS, *published.INPUTS), WEIGHTS, strict=True))
LOCAL_WEIGHTS: dict[int, Tuning] = {
    0: LINEAR_WEIGHTS,
    50: {
        "CVGAS": 3.99,
        "MASS": 46900.0,
        "PGAS": 5.96,
        "TGAS": 3.73,
        "WCHR": 0.832,
        "WAIR": 0.0247,
        "WCOL": 7.13,
        "WSTM": 0.0478,
    },
    100: {
        "CVGAS": 17.6,
        "MASS": 38500.0,
        "PGAS": 2.75,
        "TGAS": 0.139,
        "WCHR": 0.0575,
        "WAIR": 0.000128,
        "WCOL": 0.155,
        "WSTM": 0.0582,
    },
}


def pi_document(gains: Tuning) -> Document:
    """The benchmark's four loops."""
    loops = [
        {"output": output, "input": moved, "kp": gains[f"{output}_kp"], "ki": gains.get(f"{output}_ki", 0)}
        for output, moved in PAIRS.items()
    ]
    return {
        "name": "alstom-pi",
        "description": "The ALSTOM benchmark's multi-loop PI, with gains tuned for this project's reconstruction.",
        **tuning.signals(100),
        "controller": {"kind": "pid", "loops": loops},
    }


def pi_cost(gains: Tuning) -> float:
    """As for alstom-linear: the log of the geometric mean of the IAEs, plus penalties on peaks."""
    tests = [test for load in published.LOADS for test in tuning.short_tests(load)]
    peaks, errors = tuning.trial(Spec.from_dict(pi_document(gains)), [*tests, tuning.SHORT_RAMP])
    prices = [20 if test.start["load"] else 1 for test in (*tests, tuning.SHORT_RAMP)]
    return float(np.log(errors[:-1]).mean() + np.log(np.maximum(peaks.max(axis=1) / MARGIN, 1)) @ prices)


def local_design(load: int, weights: Tuning) -> Document:
    """The structure of alstom-linear, with the linear model at `load`."""
    A, B, C, _ = tuning.local_model(load)
    document = tuning.signals(load)
    for each in document["inputs"]:
        each |= {"move_weight": 0, "target_weight": weights[each["name"]]}
    for each in document["outputs"]:
        each["weight"] = weights[each["name"]]
    return document | {
        "model": tuning.state_space(A, B[:, : len(published.INPUTS)], C),
        "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 7},
        "estimator": {"kind": "output_bias"},
    }


def local_cost(load: int, weights: Tuning) -> float:
    """The mean IAE ratio to alstom-linear, plus penalties on peaks."""
    tests = [*tuning.short_tests(load), tuning.SHORT_RAMP]
    peaks, errors = tuning.trial(Spec.from_dict(local_design(load, weights)), tests)
    return float((errors[:-1] / tuning.linear_errors(load)).mean() + 20 * tuning.excess(peaks).sum())


def scheduled_document() -> Document:
    """alstom-linear at low load, and the same structure with its own model and weights at half and full load."""
    return {
        "name": "alstom-scheduled",
        "description": "Three linear MPCs scheduled on the load, as Hao, Liu and Tan advise, "
        "for this project's reconstruction of the gasifier.",
    } | tuning.scheduled({load: local_design(load, each) for load, each in LOCAL_WEIGHTS.items()})


def main() -> None:
    """Do what the module's docstring says."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--tune", action="store_true")
    choice.add_argument("--paper", action="store_true")
    options = parser.parse_args()
    if options.paper:
        tests = [RIG.scenarios[name] for name in PRESSURE_TESTS]
        peaks, _ = tuning.trial(Spec.from_dict(pi_document(PUBLISHED_GAINS)), tests)
        print(f"{(peaks <= 1).sum()} of {peaks.size} in band; the worst peak is {peaks.max():.2f} bands")
    elif options.tune:
        print("GAINS", tuning.search(pi_cost, PUBLISHED_GAINS, 300), flush=True)
        for load in (50, 100):
            print(load, tuning.search(partial(local_cost, load), LINEAR_WEIGHTS, 250), flush=True)
    else:
        for document in (pi_document(GAINS), scheduled_document()):
            write_entry(document, __file__)


if __name__ == "__main__":
    main()
