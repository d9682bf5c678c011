"""The gasifier as a DAE. The numbers in the comments are those of Lee and Lee's equations."""

from collections.abc import Mapping
from math import exp, log, pi
from typing import NamedTuple

import casadi as ca

from mpc_service.dynamics.equations import Equations, Expression
from mpc_service.plants.shell.gas import AMBIENT, gasify

INPUTS = ("coal", "oxygen", "steam")
DISTURBANCES = ("coal_hhv", "coolant_temperature")
STATES = ("fluid_thickness", "surface_temperature", "slag_thickness", "wall_temperature")

# Typical values, from which the steady state is found
GUESS = (0.006, 1850, 0.015, 830)
ALGEBRAIC_GUESS = (1940, 4)

_GRAVITY = 9.80665  # m/s^2
_STEFAN_BOLTZMANN = 5.670374e-8  # W/(m^2 K^4)


class Gasifier(NamedTuple):
    """The equations, and the flows out of the vessel that a balance around it needs."""

    equations: Equations
    species: dict[str, Expression]
    """The gas, in mol/s."""
    slag_flow: Expression
    """Through the tap, in kg/s."""


def gasifier(p: Mapping[str, Expression]) -> Gasifier:
    """The gas has no hold-up, so its temperature and composition are algebraic.

    A parameter that is an SX symbol becomes a further disturbance.
    """
    symbolic = {name: value for name, value in p.items() if isinstance(value, ca.SX)}
    v = {name: ca.SX.sym(name) for name in (*INPUTS, *DISTURBANCES)}
    fluid, surface, solid, wall = states = [ca.SX.sym(name) for name in STATES]
    # CO2 is solved for by its logarithm, which rules out the shift equilibrium's negative root.
    temperature = ca.SX.sym("gas_temperature")
    log_dioxide = ca.SX.sym("log_dioxide")
    gas = gasify(p, v, temperature, ca.exp(log_dioxide))

    area = pi * p["diameter"] * p["height"]
    melting = p["melting_temperature"]
    radiation = _STEFAN_BOLTZMANN * p["emissivity"] * (temperature**4 - surface**4)
    from_gas = radiation + _convection(p, gas.flow) * (temperature - surface)  # 15
    through_fluid = p["slag_conductivity"] * (surface - melting) / fluid  # 14
    through_solid = p["slag_conductivity"] * (melting - wall) / solid  # 20
    bare_wall = p["bare_wall_conductance"] * (temperature - v["coolant_temperature"])

    warming = (v["coolant_temperature"] - wall) / p["wall_time_constant"]
    half_capacity = p["solid_density"] * p["solid_heat_capacity"] / 2
    growth = ((through_fluid - through_solid) / half_capacity - solid * warming) / (wall - melting)  # 22
    melt = -p["solid_density"] * growth  # 18

    ash = p["coal_ash"] * v["coal"]
    deposit = p["ash_to_wall"] * ash
    runoff = _runoff(p, fluid)
    thickening = (melt + (deposit - runoff) / area) / p["fluid_density"]  # 4
    mean, capacity = (surface + melting) / 2, p["fluid_heat_capacity"]  # 13
    carried_in = capacity * (deposit / area * (temperature - mean) + melt * (melting - mean))
    heating = (from_gas - through_fluid + carried_in) / (p["fluid_density"] * capacity * fluid / 2)  # 12

    energy = gas.spare_heat - ash * capacity * (temperature - AMBIENT) - area * from_gas - bare_wall
    equations = Equations(
        states=ca.vertcat(*states),
        derivatives=ca.vertcat(thickening, heating, growth, warming),
        algebraic=ca.vertcat(temperature, log_dioxide),
        residuals=ca.vertcat(energy / 1e8, gas.shift / 1e4),  # of like size, for the solvers
        inputs={name: v[name] for name in INPUTS},
        disturbances={name: v[name] for name in DISTURBANCES} | symbolic,
        outputs={
            "gas_temperature": temperature,
            "gas_flow": gas.flow,
            "h2_co_ratio": gas.species["H2"] / gas.species["CO"],
            "slag_thickness": solid,
            "wall_duty": area * through_solid + bare_wall,
        },
    )
    return Gasifier(equations, gas.species, runoff)


def _runoff(p: Mapping[str, float], thickness: Expression) -> Expression:
    """Equation 10: the flow down a film whose viscosity grows exponentially with depth."""
    alpha = -log(p["interface_viscosity"] / p["surface_viscosity"])  # 6
    shape = exp(alpha) * (1 / alpha**2 - 1 / alpha**3) + 1 / alpha**3 - 1 / (2 * alpha)
    return pi * p["diameter"] * p["fluid_density"] ** 2 * _GRAVITY * thickness**3 / p["surface_viscosity"] * shape


def _convection(p: Mapping[str, float], flow: Expression) -> Expression:
    """Equations 16 and 17: Gnielinski's Nusselt number, as a coefficient in W/(m^2 K)."""
    reynolds = 4 * flow / (pi * p["diameter"] * p["gas_viscosity"])
    prandtl = p["gas_prandtl_number"]
    half_friction = (1.58 * ca.log(reynolds) - 3.28) ** -2 / 2
    nusselt = half_friction * (reynolds - 1000) * prandtl / (1 + 12.7 * half_friction**0.5 * (prandtl ** (2 / 3) - 1))
    return nusselt * (1 + (p["diameter"] / p["height"]) ** (2 / 3)) * p["gas_conductivity"] / p["diameter"]
