"""Seeded nonlinear problems, with their own formulas for IPOPT and SciPy. The text of a formula is also Python."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

FUNCTIONS = {name: getattr(ca, name) for name in ("exp", "log", "sin", "sqrt", "tanh")}


def value(text, **variables):
    return eval(text, FUNCTIONS | variables)


def ipopt(cost, variables, start, lower, upper, constraints=()):
    """The least cost that IPOPT finds from `start`. Each constraint is (lower, expression, upper)."""
    low, g, high = zip(*constraints, strict=True) if constraints else ((), (), ())
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0, "mu_init": 1e-6, "max_iter": 300}
    problem = {"x": variables, "f": cost, "g": ca.vertcat(*g)}
    solver = ca.nlpsol("reference", "ipopt", problem, {"ipopt": options, "print_time": False})
    found = solver(x0=start, lbx=lower, ubx=upper, lbg=list(low), ubg=list(high))
    reached = found["g"].full().ravel()
    feasible = np.abs(reached - reached.clip(low, high)).max(initial=0) < 1e-9
    return float(found["f"]) if feasible else np.inf, found["x"].full().ravel()


def linear(chance, names):
    return "(" + " + ".join(f"{chance.normal():.3f} * {name}" for name in names) + f" + {chance.normal() / 2:.3f})"


def convex(chance, names):
    squares = " + ".join(f"{10 ** chance.uniform(-1, 2):.3f} * {linear(chance, names)}**2" for _ in names)
    return f"{squares} + exp({linear(chance, names)} / 2)" if chance.random() < 0.5 else squares


def wavy(chance, names):
    a, b, c = (linear(chance, names) for _ in range(3))
    return chance.choice([f"{a} * {b} + {c}", f"sin({a}) + {b} / 3", f"tanh({a}) * {b}", f"{a}**3 / 4 - {b}"])


def steady_problem(seed, is_convex):
    """A spec whose states settle at their inputs, with curved limits, setpoints, ranks, prices and ideals."""
    chance = np.random.default_rng([seed, is_convex])
    names = ["a", "b", "c", "d"][: chance.integers(2, 5)]
    curved, tracked = (convex, linear) if is_convex else (wavy, wavy)
    inputs = [{"name": f"u{x}", "min": -2, "max": 2} for x in names]
    formulas, outputs = {}, []
    for index in range(chance.integers(1, 4)):
        formulas[f"limited{index}"] = text = curved(chance, names)
        inside = float(value(text, **dict(zip(names, chance.uniform(-1, 1, len(names)), strict=True))))
        outputs.append({"weight": 0, "max": inside, "limit_priority": int(chance.integers(1, 4))})
    for index in range(chance.integers(3)):
        formulas[f"tracked{index}"] = tracked(chance, names)
        outputs.append({"weight": 10 ** chance.uniform(-1, 1), "setpoint_priority": int(chance.integers(2, 4))})
    if chance.random() < 0.8:
        formulas["cost"] = curved(chance, names)
        outputs.append({"weight": 0, "price": 1})
    if chance.random() < 0.5:
        inputs[0]["ideal"] = 1
    at_rest = dict.fromkeys(names, 0.0)
    for output, (name, text) in zip(outputs, formulas.items(), strict=True):
        output |= {"name": name, "nominal": float(value(text, **at_rest))}
    states = [{"name": x, "scale": 1, "next": f"({x} + u{x}) / 2"} for x in names]
    spec = {
        "sample_time": 1,
        "inputs": inputs,
        "outputs": outputs,
        "model": {"kind": "equations", "time": "discrete", "states": states, "outputs": formulas},
        "controller": {"kind": "mpc", "prediction_horizon": 3, "control_horizon": 1},
    }
    return spec, {name: chance.normal() * 2 for name in formulas if name.startswith("tracked")}


def improvement_of_target(spec, setpoints, found):
    """The most by which IPOPT lowers any level near `found`, while the levels before it are no worse."""
    u = ca.SX.sym("u", len(found))
    names = [each["name"] for each in spec["model"]["states"]]
    y = {
        name: value(text, **dict(zip(names, ca.vertsplit(u), strict=True)))
        for name, text in spec["model"]["outputs"].items()
    }

    def here(expression):
        return float(ca.Function("f", [u], [expression])(found))

    levels = []
    for rank in (1, 2, 3):
        limits = [(each["max"], y[each["name"]]) for each in spec["outputs"] if each.get("limit_priority") == rank]
        goals = [(each["weight"], each["name"]) for each in spec["outputs"] if each.get("setpoint_priority") == rank]
        if limits or goals:
            cost = sum(1e5 * ca.fmax(at - top, 0) ** 2 for top, at in limits) + sum(
                w * (y[name] - setpoints[name]) ** 2 for w, name in goals
            )
            kept = [(-np.inf, at, max(top, here(at))) for top, at in limits] + [
                (here(y[name]), y[name], here(y[name])) for _, name in goals
            ]
            levels.append((cost, kept))
    if "cost" in y:
        levels.append((y["cost"], [(-np.inf, y["cost"], here(y["cost"]))]))
    if "ideal" in spec["inputs"][0]:
        levels.append(((u[0] - 1) ** 2, [(found[0], u[0], found[0])]))
    levels.append((ca.sumsqr(u), []))

    worst, constraints = 0.0, []
    for cost, kept in levels:
        size = 1 + abs(here(cost)) + here(ca.norm_2(ca.gradient(cost, u)))
        if sum(low == high for low, _, high in constraints) < len(found):
            best, _ = ipopt(
                cost / size, u, found, np.maximum(found - 0.02, -2), np.minimum(found + 0.02, 2), constraints
            )
            worst = max(worst, here(cost) / size - best)
        constraints += kept
    return worst


def dynamic_problem(seed):
    """The next values of two states, p and q, under the input u."""
    chance = np.random.default_rng(seed)
    a, b, c = chance.uniform(0.3, 0.9), chance.uniform(0.3, 0.9), chance.uniform(0.3, 1)
    push = chance.choice(["u + u**3 / 2", "2 * tanh(u)", "exp(u) - 1", "u + u * q / 2", "u - u**2 / 4"])
    link = chance.choice(["p", "sin(p)", "p + p**2 / 4", "tanh(2 * p)"])
    return {"p": f"{a:.3f} * p + {1 - a:.3f} * ({push})", "q": f"{b:.3f} * q + {c * (1 - b):.3f} * ({link})"}, chance


PLANTS = {
    "tank": ({"h": (1, "(u - k * sqrt(h)) / 4")}, {"k": 1}, (1, 0, 4), (0.3, 5)),
    "two tanks": (
        {"g": (1, "(u - k * sqrt(g)) / 3"), "h": (1, "(k * sqrt(g) - m * sqrt(h)) / 5")},
        {"k": 1, "m": 1},
        (1, 0, 4),
        (0.3, 4),
    ),
    "radiator": ({"h": (1, "(u - k * h**4) / m")}, {"k": 1, "m": 20}, (1, 0, 12), (0.6, 1.6)),
    "reactor": (
        {"g": (0.5, "(u * (1 - g) - 4 * k * g**2 / 2) / 4"), "h": (0.5, "(m * 2 * g**2 - u * h) / 4")},
        {"k": 1, "m": 1},
        (1, 0.05, 20),
        (0.25, 0.58),
    ),
    "spring": (
        {"g": (0, "(u - k * h - m * h**3 - g / 2) / 2"), "h": (0, "g / 2")},
        {"k": 1, "m": 0.5},
        (0, -12, 12),
        (-2, 2),
    ),
    "pendulum": (
        {"g": (0, "(u - k * sin(h) - m * g) / 2"), "h": (0, "g / 2")},
        {"k": 1, "m": 0.3},
        (0, -3, 3),
        (-1.2, 1.2),
    ),
}
"""Each has its states' nominal values and rates, its parameters, u's nominal value and limits, and far setpoints."""


def mismatched_loop(seed, make, kind="kalman", samples=150):
    """h is controlled on a plant whose parameters are 20% off: its course and setpoint, the last move and readings."""
    chance = np.random.default_rng(seed)
    states, parameters, (nominal, low, high), reach = list(PLANTS.values())[seed % len(PLANTS)]
    measured = list(states) if chance.random() < 0.5 else ["h"]
    true = {name: each * chance.choice([0.8, 1.2]) for name, each in parameters.items()}
    controller = make(
        {
            "sample_time": 1,
            "inputs": [{"name": "u", "nominal": nominal, "min": low, "max": high, "move_weight": 1}],
            "outputs": [
                {"name": f"{x}_read", "nominal": states[x][0], "scale": 0.2, "weight": int(x == "h")} for x in measured
            ],
            "model": {
                "kind": "equations",
                "parameters": parameters,
                "states": [
                    {"name": x, "nominal": at, "scale": 1, "derivative": text} for x, (at, text) in states.items()
                ],
                "outputs": {f"{x}_read": x for x in measured},
            },
            "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 5},
            "estimator": {"kind": kind},
        }
    )
    x, u = ca.SX.sym("x", len(states)), ca.SX.sym("u")
    named = dict(zip(states, ca.vertsplit(x), strict=True))
    rates = ca.Function("f", [x, u], [ca.vertcat(*(value(text, u=u, **named, **true) for _, text in states.values()))])
    now, setpoint, course = np.array([at for at, _ in states.values()], dtype=float), chance.choice(reach), []
    for k in range(samples):
        readings = {f"{name}_read": now[list(states).index(name)] + 0.002 * chance.normal() for name in measured}
        move = controller.step(readings, {"h_read": setpoint} if k >= 10 else None)
        now = solve_ivp(lambda _, at, u=move.inputs["u"]: rates(at, u).full()[:, 0], (0, 1), now, rtol=1e-6).y[:, -1]
        course.append(now[-1])
    return np.array(course), setpoint, move, readings
