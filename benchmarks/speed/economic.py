"""Dynamic economics and robust MPC in closed loop beside do-mpc, with the same horizon, limits and plant."""

import time
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.speed.results import Results
from mpc_service import Controller, Spec, load_spec
from mpc_service.dynamics.system import Array

Law = Callable[[Array], float]


class Job(NamedTuple):
    """A spec with one input, whose first outputs are its states; and the same equations, written apart from it."""

    spec: Spec
    rates: Callable[[Any, Any, dict[str, Any]], list[Any]]
    cost: Callable[[Any, Any], Any]
    """Of the state after a move, and that move."""
    samples: int


def _spec(
    name: str, seconds: float, move: dict[str, Any], states: list[dict[str, Any]], cost: str, horizon: int
) -> Spec:
    names = [each["name"] for each in states]
    outputs = [
        {"weight": 0} | {key: each[key] for key in ("name", "nominal", "scale", "max") if key in each}
        for each in states
    ]
    own = [
        {key: value for key, value in each.items() if key != "max"}
        | {"noise": each["scale"], "uncertainty": each["scale"]}
        for each in states
    ]
    return load_spec(
        {
            "name": name,
            "sample_time": seconds,
            "inputs": [{"name": "u", "move_weight": 0.01} | move],
            "outputs": [*outputs, {"name": "cost", "measured": False, "weight": 0, "price": 1}],
            "model": {"kind": "equations", "states": own, "outputs": {"cost": cost}},
            "controller": {
                "kind": "mpc",
                "prediction_horizon": horizon,
                "control_horizon": horizon,
                "economics": "dynamic",
            },
            "estimator": {
                "kind": "kalman",
                "sensor_noise": dict.fromkeys(names, 1e-4),
                "disturbance_models": dict.fromkeys(["u", *names], "none"),
            },
        }
    )


def fed_batch() -> Job:
    """Cells grow on a substrate that inhibits them, and make a product. The vessel holds twice the first volume."""
    growth = "0.5 * S / (0.3 + S + S^2 / 4)"
    states = [
        {"name": "X", "nominal": 1, "scale": 2, "derivative": f"{growth} * X - u / V * X"},
        {"name": "S", "nominal": 0.5, "scale": 1, "derivative": f"u / V * (40 - S) - 2 * {growth} * X"},
        {"name": "P", "nominal": 0, "scale": 2, "derivative": "0.1 * X - u / V * P"},
        {"name": "V", "nominal": 1, "scale": 1, "max": 2, "derivative": "u"},
    ]

    def rates(x: Any, u: Any, _: dict[str, Any]) -> list[Any]:
        X, S, P, V = x
        grown = 0.5 * S / (0.3 + S + S**2 / 4) * X
        return [grown - u / V * X, u / V * (40 - S) - 2 * grown, 0.1 * X - u / V * P, u]

    spec = _spec("fed batch", 0.25, {"scale": 0.1, "min": 0, "max": 0.15}, states, "-P * V", 16)
    return Job(spec, rates, lambda x, _: -x[2] * x[3], 44)


def fishery() -> Job:
    """A stock grows logistically. Fishing it earns the catch, and costs the square of the effort."""
    states = [{"name": "x", "nominal": 0.2, "scale": 0.5, "derivative": "x * (1 - x) - u * x"}]
    spec = _spec("fishery", 0.5, {"nominal": 0.3, "scale": 0.5, "min": 0, "max": 2}, states, "u^2 - 4 * u * x", 20)
    return Job(spec, lambda x, u, _: [x[0] * (1 - x[0]) - u * x[0]], lambda x, u: u**2 - 4 * u * x[0], 40)


def semi_batch() -> Job:
    """The tutorial's reactor, with two uncertain parameters."""

    def rates(x: Any, u: Any, p: dict[str, Any]) -> list[Any]:
        rate = p["k"] * np.exp((x[0] - 350) / 40) * x[1]
        return [p["heat"] * rate - 0.003 * (x[0] - 330), u - rate, u, rate]

    return Job(load_spec("examples/batch.yaml"), rates, lambda x, _: -x[3], 100)


def ours(job: Job) -> Law:
    """This controller, told every state."""
    controller, names = Controller(job.spec), [each.name for each in job.spec.outputs if each.measured]
    return lambda x: next(iter(controller.step(dict(zip(names, x.tolist(), strict=True))).inputs.values()))


def theirs(job: Job) -> Law:
    """do-mpc on Runge-Kutta steps, with a robust horizon of 1. A state carries the last move into the cost."""
    with warnings.catch_warnings(action="ignore"):
        import do_mpc

    settings, (move,), measured = (
        job.spec.controller.to_dict(),
        job.spec.inputs,
        [y for y in job.spec.outputs if y.measured],
    )
    model, values = do_mpc.model.Model("discrete"), getattr(job.spec.model, "parameters", {})
    x, last, u = (
        model.set_variable("_x", "x", (len(measured), 1)),
        model.set_variable("_x", "last"),
        model.set_variable("_u", "u"),
    )
    uncertain, following, step = {name: model.set_variable("_p", name) for name in values}, x, job.spec.sample_time / 16
    for _ in range(16):  # Runge and Kutta's method
        slopes = [0 * x]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(ca.vertcat(*job.rates(ca.vertsplit(following + share * step * slopes[-1]), u, uncertain)))
        following = following + step * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
    model.set_rhs("x", following)
    model.set_rhs("last", u)
    model.set_expression("following", following)
    model.setup()
    x, last, following = model.x["x"], model.x["last"], model.aux["following"]
    mpc, cost = do_mpc.controller.MPC(model), job.cost(ca.vertsplit(x), last)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.n_robust = (
        settings["prediction_horizon"],
        job.spec.sample_time,
        int(bool(values)),
    )
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=cost, mterm=cost)
    mpc.set_rterm(u=move.move_weight / move.scale**2)
    mpc.bounds["lower", "_x", "x"] = np.zeros(len(measured))  # or IPOPT strays to where the rates have poles
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = move.min, move.max
    for row, each in enumerate(measured):
        if each.max is not None:
            mpc.set_nl_cons(each.name, following[row], ub=each.max, soft_constraint=True, penalty_term_cons=1e3)
    if values:
        mpc.set_uncertainty_values(
            **{name: np.array([values[name], *ends]) for name, ends in settings["uncertain"].items()}
        )
    mpc.setup()
    mpc.x0, mpc.u0 = np.array([*(each.nominal for each in measured), move.nominal]), np.array([move.nominal])
    mpc.set_initial_guess()
    return lambda state: float(mpc.make_step(np.r_[state, mpc.u0["u"].full().item()][:, None]).item())


def run(job: Job, law: Law, parameters: dict[str, float]) -> tuple[Array, float, float]:
    """The states, the cost, and the median seconds of a step."""
    states, cost, seconds = [np.array([y.nominal for y in job.spec.outputs if y.measured], dtype=float)], 0.0, []
    for _ in range(job.samples):
        began, move = time.perf_counter(), law(states[-1])
        seconds.append(time.perf_counter() - began)
        span = (0, job.spec.sample_time)
        states.append(
            solve_ivp(lambda _, x, u: job.rates(x, u, parameters), span, states[-1], args=(move,), rtol=1e-8).y[:, -1]
        )
        cost += job.cost(states[-1], move)
    return np.array(states), cost, float(np.median(seconds))


def batch_time(states: Array) -> float:
    """The samples until 29 of the 30 mol have become product."""
    return float(np.interp(29, states[:, 3], range(len(states)), right=np.inf))


def measure(results: Results) -> None:
    """Both controllers on each job, and on the four corners of the uncertain one."""
    rows: list[list[float | str]] = []
    for job in (fed_batch(), fishery()):
        (_, cost, seconds), (_, other, slower) = (run(job, each(job), {}) for each in (ours, theirs))
        rows.append([f"{job.spec.name}: profit", -cost, -other, "-", 1e3 * seconds, 1e3 * slower])
    job = semi_batch()
    for k, heat in product((0.0028, 0.0052), (7, 13)):
        (states, _, seconds), (other_states, _, slower) = (
            run(job, each(job), {"k": k, "heat": heat}) for each in (ours, theirs)
        )
        times = batch_time(states), batch_time(other_states)
        rows.append([f"batch, k {k} and heat {heat}: samples", *times, states[:, 0].max(), 1e3 * seconds, 1e3 * slower])
    header = ["Job", "Ours", "do-mpc", "Our hottest, K", "Our step, ms", "do-mpc's"]
    results.table("Economics over time", header, rows)
