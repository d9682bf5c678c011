"""Could any controller keep the gasifier in its bands? Asks an optimiser that knows everything.

    python benchmarks/alstom_optimal_control.py step-0 sine-0
    python benchmarks/alstom_optimal_control.py step-0 sine-0 --only PGAS --duration 130

It knows the plant's equations, its state and the whole future of the disturbance, and chooses one move per
second, within the input and rate limits, to minimise the largest error in bands. The moves are then
replayed on the simulator. A replayed peak under 1 proves that the bands can be kept. A peak over 1 is
strong evidence that they cannot, but no proof, because IPOPT finds a local optimum.
"""

import argparse

import casadi as ca
import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.experiments.rigs import load_rig
from mpc_service.plants.alstom import alstom_plant, equilibrium, published
from mpc_service.plants.profiles import evaluate
from mpc_service.plants.scenario import Scenario, load_scenario

BANDS = np.array(list(published.OUTPUT_BANDS.values()))
LOWER, UPPER = np.array(list(published.INPUT_LIMITS.values())).T
RATES = np.array(list(published.INPUT_RATES.values()))
SUBSTEPS = 5  # as in `mpc-service simulate`
NODES = ca.collocation_points(3, "radau")


def disturbances(scenario: Scenario, start: dict[str, float], times: Array) -> dict[str, Array]:
    """Every disturbance at `times`."""
    names = ("PSINK", "coal_quality", "load")
    return {name: evaluate(scenario.disturbances.get(name, ()), start[name], times) for name in names}


def best_moves(scenario: Scenario, first_move: int, only: str | None = None) -> tuple[float, Array]:
    """The least peak error in bands and its moves, by collocation. Inputs hold until `first_move`.

    With `only`, the peak is that output's, and the others must keep their bands.
    """
    equations, point = equilibrium(scenario.start["load"])
    samples, states, start = int(scenario.duration), len(point.states), dict(point.values)
    steady_inputs = np.array([start[name] for name in published.INPUTS])
    setpoints = equations.function(point.states, [], equations.vector(start))[2]

    # One sample's collocation equations and errors, with states relative to their steady values.
    x, nodes = ca.SX.sym("x", states), ca.SX.sym("nodes", states, len(NODES))
    u, d = ca.SX.sym("u", len(steady_inputs)), ca.SX.sym("d", 3, len(NODES))
    slopes = ca.horzcat(x, nodes) @ ca.collocation_coeff(NODES)[0]
    rates, _, outputs = equations.function(nodes * ca.repmat(point.states, 1, len(NODES)), [], _drive(u, d))
    sample = ca.Function(
        "sample",
        [x, nodes, u, d],
        [slopes - ca.diag(1 / point.states) @ rates, ca.diag(1 / BANDS) @ (outputs - setpoints)],
    )

    problem = ca.Opti()
    free = samples - first_move
    peak, planned = problem.variable(), problem.variable(len(steady_inputs), free)
    moves = ca.horzcat(np.tile(steady_inputs[:, None], first_move + 1), planned)[:, 1:]
    path = problem.variable(states, samples * len(NODES))
    beginnings = ca.horzcat(ca.DM.ones(states), path[:, len(NODES) - 1 : -1 : len(NODES)])
    times = (np.arange(samples)[:, None] + NODES).ravel() - 1e-6  # a sample ends before the next one's step
    future = np.array(list(disturbances(scenario, start, times).values()))
    residuals, errors = sample.map(samples)(beginnings, path, moves, future)
    changes = ca.vec(planned - ca.horzcat(steady_inputs, planned[:, :-1]))
    allowed = ca.repmat(
        ca.vertcat(*(peak if only in (None, name) else 1 for name in published.OUTPUTS)), errors.shape[1]
    )
    problem.subject_to([ca.vec(residuals) == 0, ca.vec(errors) <= allowed, ca.vec(errors) >= -allowed])
    problem.subject_to(problem.bounded(np.tile(LOWER, free), ca.vec(planned), np.tile(UPPER, free)))
    problem.subject_to(problem.bounded(np.tile(-RATES, free), changes, np.tile(RATES, free)))
    # The small second term picks the calmest of the many plans that have the same peak.
    problem.minimize(samples * peak + 1e-2 * ca.sumsqr(changes))
    problem.set_initial(path, 1)
    problem.set_initial(planned, np.tile(steady_inputs[:, None], free))
    problem.set_initial(peak, 3)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-5, "max_iter": 500, "mumps_pivot_order": 6}
    problem.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, options)
    solution = problem.solve()
    return float(solution.value(peak)), np.clip(solution.value(moves).T, LOWER, UPPER)


def _drive(u: ca.SX, d: ca.SX) -> ca.SX:
    return ca.vertcat(ca.repmat(u, 1, d.shape[1]), d)


def replay(scenario: Scenario, moves: Array) -> Array:
    """Each output's peak error in bands when the simulator is given `moves`."""
    plant = alstom_plant(scenario.start["load"])
    start = plant.read()
    # Mid-interval values follow the optimiser's smooth sine without a lag.
    future = disturbances(scenario, start, (np.arange(len(moves) * SUBSTEPS) + 0.5) / SUBSTEPS)
    errors = []
    for point, move in enumerate(np.repeat(moves, SUBSTEPS, axis=0)):
        plant.write(
            dict(zip(published.INPUTS, move, strict=True)) | {name: each[point] for name, each in future.items()}
        )
        plant.advance(1 / SUBSTEPS)
        now = plant.read()
        errors.append([now[name] - start[name] for name in published.OUTPUTS])
    return np.array(np.abs(errors).max(axis=0) / BANDS)


def main() -> None:
    """Solve each scenario twice: moving from the start, and only once the disturbance has shown."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="+", help="step or sine scenarios of the plant alstom")
    parser.add_argument("--only", choices=published.OUTPUTS, help="the one output that may leave its band")
    parser.add_argument("--duration", type=int, help="seconds; a shorter run gives a lower bound sooner")
    options = parser.parse_args()
    for name in options.scenarios:
        scenario = load_scenario(name, load_rig("alstom").scenarios)
        scenario = scenario.replace(duration=options.duration or scenario.duration)
        seen = int(min(change.at for profile in scenario.disturbances.values() for change in profile)) + 1
        for first_move in (0, seen):
            peak, moves = best_moves(scenario, first_move, options.only)
            replayed = zip(published.OUTPUTS, replay(scenario, moves), strict=True)
            shown = ", ".join(f"{output} {share:.3f}" for output, share in replayed)
            print(f"{name}, first move at {first_move} s: peak {peak:.3f} bands; replayed: {shown}", flush=True)


if __name__ == "__main__":
    main()
