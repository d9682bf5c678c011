"""Writes models/controllers/alstom-linear.yaml: Al Seyab and Cao's linear MPC for our gasifier.

python -m training.build_alstom_specs            # from the weights below
python -m training.build_alstom_specs --tune     # search for them again, and print them
python -m training.build_alstom_specs --paper    # score the paper's own weights, and write nothing
"""

import argparse
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.optimize import minimize

from mpc_service import Controller, Spec
from mpc_service.dynamics.system import Array
from mpc_service.experiments.rigs import load_rig
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import Scores, score
from mpc_service.plants.alstom import linear_model, operating_point, published
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.catalogue import write_entry

# Equations 14 and 15 of the paper, which names no units. They must be SI: then weight times band squared
# spans a factor of 100, as befits weights that began from the bands; in kJ/kg and bar it spans 1e9.
PAPER_Q = (0.15, 100, 2.1, 2e6)
PAPER_R = (1e5, 5e3, 5e3, 1e4)

# The outputs' weights per band squared, then the inputs' per (kg/s) squared, as `--tune` prints them.
WEIGHTS = (1.0, 9630.0, 14.0, 3.85, 1.46, 0.00272, 4.87, 0.0253)
# Where the search begins. The cost has several local minima; this region, with WCHR and WCOL near their
# targets, came from a coarse global search. Their slow rate limits make them lag in the sine tests.
START = (1, 4000, 12, 4.5, 2.5, 0.005, 7, 0.02)

PRESSURE_TESTS = [f"{shape}-{load}" for shape in ("step", "sine") for load in (100, 50, 0)]
MARGIN = 0.97  # of a band; the search keeps peaks below it where it can
RIG = load_rig("alstom")


def paper_weights() -> Array:
    """The paper's Q and R in the units of WEIGHTS. A common factor changes no move."""
    bands = np.array(list(published.OUTPUT_BANDS.values()))
    weights = np.concatenate([PAPER_Q * bands**2, PAPER_R])
    return np.array(weights / weights[0])


@cache
def design_point() -> tuple[dict[str, float], dict[str, object]]:
    """The steady signals and the linear model at 0% load, where the paper designs its controller."""
    A, B, C, D = linear_model(0)
    inputs = len(published.INPUTS)
    matrices = {"A": A, "B": B[:, :inputs], "C": C, "D": D[:, :inputs]}
    rows = {name: [[rounded(x, 10) for x in row] for row in each] for name, each in matrices.items() if each.any()}
    nominal = {name: rounded(value, 10) for name, value in operating_point(0).items()}
    return nominal, {"kind": "state_space", "time": "continuous", **rows}


def linear_document(weights: Sequence[float] | Array) -> dict[str, object]:
    """The paper's structure: output bias, P = 20, M = 7, input targets, no move weights, no output limits."""
    nominal, model = design_point()
    return {
        "name": "alstom-linear",
        "description": "Al Seyab and Cao's linear MPC, designed at 0% load and used at every load, "
        "with weights tuned for this project's reconstruction of the gasifier.",
        "sample_time": published.SAMPLE_TIME,
        "inputs": [
            each.model_dump(include={"name", "unit", "min", "max", "max_rate"})
            | {"nominal": nominal[each.name], "move_weight": 0, "target_weight": float(weight)}
            for each, weight in zip(RIG.inputs, weights[4:], strict=True)
        ],
        "outputs": [
            each.model_dump(include={"name", "unit", "scale"})
            | {"nominal": nominal[each.name], "weight": float(weight)}
            for each, weight in zip(RIG.outputs, weights[:4], strict=True)
        ],
        "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 7},
        "estimator": {"kind": "output_bias"},
        "model": model,
    }


def results(weights: Sequence[float] | Array, scenarios: Sequence[str | Scenario]) -> list[Scores]:
    """The scores of one tuning."""
    spec = Spec.from_dict(linear_document(weights))
    return [score(run(RIG, name, Controller(spec))) for name in scenarios]


def shares(runs: Sequence[Scores]) -> tuple[Array, Array]:
    """Peak and mean absolute errors in bands; a row for each run and a column for each output."""
    bands = np.array(list(published.OUTPUT_BANDS.values()))
    peaks = [[each.peak_error for each in run.outputs.values()] for run in runs]
    means = [[each.iae / run.duration for each in run.outputs.values()] for run in runs]
    return peaks / bands, means / bands


def cost(logs: Array) -> float:
    """The log of the geometric mean of the 24 IAEs, plus penalties on peaks near or past their bands."""
    ramp = RIG.scenarios["load-ramp"].replace(duration=2000)
    peaks, means = shares(results(_weights(logs), [*PRESSURE_TESTS, ramp]))
    # No controller holds the bands at 0% load (benchmarks/alstom_optimal_control.py), so there they weigh less.
    prices = np.array([1 if name.endswith("-0") else 20 for name in (*PRESSURE_TESTS, ramp.name)])
    return float(np.log(means[:-1]).mean() + prices @ np.log(np.maximum(peaks.max(axis=1) / MARGIN, 1)))


def tune() -> Array:
    """Nelder-Mead on the logarithms of seven weights, from START."""
    start = np.log10(START[1:])
    options = {"initial_simplex": np.vstack([start, start - 0.25 * np.eye(len(start))]), "maxfev": 170}
    found = minimize(cost, start, method="Nelder-Mead", options=options)  # type: ignore[call-overload]
    return np.array([rounded(weight, 3) for weight in _weights(found.x)])


def _weights(logs: Array) -> Array:
    return np.array([1, *10**logs])


def show(weights: Sequence[float] | Array, scenarios: Sequence[str]) -> None:
    """Print each output's peak error and IAE, in SI units."""
    for each in results(weights, scenarios):
        errors = (f"{name} {output.peak_error:.4g} / {output.iae:.4g}" for name, output in each.outputs.items())
        verdict = f"{'in band' if each.in_band else 'OUT OF BAND'}, {each.violations} limits broken"
        print(f"{each.scenario:18}{', '.join(errors)}: {verdict}")


def main() -> None:
    """Do what the module's docstring says."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--tune", action="store_true")
    choice.add_argument("--paper", action="store_true")
    options = parser.parse_args()
    if options.paper:
        show(paper_weights(), PRESSURE_TESTS)
    elif options.tune:
        weights = tune()
        print(f"WEIGHTS = {tuple(weights.tolist())}")
        show(weights, PRESSURE_TESTS)
    else:
        write_entry(linear_document(WEIGHTS), __file__)
        show(WEIGHTS, list(RIG.scenarios))


def rounded(value: float, digits: int) -> float:
    """A value to so many significant digits."""
    return float(f"{value:.{digits}g}")


if __name__ == "__main__":
    main()
