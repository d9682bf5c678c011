"""Writes models/controllers/alstom-wiener-tuned.yaml and its linear twin, alstom-linear-tuned.yaml.

python -m training.build_alstom_wiener_tuned            # build both from the tunings below, with the shipped network
python -m training.build_alstom_wiener_tuned --train    # the same with a network that is trained afresh
python -m training.build_alstom_wiener_tuned --tune     # search on from the tunings below, and print what is found
"""

import argparse
from functools import cache, partial

import numpy as np
from scipy.linalg import block_diag, expm

from mpc_service import Spec, load_spec, review
from mpc_service.dynamics.system import Array
from mpc_service.papers.alstom import NOISE
from mpc_service.papers.alstom_robustness import noisy_sine
from mpc_service.plants.alstom import published
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.catalogue import write_entry
from training import alstom_tuning as tuning
from training import alstom_wiener_model as models
from training.alstom_tuning import Document, Tuning
from training.alstom_wiener_model import Model
from training.build_alstom_specs import rounded

BAND = 0.9  # of the benchmark's; the rest is for the model's error and for peaks between samples
TRIALS = 300

# What the searches found for the Wiener controller and for its twin. Weights are relative to that of PGAS. A size is
# the Kalman filter's, and a noise a factor on what it assumes of a sensor.
FOUND = {
    "CVGAS": (30.9, 0.6),
    "MASS": (3320, 8270),
    "TGAS": (0.105, 0.186),
    "PGAS_limit": (1.81, 23.9),
    "WCHR_move": (0.0771, 0.267),
    "WAIR_move": (0.0557, 0.282),
    "WCOL_move": (0.0794, 0.111),
    "WSTM_move": (0.194, 0.25),
    "level_size": (5130, 2120),
    "swing_size": (27100, 3870),
    "swing_damping": (3.44, 0.349),
    "swing_period": (158, 236),
    "quality_size": (0.107, 0.396),
    "MASS_size": (0.874, 0.911),
    "TGAS_size": (0.236, 0.025),
    "CVGAS_noise": (4.67, 0.303),
    "TGAS_noise": (2.62, 0.338),
}
WIENER, TWIN = (dict(zip(FOUND, column, strict=True)) for column in zip(*FOUND.values(), strict=True))
# (load, period) of the noisy sines that the search sees. The results are for other loads and other periods.
SINES = ((0, 14), (100, 15), (50, 20), (0, 38), (100, 42), (50, 62), (0, 85), (100, 110))


def with_swing(model: Document, period: float, damping: float) -> Document:
    """The model with two more states, which a kick sets swinging and which add to PSINK. No network reads them."""
    if model["kind"] == "wiener":
        network = model["network"]
        first, *others = network["layers"]
        first = first | {"weights": [[*row, 0, 0] for row in first["weights"]]}
        padded = {"layers": [first, *others]} | {key: [*network[key], 0, 0] for key in ("input_min", "input_max")}
        return model | {"linear": with_swing(model["linear"], period, damping), "network": network | padded}
    A, B, C = (np.array(model[name]) for name in "ABC")
    order, rate = len(A), 2 * np.pi / period
    A = block_diag(A, expm(np.array([[-2 * damping * rate, -rate], [rate, 0]])))
    A[:order, order] = B[:, len(published.INPUTS)]
    matrices = {"A": A, "B": block_diag(B, np.eye(2, 1)), "C": np.pad(C, ((0, 0), (0, 2)))}
    return {"kind": "state_space", "time": "discrete"} | {name: each.tolist() for name, each in matrices.items()}


def shipped_model() -> Model:
    """The trained Wiener model in the catalogue, without its swing."""
    model = load_spec("alstom-wiener-tuned").model_dump(mode="json", exclude_defaults=True)["model"]
    linear, network = model["linear"], model["network"]
    A, B, C = (np.array(linear[key]) for key in "ABC")
    linear |= {"A": A[:-2, :-2].tolist(), "B": B[:-2, :-1].tolist(), "C": C[:, :-2].tolist()}
    network["layers"][0]["weights"] = [row[:-2] for row in network["layers"][0]["weights"]]
    network |= {key: network[key][:-2] for key in ("input_min", "input_max")}
    return Model(model, models.DESIGN_LOAD)


def design(model: Model, values: Tuning) -> Document:
    """One design for every load, with soft bands and a Kalman filter."""
    document = models.signals(model.load)
    for each in document["inputs"]:
        each["move_weight"] = values[f"{each['name']}_move"]
    for each in document["outputs"]:
        each["band"], each["weight"] = BAND * each["scale"], values.get(each["name"], 1)
        each["limit_weight"] = values.get(f"{each['name']}_limit", 1000)
    level, quality = document["disturbances"]
    return document | {
        "disturbances": [level | {"name": "PSINK_level"}, quality, {"name": "PSINK_kick", "unit": "Pa", "scale": 1e4}],
        "model": with_swing(model.document, values["swing_period"], values["swing_damping"]),
        "controller": {"kind": "mpc", "prediction_horizon": models.HORIZON, "control_horizon": 10},
        "estimator": {
            "kind": "kalman",
            "disturbance_models": dict.fromkeys(("PSINK_level", "coal_quality", "MASS", "TGAS"), "step")
            | {"PSINK_kick": "white"},
            "disturbance_sizes": {
                "PSINK_level": values["level_size"],
                "PSINK_kick": values["swing_size"],
                "coal_quality": values["quality_size"],
                "MASS": values["MASS_size"],
                "TGAS": values["TGAS_size"],
            },
            "sensor_noise": {name: rounded(size * values.get(f"{name}_noise", 1), 3) for name, size in NOISE.items()},
        },
    }


@cache
def _search_tests() -> tuple[list[Scenario], list[Scenario], Array, Array]:
    """Five of the benchmark's tests, some cut short; the noisy sines; and the errors of alstom-linear in each."""
    cases = ((0, 0, 270), (100, 0, 270), (0, 1, 150), (50, 0, 40), (50, 1, 75))
    tests = [tuning.short_tests(load)[shape].replace(duration=duration) for load, shape, duration in cases]
    sines = [noisy_sine(load, period, onset=1, duration=max(60, 1.3 * period)) for load, period in SINES]
    in_tests, in_sines = (tuning.trial(load_spec("alstom-linear"), each)[1] for each in (tests, sines))
    return tests, sines, in_tests, in_sines


def cost(model: Model, values: Tuning) -> float:
    """The IAE over alstom-linear's in steps and noisy sines, with penalties on peaks and on thin margins."""
    spec, (tests, sines, in_tests, in_sines) = Spec.from_dict(design(model, values)), _search_tests()
    if not (found := review(spec)).margins:
        return 1e3
    thin = 0.1 * any(each.check == "margins" for each in found.findings) + sum(
        max(1.1 - each.delay, 0) + max(each.gain[0] - 0.7, 0) + max(1.4 - each.gain[1], 0)
        for each in found.margins.values()
    )
    peaks, errors = tuning.trial(spec, tests)
    ratios = np.r_[(tuning.trial(spec, sines)[1] / in_sines).mean(axis=1), (errors / in_tests)[:2].mean(axis=1)]
    prices = [[20, 20, 20 if test.start["load"] else 0.5, 20] for test in tests]
    excess = (prices * tuning.excess(peaks)).sum() + 2 * tuning.excess(tuning.trial(spec, [tuning.SHORT_RAMP])[0]).sum()
    return float(ratios.mean() + (ratios - 0.8).clip(0).sum() + excess + 5 * thin)


def wiener_document(model: Model) -> Document:
    """The whole spec."""
    return {
        "name": "alstom-wiener-tuned",
        "description": "One Wiener MPC for every load, with soft bands and a Kalman estimate of the sink pressure and "
        "the coal quality, trained on this project's reconstruction of the gasifier.",
    } | design(model, WIENER)


def twin_document() -> Document:
    """The whole spec. Its model is the one from no load, because the trained linear model keeps fewer bands."""
    return {
        "name": "alstom-linear-tuned",
        "description": "The linear twin of alstom-wiener-tuned: the same horizons, soft bands, estimator and search, "
        "on the linear model at 0% load of this project's reconstruction of the gasifier.",
    } | design(models.no_load_model(), TWIN)


def main() -> None:
    """Do what the module's docstring says."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--tune", action="store_true")
    choice.add_argument("--train", action="store_true")
    options = parser.parse_args()
    if options.tune:
        for name, model, start in (("WIENER", shipped_model(), WIENER), ("TWIN", models.no_load_model(), TWIN)):
            print(name, tuning.search(partial(cost, model), start, TRIALS, spread=0.15), flush=True)
    else:
        for document in (
            wiener_document(models.wiener_model(0) if options.train else shipped_model()),
            twin_document(),
        ):
            write_entry(document, __file__)


if __name__ == "__main__":
    main()
