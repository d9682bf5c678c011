"""Trains alstom-linear with a network for PGAS on random pulses, as Al Seyab and Cao did.

models/controllers/alstom-wiener.yaml is what this script wrote in version 0.1.0, whose loss was not the error over
the horizon. It is kept as it is, so the script writes nothing.

python -m training.train_alstom_wiener            # test errors of the shipped network, and of two that it trains
python -m training.train_alstom_wiener --seeds    # closed-loop results for five seeds
python -m training.train_alstom_wiener --why      # the same with an exact model of PGAS, and with the paper's weights
"""

import argparse
from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from mpc_service import Controller, Spec, load_spec, train_network
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import Scores, score
from mpc_service.papers.alstom import PRESSURE_TESTS, RIG, summary
from mpc_service.papers.alstom_open_loop import Run, crossing_run, prediction_errors, pulse_runs
from mpc_service.plants.alstom import published
from training import alstom_tuning as tuning
from training.build_alstom_specs import linear_document, paper_weights

TWO_LAYERS, ONE_LAYER = (10, 10), (18,)


@cache
def experiments(purpose: str) -> list[Run]:
    """The runs at all three loads."""
    return [each for load in published.LOADS for each in pulse_runs(load, purpose)]


def train(layers: tuple[int, ...], seed: int = 0) -> Spec:
    """alstom-linear with a network."""
    runs, validation = [*experiments("training"), crossing_run()], experiments("validation")
    return train_network("alstom-linear", runs, ["PGAS"], validation=validation, layers=layers, seed=seed)


def exact_pressure(load: float) -> Spec:
    """alstom-linear with the dynamics of PGAS at `load`: what a flawless model of PGAS would linearise to there."""
    (A0, B0, C0, _), (A, B, C, _) = tuning.local_model(0), tuning.local_model(load)
    pressure = np.array([[name == "PGAS"] for name in published.OUTPUTS])
    both = np.vstack([B0, B])[:, : len(published.INPUTS)]
    model = tuning.state_space(block_diag(A0, A), both, np.hstack([C0 * ~pressure, C * pressure]))
    return Spec.from_dict(load_spec("alstom-linear").to_dict() | {"model": model})


def pressure_tests(specs: Spec | Mapping[int, Spec]) -> dict[str, Scores]:
    """The six tests, with one spec or with one for each load."""
    by_load = dict.fromkeys(published.LOADS, specs) if isinstance(specs, Spec) else specs
    tests = [RIG.scenarios[name] for name in PRESSURE_TESTS]
    return {test.name: score(run(RIG, test, Controller(by_load[int(test.start["load"])]))) for test in tests}


def show(label: str, runs: dict[str, Scores], baseline: dict[str, Scores]) -> None:
    """Print the mean IAE ratio, over all outputs and for each."""
    result = summary(runs, baseline)
    ratios = (
        f"{name} {np.mean([runs[test].outputs[name].iae / baseline[test].outputs[name].iae for test in runs]):.2f}"
        for name in published.OUTPUTS
    )
    kept = f"{result['pairs_in_band']} of {result['pairs']} in band"
    print(f"{label}: mean IAE ratio {result['mean_iae_ratio']:.3f} ({', '.join(ratios)}), {kept}", flush=True)


def main() -> None:
    """Do what the module's docstring says."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--seeds", action="store_true")
    choice.add_argument("--why", action="store_true")
    options = parser.parse_args()
    if options.why:
        exact = {load: exact_pressure(load) for load in published.LOADS}
        show("exact PGAS", pressure_tests(exact), pressure_tests(load_spec("alstom-linear")))
        linear = linear_document(paper_weights())
        wiener = linear | {"model": load_spec("alstom-wiener").model}
        show("the paper's weights", pressure_tests(load_spec(wiener)), pressure_tests(load_spec(linear)))
    elif options.seeds:
        baseline = pressure_tests(load_spec("alstom-linear"))
        for seed in range(5):
            spec = train(TWO_LAYERS, seed)
            errors = [f"{prediction_errors(spec, pulse_runs(load, 'test'))['wiener']:.0f}" for load in published.LOADS]
            show(f"seed {seed}, test errors {' '.join(errors)} Pa", pressure_tests(spec), baseline)
    else:
        specs = {"shipped": load_spec("alstom-wiener"), "one layer": train(ONE_LAYER), "two layers": train(TWO_LAYERS)}
        for load in published.LOADS:
            tested = {label: prediction_errors(spec, pulse_runs(load, "test")) for label, spec in specs.items()}
            shown = ", ".join(f"{label} {each['wiener']:.0f}" for label, each in tested.items())
            print(f"RMS error of PGAS at {load}% load, Pa: linear {tested['shipped']['linear']:.0f}, {shown}")


if __name__ == "__main__":
    main()
