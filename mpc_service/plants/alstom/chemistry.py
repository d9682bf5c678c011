"""Properties of the gasifier's gases and solids. Enthalpies count from the elements at 298.15 K."""

from typing import NamedTuple

import casadi as ca

from mpc_service.dynamics.equations import Expression

GAS_CONSTANT = 8.314462  # J/(mol K)
AMBIENT = 298.15  # K
ATOMIC_MASS = {"C": 12.011e-3, "H": 1.008e-3, "O": 15.999e-3, "N": 14.007e-3}  # kg/mol
AIR = {"O2": 0.21, "N2": 0.79}  # mole fractions
LATENT_HEAT = 44.0e3  # J/mol of water
LIMESTONE_MOLAR_MASS = 100.09e-3  # kg/mol
CALCINATION_HEAT = 178e3  # J/mol


class Gas(NamedTuple):
    """An ideal gas whose heat capacity is linear in temperature, which suits 300 K to 1300 K."""

    atoms: dict[str, int]
    formation: float  # J/mol
    capacity: float  # J/(mol K) at 298.15 K
    slope: float  # J/(mol K^2)

    @property
    def molar_mass(self) -> float:
        return sum(ATOMIC_MASS[element] * count for element, count in self.atoms.items())

    @property
    def net_heating_value(self) -> float:
        """The heat of burning to CO2 and water vapour, in J/mol."""
        carbon = self.atoms.get("C", 0)
        hydrogen = self.atoms.get("H", 0)
        return self.formation - carbon * GASES["CO2"].formation - hydrogen / 2 * GASES["H2O"].formation

    def enthalpy(self, temperature: Expression) -> Expression:
        rise = temperature - AMBIENT
        return self.formation + (self.capacity + self.slope / 2 * rise) * rise


GASES = {
    "N2": Gas({"N": 2}, 0.0, 28.7, 0.0055),
    "O2": Gas({"O": 2}, 0.0, 29.9, 0.0069),
    "CO": Gas({"C": 1, "O": 1}, -110.53e3, 28.8, 0.0060),
    "CO2": Gas({"C": 1, "O": 2}, -393.52e3, 40.0, 0.0206),
    "H2": Gas({"H": 2}, 0.0, 28.7, 0.0022),
    "H2O": Gas({"H": 2, "O": 1}, -241.83e3, 33.0, 0.0117),
    "CH4": Gas({"C": 1, "H": 4}, -74.87e3, 37.0, 0.0490),
}


def shift_equilibrium(temperature: Expression) -> Expression:
    """The constant of CO + H2O = CO2 + H2."""
    return ca.exp(3958 / temperature - 3.62)


def steam_equilibrium(temperature: Expression) -> Expression:
    """The constant of C + H2O = CO + H2, in Pa."""
    return 1e5 * ca.exp(17.29 - 16330 / temperature)
