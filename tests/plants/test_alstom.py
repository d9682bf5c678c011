from itertools import product
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.linalg import expm

from mpc_service.dynamics.equations import Linearisation, Point
from mpc_service.errors import InputError
from mpc_service.plants.alstom import alstom_plant, equilibrium, linear_model, operating_point, published
from mpc_service.plants.alstom.chemistry import GASES
from mpc_service.plants.alstom.comparison import comparison
from mpc_service.plants.alstom.equations import STATES, gasifier
from mpc_service.plants.alstom.figures import bandwidths, escape_time, steady_gains
from mpc_service.plants.alstom.parameters import PATH, parameter_values
from mpc_service.plants.alstom.published import INPUT_LIMITS, INPUTS, LOADS, OUTPUT_BANDS, OUTPUTS
from mpc_service.plants.equation_plant import EquationPlant
from tests.support.rounding import ROUNDING

BANDS = np.array(list(OUTPUT_BANDS.values()))


def outputs(plant):
    signals = plant.read()
    return np.array([signals[name] for name in OUTPUTS])


@pytest.mark.parametrize("load", LOADS)
def test_steady_outputs_match_the_published_ones(load):
    point = operating_point(load)
    for name, row in published.STEADY_OUTPUTS.items():
        value = row[LOADS.index(load)]
        assert point[name] == pytest.approx(value, abs=5 if name == "TGAS" else 0.01 * value)


def test_sink_pressure_acts_as_published():
    for load, gain in published.PSINK_GAINS.items():
        assert steady_gains(linear_model(load))[2, 4] == pytest.approx(gain, rel=0.02)
    idle, half, full = (escape_time(alstom_plant(load)) for load in LOADS)
    assert idle == pytest.approx(1.2, abs=0.2)
    assert idle < half < full


def test_gains_and_bandwidths_are_near_the_published_ones():
    model = linear_model(100)
    ratios = steady_gains(model)[:, :4] / published.STEADY_GAINS
    assert (ratios > 0).all()
    assert (abs(ratios - 1) <= 0.25).sum() >= 12
    assert (abs(np.log(bandwidths(model)[:, :4] / published.BANDWIDTHS)) <= np.log(3)).sum() >= 12


def test_the_bandwidth_of_a_lag_is_its_pole():
    lag = Linearisation(*np.reshape([-0.02, 1, -7, 0], (4, 1, 1)))
    assert bandwidths(lag).item() == pytest.approx(0.02, rel=1e-3)


@pytest.mark.slow
def test_the_docs_show_the_shipped_plant():
    assert comparison() in (Path(__file__).parents[2] / "training/alstom-calibration.md").read_text("utf-8")


@pytest.mark.parametrize("load", [0, 12.5, 50, 80, 100])
def test_starts_at_a_stable_rest(load):
    plant = alstom_plant(load)
    before = outputs(plant)
    plant.advance(100)
    assert_allclose(outputs(plant), before, rtol=ROUNDING)
    assert np.linalg.eigvals(linear_model(load).A).real.max() < -1e-5


def test_the_linear_model_predicts_small_steps():
    A, B, C, D = linear_model(0)
    response = C @ np.linalg.solve(A, (expm(20 * A) - np.eye(len(A))) @ B) + D
    for name, column in zip([*INPUTS, "PSINK", "coal_quality"], response.T, strict=True):
        plant, step = alstom_plant(0), 1 if name == "PSINK" else 1e-4
        before = outputs(plant)
        plant.write({name: plant.read()[name] + step})
        plant.advance(20)
        assert_allclose((outputs(plant) - before) / step, column, rtol=5e-3)


@pytest.mark.parametrize("load", [0, 100])
def test_fixed_steps_match_cvodes_through_flow_reversals(load):
    fast, exact = alstom_plant(load), EquationPlant(*equilibrium(load))
    sink, random = fast.read()["PSINK"], np.random.default_rng(load)
    reversals = 0
    for _ in range(60):
        values = {name: random.uniform(*INPUT_LIMITS[name]) for name in INPUTS}
        values["PSINK"] = sink + random.uniform(-1e5, 3e5)
        for plant in (fast, exact):
            plant.write(values)
            reversals += plant.read()["PGAS"] < values["PSINK"]
            plant.advance(1)
        assert (abs(outputs(fast) - outputs(exact)) < 0.01 * BANDS).all()
    assert reversals


def test_every_corner_of_the_input_range_keeps_inventories_positive():
    plant, (equations, start) = alstom_plant(0), equilibrium(0)
    exact = EquationPlant(equations, start)
    for corner in product(*INPUT_LIMITS.values()):
        exact.reset(start)
        exact.write(dict(zip(INPUTS, corner, strict=True)))
        exact.advance(5000)  # long enough to empty the bed, burn it out or quench it
        values = start.values | dict(zip(INPUTS, corner, strict=True))
        plant.reset(Point(exact.states, values))
        plant.advance(30)
        exact.advance(30)
        assert plant.states.min() > -1e-6, corner
        assert (abs(outputs(plant) - outputs(exact)) < 0.01 * BANDS).all(), corner


@pytest.mark.parametrize("seed", range(3))
def test_mass_elements_and_energy_balance_away_from_rest(seed):
    """Accumulation equals inflow less outflow, with the inventories and the feed written out afresh."""
    p, random = parameter_values(), np.random.default_rng(seed)
    model = gasifier(p)
    equations = model.equations
    x = dict(zip(STATES, ca.vertsplit(equations.states), strict=True))
    v = {**equations.inputs, **equations.disturbances}
    weights = np.array([12.011e-3, 1.008e-3, 15.999e-3, 14.007e-3])

    # Each vector is kg of C, H, O, N and mineral, then J of enthalpy.
    def gas(name, temperature):
        masses = weights * [GASES[name].atoms.get(element, 0) for element in "CHON"]
        return ca.vertcat(*masses, 0, GASES[name].enthalpy(temperature))

    def solid(name, temperature):
        if name == "inert":
            return ca.vertcat(0, 0, 0, 0, 1, p["inert_heat_capacity"] * (temperature - 298.15))
        shares = [p[f"coal_{each}"] * (name == "coal") for each in ("hydrogen", "oxygen", "nitrogen")]
        shares = [1 - sum(shares), *shares]
        burnt = shares[0] / weights[0] * 393.52e3 + shares[1] / weights[1] / 2 * 285.83e3
        formation = p["coal_heating_value"] - burnt if name == "coal" else 0
        return ca.vertcat(*shares, 0, formation + p["char_heat_capacity"] * (temperature - 298.15))

    def total(amounts):
        return sum(n * (gas if name in GASES else solid)(name, x["temperature"]) for name, n in amounts.items())

    def heat(joules):
        return ca.vertcat(0, 0, 0, 0, 0, joules)

    held = total({name: x[name] for name in STATES[:-2]})
    held += heat(p["wall_heat_capacity"] * x["wall_temperature"] - equations.outputs["PGAS"] * p["gas_volume"])
    ballast = p["coal_ash"] + p["coal_moisture"]
    fuel = v["WCOL"] * (1 - ballast) * (1 + v["coal_quality"] / 100)
    ash, moisture = ((v["WCOL"] - fuel) * p[name] / ballast for name in ("coal_ash", "coal_moisture"))
    calcined = 0.1 * v["WCOL"] * p["calcined_fraction"] / 100.09e-3
    air = 0.21 * gas("O2", 507 + v["load"]) + 0.79 * gas("N2", 507 + v["load"])
    inflow = (
        fuel * solid("coal", 298.15)
        + (ash + 0.1 * v["WCOL"] - calcined * 44.009e-3) * solid("inert", 298.15)
        + calcined * (gas("CO2", 298.15) - heat(178e3))
        + moisture / 18.015e-3 * (gas("H2O", 298.15) - heat(44e3))
        + v["WSTM"] / 18.015e-3 * gas("H2O", p["steam_temperature"])
        + v["WAIR"] * air / ca.sum1(air[:5])
    )
    outflow = total({**model.gas_out, **model.solids_out}) + heat(model.heat_out)
    accumulation = ca.jtimes(held, equations.states, equations.derivatives)
    terms = ca.Function("terms", [equations.states, *v.values()], [accumulation, inflow, outflow])

    state = equilibrium(50)[1].states * random.uniform(0.8, 1.2, len(STATES))
    values = random.uniform([0, 0, 0, 0, 1e6, -18, 0], [3.5, 20, 10, 6, 2e6, 18, 100])
    gained, fed, lost = (each.full().ravel() for each in terms(state, *values))
    assert fed[:5].sum() == pytest.approx(values[1] + 1.1 * values[2] + values[3])
    assert_allclose(gained, fed - lost, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "enthalpy", "heating_value"),
    [("N2", 28.11, 0), ("CO", 28.43, 283.0), ("CO2", 44.47, 0), ("H2", 26.80, 241.8), ("CH4", 53.27, 802.3)],
)
def test_gas_properties_match_thermochemical_tables(name, enthalpy, heating_value):
    gas = GASES[name]
    assert (gas.enthalpy(1200) - gas.enthalpy(298.15)) / 1e3 == pytest.approx(enthalpy, rel=0.005)
    assert gas.net_heating_value / 1e3 == pytest.approx(heating_value, abs=0.1)


def test_every_parameter_is_within_its_bounds_and_has_a_source():
    for name, entry in yaml.safe_load(PATH.read_text(encoding="utf-8"))["parameters"].items():
        assert entry["bounds"][0] <= entry["value"] <= entry["bounds"][1], name
        assert entry["source"] in {"published", "fitted", "assumed"}, name


def test_an_override_changes_only_that_plant_and_it_still_starts_at_steady_state():
    usual = escape_time(alstom_plant(0))
    plant = alstom_plant(0, {"gas_volume": 2 * parameter_values()["gas_volume"]})
    before = outputs(plant)
    plant.advance(10)
    assert_allclose(outputs(plant), before, rtol=ROUNDING)
    assert escape_time(plant) == pytest.approx(2 * usual, rel=0.1)
    assert escape_time(alstom_plant(0)) == usual


@pytest.mark.parametrize(
    ("load", "parameters", "message"),
    [
        (101, None, "load: must be from 0 to 100"),
        (np.nan, None, "load: must be a finite number"),
        (0, {"gas_volum": 100}, "did you mean 'gas_volume'"),
        (0, {"gas_volume": -1}, "parameters.gas_volume: must be from 40 to 300"),
    ],
)
def test_a_bad_request_names_its_cause(load, parameters, message):
    with pytest.raises(InputError, match=message):
        alstom_plant(load, parameters)
