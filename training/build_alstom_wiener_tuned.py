"""Writes models/controllers/alstom-wiener-tuned.yaml and its linear twin, alstom-linear-tuned.yaml.

python -m training.build_alstom_wiener_tuned            # train, and build both from the tunings below
python -m training.build_alstom_wiener_tuned --tune     # search for the tunings again, and print them
python -m training.build_alstom_wiener_tuned --seeds    # results for three seeds and for the linear models
"""

import argparse
from functools import cache, partial

import numpy as np
from scipy.linalg import block_diag, expm

from mpc_service import Controller, Spec, load_spec
from mpc_service.dynamics.system import Array
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.papers.alstom import NOISE, PRESSURE_TESTS, RIG, summary
from mpc_service.plants.alstom import published
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.catalogue import write_entry
from training import alstom_tuning as tuning
from training import alstom_wiener_model as models
from training import build_alstom_best as best
from training.alstom_tuning import Document, Tuning
from training.alstom_wiener_model import Model
from training.build_alstom_specs import shares

BAND = 0.9  # of the benchmark's; the rest is for the model's error and for peaks between samples
TRIALS = 70

# Both searches start from the tuning of alstom-best at no load, and move only these values. Here is what they found
# for the Wiener controller, with training seed 0, and for its twin.
FOUND = {
    "CVGAS": (2.77, 0.928),
    "MASS": (13500, 10200),
    "TGAS": (0.499, 0.437),
    "WCHR_move": (0.0254, 0.00984),
    "WSTM_move": (0.184, 0.173),
    "level_size": (521, 680),
    "MASS_size": (5.44, 2.05),
}
START = {name: best.TUNINGS[0][name] for name in FOUND}
WIENER, TWIN = (dict(zip(FOUND, column, strict=True)) for column in zip(*FOUND.values(), strict=True))
# Both get these after the search. With seed 2 the search's tuning let CVGAS and TGAS out of band at no load.
SAFER = {"PGAS_limit": 25, "TGAS_size": 0.06, "WAIR_move": 0.1}


def with_swing(model: Document, damping: float) -> Document:
    """The model with two more states, which a kick sets swinging and which add to PSINK. No network reads them."""
    if model["kind"] == "wiener":
        network = model["network"]
        first, *others = network["layers"]
        first = first | {"weights": [[*row, 0, 0] for row in first["weights"]]}
        padded = {"layers": [first, *others]} | {key: [*network[key], 0, 0] for key in ("input_min", "input_max")}
        return model | {"linear": with_swing(model["linear"], damping), "network": network | padded}
    A, B, C = (np.array(model[name]) for name in "ABC")
    order, rate = len(A), 2 * np.pi / best.SWING_PERIOD
    A = block_diag(A, expm(np.array([[-2 * damping * rate, -rate], [rate, 0]])))
    A[:order, order] = B[:, len(published.INPUTS)]
    matrices = {"A": A, "B": block_diag(B, np.eye(2, 1)), "C": np.pad(C, ((0, 0), (0, 2)))}
    return {"kind": "state_space", "time": "discrete"} | {name: each.tolist() for name, each in matrices.items()}


def design(model: Model, searched: Tuning) -> Document:
    """One design for every load, with the soft bands and the Kalman filter of alstom-best."""
    document, values = models.signals(model.load), {**best.TUNINGS[0], **searched}
    for each in document["inputs"]:
        each["move_weight"] = values[f"{each['name']}_move"]
    for each in document["outputs"]:
        each["band"], each["weight"] = BAND * each["scale"], values.get(each["name"], 1)
        each["limit_weight"] = values.get(f"{each['name']}_limit", 1000)
    level, quality = document["disturbances"]
    return document | {
        "disturbances": [level | {"name": "PSINK_level"}, quality, {"name": "PSINK_kick", "unit": "Pa", "scale": 1e4}],
        "model": with_swing(model.document, values["swing_damping"]),
        "controller": {"kind": "mpc", "prediction_horizon": models.HORIZON, "control_horizon": 10},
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


@cache
def _search_tests() -> tuple[list[Scenario], Array]:
    """Four of the six tests, cut shorter still, and the errors of alstom-linear in them."""
    cases = ((0, 0, 100), (0, 1, 150), (50, 1, 75), (100, 0, 120))
    tests = [tuning.short_tests(load)[shape].replace(duration=duration) for load, shape, duration in cases]
    return tests, tuning.trial(load_spec("alstom-linear"), tests)[1]


def cost(model: Model, searched: Tuning) -> float:
    """The mean IAE ratio to alstom-linear, plus penalties on peaks and on inputs that noise makes restless."""
    spec, (tests, linear_errors) = Spec.from_dict(design(model, searched)), _search_tests()
    peaks, errors = tuning.trial(spec, tests)
    prices = [[20, 20, 20 if test.start["load"] else 1, 20] for test in tests]
    noisy = run(tuning.QUICK_RIG, {"duration": 40, "start": {"load": 100}, "noise": NOISE}, Controller(spec))
    unrest = np.mean(
        [np.abs(np.diff(noisy.sampled(name))).mean() / rate for name, rate in published.INPUT_RATES.items()]
    )
    return float((errors / linear_errors).mean() + (prices * tuning.excess(peaks)).sum() + unrest / 2)


def wiener_document(model: Model) -> Document:
    """The whole spec."""
    return {
        "name": "alstom-wiener-tuned",
        "description": "One Wiener MPC for every load, with soft bands and a Kalman estimate of the sink pressure and "
        "the coal quality, trained on this project's reconstruction of the gasifier.",
    } | design(model, WIENER | SAFER)


def twin_document() -> Document:
    """The whole spec. Its model is the one from no load, because the trained linear model keeps fewer bands."""
    return {
        "name": "alstom-linear-tuned",
        "description": "The linear twin of alstom-wiener-tuned: the same horizons, soft bands, estimator and search, "
        "on the linear model at 0% load of this project's reconstruction of the gasifier.",
    } | design(models.no_load_model(), TWIN | SAFER)


def show(label: str, document: Document) -> None:
    """Print a controller's results in the benchmark's six tests and its load ramp."""
    spec = Spec.from_dict(document)
    runs = {test: score(run(RIG, test, Controller(spec))) for test in (*PRESSURE_TESTS, "load-ramp")}
    result = summary(runs, {test: score(run(RIG, test, Controller("alstom-linear"))) for test in PRESSURE_TESTS})
    print(
        f"{label}: {result['pairs_in_band']} of {result['pairs']} in band, worst peak {result['worst_peak']:.2f}, "
        f"IAE ratio {result['mean_iae_ratio']:.3f}, load ramp's peak {shares([runs['load-ramp']])[0].max():.2f}",
        flush=True,
    )


def main() -> None:
    """Do what the module's docstring says."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--tune", action="store_true")
    choice.add_argument("--seeds", action="store_true")
    options = parser.parse_args()
    if options.tune:
        for name, model in (("WIENER", models.wiener_model(0)), ("TWIN", models.no_load_model())):
            print(name, tuning.search(partial(cost, model), START, TRIALS), flush=True)
    elif options.seeds:
        for seed in range(3):
            show(f"seed {seed}", wiener_document(models.wiener_model(seed)))
        show("the linear model at no load", twin_document())
        show("the trained linear model", design(models.trained_linear_model(), TWIN | SAFER))
    else:
        for document in (wiener_document(models.wiener_model(0)), twin_document()):
            write_entry(document, __file__)


if __name__ == "__main__":
    main()
