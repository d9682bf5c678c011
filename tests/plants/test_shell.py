import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from mpc_service import InputError, load_spec, simulate
from mpc_service.dynamics.equations import point_vectors, steady_state
from mpc_service.plants.shell import shell_plant
from mpc_service.plants.shell.equations import ALGEBRAIC_GUESS, GUESS, gasifier
from mpc_service.plants.shell.plant import parameters

MODEL = gasifier(parameters())
NOMINAL = {"coal": 23, "oxygen": 19.5, "steam": 3, "coal_hhv": 29009e3, "coolant_temperature": 830}

MASS = {"C": 12.011, "H": 1.008, "O": 15.999, "N": 14.007, "S": 32.06}
COAL = {"C": 0.7059, "H": 0.0474, "O": 0.1062, "N": 0.014, "S": 0.00439}  # Table 1
# Atoms; higher heating value and enthalpy from 298 K to 1900 K, in J/mol; heat capacity at 1900 K. Water's heating
# value is its latent heat. The plant counts from the elements, and this balance from the burnt products.
SPECIES = {
    "CO": ("CO", 282978, 53067, 36.11),
    "CO2": ("COO", 0, 85316, 60.12),
    "H2": ("HH", 285830, 49583, 33.85),
    "H2O": ("HHO", 44005, 67924, 50.92),
    "N2": ("NN", 0, 52500, 35.81),
    "H2S": ("HHS", 562161, 73561, 54.20),
    "COS": ("COS", 551942, 89730, 61.61),
}


def rest(values):
    """The outputs, the gas's species and the slag at a steady state."""
    equations = MODEL.equations
    point = steady_state(equations, values, GUESS, ALGEBRAIC_GUESS)
    named = {**equations.outputs, **MODEL.species, "slag_flow": MODEL.slag_flow}
    drivers = ca.vertcat(*equations.inputs.values(), *equations.disturbances.values())
    function = ca.Function("all", [equations.states, equations.algebraic, drivers], [ca.vertcat(*named.values())])
    found = dict(zip(named, function(*point_vectors(equations, point)).elements(), strict=True))
    return found | {"fluid": point.states[0], "surface": point.states[1]}


@settings(max_examples=8)
@given(st.tuples(*[st.floats(0.97, 1.03)] * 5))
def test_elements_and_energy_balance_at_steady_state(factors):
    v = {name: value * factor for (name, value), factor in zip(NOMINAL.items(), factors, strict=True)}
    s = rest(v)
    water = 1e3 * (0.054 * v["coal"] + v["steam"]) / 18.015
    fed = {atom: 1e3 * share * v["coal"] / MASS[atom] for atom, share in COAL.items()}
    fed["H"] += 2 * water
    fed["O"] += water + 1e3 * v["oxygen"] / MASS["O"]
    char = 0.005 * fed["C"]
    left = {atom: sum(s[name] * atoms.count(atom) for name, (atoms, *_) in SPECIES.items()) for atom in MASS}
    assert left == pytest.approx(fed | {"C": fed["C"] - char}, rel=1e-6)
    assert s["gas_flow"] == pytest.approx(sum(left[atom] * MASS[atom] for atom in MASS) / 1e3, rel=1e-6)
    assert s["slag_flow"] == pytest.approx(0.7 * 0.068 * v["coal"], rel=1e-6)

    gas = s["gas_temperature"]
    assert s["CO2"] * s["H2"] / (s["CO"] * s["H2O"]) == pytest.approx(np.exp(-3.689 + 4019 / gas), rel=1e-6)
    energy_in = v["coal"] * v["coal_hhv"] + 1e3 * v["steam"] / 18.015 * (44005 + 9530)
    energy_out = [
        *(s[name] * (burning + heat + slope * (gas - 1900)) for name, (_, burning, heat, slope) in SPECIES.items()),
        char * (393508 + 12.011e-3 * 1750 * (gas - 298.15)),
        0.3 * 0.068 * v["coal"] * 1400 * (gas - 298.15),
        s["slag_flow"] * 1400 * ((s["surface"] + 1550) / 2 - 298.15),
        s["wall_duty"],
    ]
    assert sum(energy_out) == pytest.approx(energy_in, rel=1e-6)


def test_the_runoff_is_the_integral_of_the_films_velocity():
    s = rest(NOMINAL)

    def curvature(x):  # equation 7, with no shear at the surface and no slip at the solid
        return 2808 * 9.80665 / (14.42 * (2360 / 14.42) ** (x / s["fluid"]))

    def velocity(x):
        return quad(lambda depth: quad(curvature, 0, depth)[0], x, s["fluid"])[0]

    assert s["slag_flow"] == pytest.approx(np.pi * 3 * 2808 * quad(velocity, 0, s["fluid"])[0], rel=1e-6)


def test_the_solid_layers_enthalpy_follows_its_heat_flows_while_the_wall_cools():
    plant, flows, enthalpies = shell_plant(), [], []
    plant.write({"coolant_temperature": 700})
    for _ in range(121):
        fluid, surface, solid, wall = plant.states
        flows.append(2.5 * (surface - 1550) / fluid - 2.5 * (1550 - wall) / solid)
        enthalpies.append(2845 * 1200 * solid * (wall - 1550) / 2)
        plant.advance(1)
    assert enthalpies[-1] - enthalpies[0] == pytest.approx(np.trapezoid(flows), rel=1e-3)


@pytest.mark.parametrize("name", NOMINAL)
def test_the_shipped_linear_model_matches_a_small_step(name):
    spec, plant = load_spec("shell-inferential"), shell_plant()
    A, B, C, D = (np.array(getattr(spec.model, matrix)) for matrix in "ABCD")
    step = 1e-4 * NOMINAL[name] * np.array([each.name == name for each in spec.signals.drivers])
    plant.write({name: 1.0001 * NOMINAL[name]})
    linear, actual, now = [], [], 0
    for time in (0, 10, 60, 300, 1200, 10_000):
        plant.advance(time - now)
        now, reading = time, plant.read()
        actual.append([reading[each.name] - each.nominal for each in spec.outputs])
        linear.append((C @ np.linalg.solve(A, (expm(A * time) - np.eye(4)) @ B) + D) @ step)
    allowed = 0.005 * np.abs(linear).max(axis=0) + 1e-9 * np.array([each.nominal for each in spec.outputs])
    assert (np.abs(np.subtract(actual, linear)) <= allowed).all()


@pytest.mark.parametrize(
    ("name", "factor", "directions"),
    [  # of the gas's temperature, flow and H2/CO, the slag and the duty
        ("coal_hhv", 1.02, "+0--+"),
        ("coolant_temperature", 0.95, "-0+++"),
        ("oxygen", 1.02, "++--+"),
        ("coal", 1.02, "-+++-"),
        ("steam", 1.1, "-+++-"),
    ],
)
def test_open_loop_responses_have_the_directions_of_physics(name, factor, directions):
    plant = shell_plant()
    before = plant.read()
    plant.write({name: factor * before[name]})
    plant.advance(20_000)
    changes = [round(plant.read()[each] / before[each] - 1, 9) for each in MODEL.equations.outputs]
    assert "".join("0+-"[int(np.sign(change))] for change in changes) == directions


def test_without_the_bare_wall_the_coolant_moves_the_slag_but_not_the_gas():
    plant = shell_plant(bare_wall_conductance=0)
    before = plant.read()
    plant.write({"coolant_temperature": 788.5})
    plant.advance(50_000)
    after = plant.read()
    assert after["gas_temperature"] == pytest.approx(before["gas_temperature"], abs=1e-5)
    assert after["slag_thickness"] / before["slag_thickness"] == pytest.approx((1550 - 788.5) / (1550 - 830))


def test_too_little_oxygen_leaves_carbon_unconverted_and_then_freezes_the_tap():
    plant = shell_plant()
    plant.write({"coal": 26, "steam": 0})
    assert plant.read()["gas_flow"] < 0.92836 * 26 + 19.5 - 0.5
    plant.write({"oxygen": 16, "steam": 6})
    plant.advance(60)
    with pytest.raises(InputError, match=r"gas_temperature: fell to \d+ K.*frozen"):
        plant.read()


def test_no_controller_may_measure_the_slag():
    spec = load_spec("shell-inferential").to_dict()
    spec["outputs"][3]["measured"] = True
    with pytest.raises(InputError, match="slag_thickness: the plant shell has no sensor for it"):
        simulate("shell", spec)


def test_an_unphysical_wall_is_refused():
    with pytest.raises(InputError, match="bare_wall_conductance: must be from 0 to 20000 W/K, got -1"):
        simulate("shell", "shell-inferential", {"duration": 60, "start": {"bare_wall_conductance": -1}})
