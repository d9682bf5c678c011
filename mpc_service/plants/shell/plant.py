"""The gasifier in steady state at full load."""

from collections.abc import Mapping
from functools import cache
from math import inf

import casadi as ca

from mpc_service.dynamics.equations import Equations, Point, finite_number, steady_state
from mpc_service.dynamics.linearised_spec import spec_from_equations
from mpc_service.errors import InputError
from mpc_service.plants.equation_plant import EquationPlant
from mpc_service.plants.shell.equations import ALGEBRAIC_GUESS, DISTURBANCES, GUESS, INPUTS, gasifier
from mpc_service.spec.catalogue import MODELS
from mpc_service.spec.files import read_document
from mpc_service.spec.loading import SpecSource
from mpc_service.spec.schema import Spec

WALL = "bare_wall_conductance"
_LARGEST_CONDUCTANCE = 20e3  # W/K; the bare wall then takes most of the heat


@cache
def parameters() -> Mapping[str, float]:
    """The values in models/plants/shell.yaml."""
    table = read_document(MODELS / "plants" / "shell.yaml")["parameters"]
    return {name: float(entry["value"]) for name, entry in table.items()}


class _Slagging(EquationPlant):
    """Stops where the equations do, rather than follow them to a meaningless root."""

    def read(self) -> dict[str, float]:
        signals = super().read()
        melting = parameters()["melting_temperature"]
        if (temperature := signals["gas_temperature"]) <= melting:
            raise InputError(
                f"gas_temperature: fell to {temperature:.0f} K, below the slag's melting point of {melting:g} K. "
                "The tap has frozen; the gasifier needs more oxygen for its coal"
            )
        return signals


def shell_plant(bare_wall_conductance: float | None = None) -> EquationPlant:
    """The gasifier at steady state. The conductance, in W/K, replaces that of models/plants/shell.yaml."""
    ranges = dict.fromkeys((*INPUTS, "coal_hhv"), (0.0, inf)) | {"coolant_temperature": (273.0, 1200.0)}
    return _Slagging(*equilibrium(bare_wall_conductance), ranges=ranges)


def equilibrium(bare_wall_conductance: float | None = None) -> tuple[Equations, Point]:
    """The equations and their steady state."""
    equations = _equations(bare_wall_conductance)
    values = {name: parameters()[name] for name in (*INPUTS, *DISTURBANCES)}
    return equations, steady_state(equations, values, GUESS, ALGEBRAIC_GUESS)


def linearised(spec: SpecSource, bare_wall_conductance: float | None = None) -> Spec:
    """`spec` with this gasifier's linear model."""
    return _modelled(spec, _equations(bare_wall_conductance), linearise=True)


def with_equations(spec: SpecSource, constants: Mapping[str, float] | None = None) -> Spec:
    """`spec` with this gasifier's DAE, where `bare_wall_conductance` is a disturbance or one of the `constants`."""
    return _modelled(spec, wall_equations(), linearise=False, constants=constants)


def wall_equations() -> Equations:
    """The equations with the bare wall's conductance as a further disturbance."""
    return gasifier({**parameters(), WALL: ca.SX.sym(WALL)}).equations


def _modelled(
    spec: SpecSource, equations: Equations, linearise: bool, constants: Mapping[str, float] | None = None
) -> Spec:
    return spec_from_equations(
        spec,
        signals={**equations.inputs, **equations.disturbances, **equations.outputs},
        states=equations.states,
        derivatives=equations.derivatives,
        guess=GUESS,
        algebraic=equations.algebraic,
        residuals=equations.residuals,
        algebraic_guess=ALGEBRAIC_GUESS,
        constants=constants,
        linearise=linearise,
    )


def _equations(conductance: float | None) -> Equations:
    if conductance is None:
        conductance = parameters()[WALL]
    if not 0 <= finite_number(WALL, conductance) <= _LARGEST_CONDUCTANCE:
        raise InputError(f"{WALL}: must be from 0 to {_LARGEST_CONDUCTANCE:g} W/K, got {conductance:g}")
    return gasifier({**parameters(), WALL: conductance}).equations
