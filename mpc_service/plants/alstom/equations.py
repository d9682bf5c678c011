"""The gasifier as one well-mixed volume of gas and solids inside a refractory wall."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca

from mpc_service.dynamics.equations import Equations, Expression
from mpc_service.plants.alstom import chemistry
from mpc_service.plants.alstom.chemistry import AIR, AMBIENT, ATOMIC_MASS, GAS_CONSTANT, GASES
from mpc_service.plants.alstom.published import INPUTS

Named = Mapping[str, Expression]

# Gases are in mol and solids in kg. `coal` is the dry, ash-free coal that has not yet devolatilised.
SOLIDS = ("coal", "char", "inert")
STATES = (*GASES, *SOLIDS, "temperature", "wall_temperature")
DISTURBANCES = ("PSINK", "coal_quality", "load")

# The conditions at which rate constants are quoted.
_TEMPERATURE = 1200.0  # K
_PRESSURE = 2e6  # Pa
_VOLUME_FLOW = 5.0  # m^3/s
_DENSITY = 5.0  # kg/m^3

_NEARLY_EMPTY = 10.0  # kg; flows out of a bed this small fade, so that no mass turns negative


class Gasifier(NamedTuple):
    """The equations, and the flows across their boundary against which the balances can be checked."""

    equations: Equations
    gas_out: Named  # mol/s
    solids_out: Named  # kg/s
    heat_out: Expression  # W: through the wall, less what the char cooler returns


def gasifier(p: Named) -> Gasifier:
    """The model for one set of parameters. Any that is an SX symbol becomes a further disturbance."""
    x = {name: ca.SX.sym(name) for name in STATES}
    v = {name: ca.SX.sym(name) for name in (*INPUTS, *DISTURBANCES)}
    temperature = x["temperature"]
    moles = sum(x[name] for name in GASES)
    gas_mass = sum(x[name] * gas.molar_mass for name, gas in GASES.items())
    bed_mass = sum(x[name] for name in SOLIDS)
    pressure = moles * GAS_CONSTANT * temperature / p["gas_volume"]

    outflow = _outflow(p, pressure, v["PSINK"], gas_mass / moles, temperature)
    gas_out = {name: outflow * x[name] / moles for name in GASES}
    velocity = outflow * GAS_CONSTANT * temperature / pressure / _VOLUME_FLOW
    entrainment = (velocity**2 + 1e-6) ** (p["elutriation_exponent"] / 2)
    entrainment *= (gas_mass / p["gas_volume"] / _DENSITY) ** p["elutriation_density_exponent"]
    offtake = {name: v["WCHR"] * x[name] / ca.hypot(bed_mass, _NEARLY_EMPTY) for name in SOLIDS}
    solids_out = dict(offtake)
    for name in ("char", "inert"):
        solids_out[name] += p[f"{name}_elutriation"] * entrainment * x[name]

    feed, enthalpy_in = _feed(p, v)
    made = _reactions(p, x, moles, pressure)
    out = gas_out | solids_out
    change = {name: feed[name] + made[name] - out[name] for name in out}

    rise = temperature - AMBIENT
    capacity = {name: p["inert_heat_capacity" if name == "inert" else "char_heat_capacity"] for name in SOLIDS}
    enthalpy = {name: gas.enthalpy(temperature) for name, gas in GASES.items()}
    enthalpy |= {name: capacity[name] * rise for name in SOLIDS}
    enthalpy["coal"] += _coal_formation(p)
    recovered = p["char_heat_recovery"] * rise * sum(offtake[name] * capacity[name] for name in SOLIDS)
    to_wall = p["bed_to_wall"] * (temperature - x["wall_temperature"])
    to_ambient = p["wall_to_ambient"] * (x["wall_temperature"] - AMBIENT)

    # dU/dt = the net flow of enthalpy and heat, solved for dT/dt by the chain rule.
    energy = sum(x[name] * enthalpy[name] for name in out) - moles * GAS_CONSTANT * temperature
    power = enthalpy_in - sum(out[name] * enthalpy[name] for name in out) + recovered - to_wall
    stored = sum(ca.jacobian(energy, x[name]) * change[name] for name in out)
    change["temperature"] = (power - stored) / ca.jacobian(energy, temperature)
    change["wall_temperature"] = (to_wall - to_ambient) / p["wall_heat_capacity"]

    heating_value = sum(x[name] * GASES[name].net_heating_value for name in ("CO", "H2", "CH4"))
    symbolic = {name: value for name, value in p.items() if isinstance(value, ca.SX)}
    equations = Equations(
        states=ca.vertcat(*x.values()),
        derivatives=ca.cse(ca.vertcat(*(change[name] for name in STATES))),
        inputs={name: v[name] for name in INPUTS},
        outputs={"CVGAS": heating_value / gas_mass, "MASS": bed_mass, "PGAS": pressure, "TGAS": temperature},
        disturbances={name: v[name] for name in DISTURBANCES} | symbolic,
    )
    return Gasifier(equations, gas_out, solids_out, to_ambient - recovered)


def _outflow(
    p: Named, pressure: Expression, sink: Expression, molar_mass: Expression, temperature: Expression
) -> Expression:
    """Isothermal flow through a resistance, in mol/s. It turns linear near zero, and reverses smoothly."""
    drive = pressure**2 - sink**2
    linear_below = 2 * pressure * p["laminar_pressure_drop"]
    root = drive / ca.sqrt(ca.hypot(drive, linear_below))
    return p["outlet_area"] * root / ca.sqrt(GAS_CONSTANT * temperature * molar_mass)


def _coal_atoms(p: Named) -> Named:
    """Moles of each element in 1 kg of dry, ash-free coal."""
    shares = {"H": p["coal_hydrogen"], "O": p["coal_oxygen"], "N": p["coal_nitrogen"]}
    shares["C"] = 1 - sum(shares.values())
    return {element: share / ATOMIC_MASS[element] for element, share in shares.items()}


def _coal_formation(p: Named) -> Expression:
    """The enthalpy of formation of dry, ash-free coal, in J/kg."""
    atoms = _coal_atoms(p)
    liquid_water = GASES["H2O"].formation - chemistry.LATENT_HEAT
    return p["coal_heating_value"] + atoms["C"] * GASES["CO2"].formation + atoms["H"] / 2 * liquid_water


def _feed(p: Named, v: Named) -> tuple[Named, Expression]:
    """What enters each inventory, and the enthalpy that it brings in W. Solids enter cold."""
    # A better coal has more combustible matter, in place of ash and moisture.
    ballast = p["coal_ash"] + p["coal_moisture"]
    combustible = (1 - ballast) * (1 + v["coal_quality"] / 100)
    dilution = v["WCOL"] * (1 - combustible) / ballast
    moisture = dilution * p["coal_moisture"] / GASES["H2O"].molar_mass
    limestone = p["limestone_ratio"] * v["WCOL"]
    calcined = p["calcined_fraction"] * limestone / chemistry.LIMESTONE_MOLAR_MASS
    steam = v["WSTM"] / GASES["H2O"].molar_mass
    air = v["WAIR"] / sum(share * GASES[name].molar_mass for name, share in AIR.items())

    feed: dict[str, Expression] = defaultdict(float, {name: share * air for name, share in AIR.items()})
    feed["H2O"] = steam + moisture
    feed["CO2"] = calcined
    feed["coal"] = combustible * v["WCOL"]
    feed["inert"] = dilution * p["coal_ash"] + limestone - calcined * GASES["CO2"].molar_mass

    air_temperature = p["air_temperature_no_load"] + p["air_temperature_rise"] * v["load"] / 100
    enthalpy = (
        sum(feed[name] * GASES[name].enthalpy(air_temperature) for name in AIR)
        + steam * GASES["H2O"].enthalpy(p["steam_temperature"])
        + moisture * (GASES["H2O"].formation - chemistry.LATENT_HEAT)
        + calcined * (GASES["CO2"].formation - chemistry.CALCINATION_HEAT)
        + feed["coal"] * _coal_formation(p)
    )
    return feed, enthalpy


def _reactions(p: Named, x: Named, moles: Expression, pressure: Expression) -> Named:
    """The net rate at which reactions make each gas (mol/s) and solid (kg/s)."""
    temperature = x["temperature"]
    y = {name: x[name] / moles for name in GASES}

    def arrhenius(name: str) -> Expression:
        exponent = p[f"{name}_activation"] / GAS_CONSTANT * (1 / _TEMPERATURE - 1 / temperature)
        return p[f"{name}_rate"] * ca.exp(exponent)

    def limited(constant: Expression, reverse: Expression = 0) -> Expression:
        """Kinetics in series with mixing, which bounds every rate however hot or cold the bed is."""
        return constant / (1 + constant * (1 + reverse) / p["mixing_rate"])

    # The share of the gas that meets char rises with the char, and falls as inert solids dilute it.
    contact = x["char"] / (x["char"] + p["char_half_contact"] + p["inert_dilution"] * x["inert"])
    surface = contact * (pressure / _PRESSURE) ** (p["gasification_order"] - 1)
    shift = chemistry.shift_equilibrium(temperature)
    reverse = pressure / chemistry.steam_equilibrium(temperature)
    by_steam = surface * limited(arrhenius("steam_gasification"), reverse)
    by_dioxide = surface * limited(arrhenius("dioxide_gasification"), reverse * shift)
    shifting = limited(arrhenius("shift"), 1 / shift)
    char_burning = p["combustion_rate"] * x["O2"] * x["char"] / (x["char"] + 5 * _NEARLY_EMPTY)
    gas_burning = p["gas_combustion_rate"] * y["O2"]

    atoms = _coal_atoms(p)
    methane = p["volatile_methane"] * atoms["H"] / 4
    water = p["volatile_water"] * atoms["O"]
    volatiles = {
        "CH4": methane,
        "H2O": water,
        "CO": atoms["O"] - water,
        "H2": atoms["H"] / 2 - 2 * methane - water,
        "N2": atoms["N"] / 2,
    }
    fixed_carbon = atoms["C"] - methane - volatiles["CO"]

    carbon = ATOMIC_MASS["C"]
    reactions: list[tuple[Expression, Named]] = [
        (x["coal"] / p["devolatilisation_time"], {"coal": -1, "char": fixed_carbon * carbon, **volatiles}),
        (char_burning * p["combustion_monoxide"], {"char": -2 * carbon, "O2": -1, "CO": 2}),
        (char_burning * (1 - p["combustion_monoxide"]), {"char": -carbon, "O2": -1, "CO2": 1}),
        (gas_burning * x["CO"], {"CO": -1, "O2": -0.5, "CO2": 1}),
        (gas_burning * x["H2"], {"H2": -1, "O2": -0.5, "H2O": 1}),
        (gas_burning * x["CH4"], {"CH4": -1, "O2": -2, "CO2": 1, "H2O": 2}),
        (by_steam * (x["H2O"] - reverse * x["CO"] * y["H2"]), {"char": -carbon, "H2O": -1, "CO": 1, "H2": 1}),
        (
            by_dioxide * (x["CO2"] - reverse * shift * x["CO"] * y["CO"]),
            {"char": -carbon, "CO2": -1, "CO": 2},
        ),
        (
            shifting * (x["CO"] * y["H2O"] - x["CO2"] * y["H2"] / shift),
            {"CO": -1, "H2O": -1, "CO2": 1, "H2": 1},
        ),
        (limited(arrhenius("reforming")) * x["CH4"] * y["H2O"], {"CH4": -1, "H2O": -1, "CO": 1, "H2": 3}),
    ]
    made: dict[str, Expression] = defaultdict(float)
    for rate, stoichiometry in reactions:
        for name, coefficient in stoichiometry.items():
            made[name] += coefficient * rate
    return made
