"""Fits the ALSTOM gasifier to the published open-loop figures.

    python training/calibrate_alstom.py

Rewrites models/plants/alstom.yaml and the tables in training/alstom-calibration.md. Nothing is random, and the fit
starts from the table below, never from its own last result.
"""

import re
from pathlib import Path
from textwrap import fill
from typing import NamedTuple

import casadi as ca
import numpy as np
import yaml
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from mpc_service.dynamics.equations import Linearisation, Point
from mpc_service.dynamics.system import Array
from mpc_service.plants.alstom import published
from mpc_service.plants.alstom.comparison import comparison
from mpc_service.plants.alstom.equations import gasifier
from mpc_service.plants.alstom.figures import bandwidths, escape_time, slowest, steady_gains
from mpc_service.plants.alstom.parameters import FORMAT, PATH
from mpc_service.plants.alstom.plant import MAX_STEP, boundary, settle
from mpc_service.plants.equation_plant import EquationPlant

PAGE = Path(__file__).with_name("alstom-calibration.md")


class Parameter(NamedTuple):
    value: float  # where the fit starts, if the source is "fitted"
    low: float
    high: float
    unit: str
    source: str
    meaning: str

    def position(self, value: float) -> float:
        """From 0 at the lower bound to 1 at the upper, on a log scale unless the lower is zero."""
        return float(np.log(value / self.low) / np.log(self.high / self.low) if self.low else value / self.high)

    def at(self, position: float) -> float:
        return float(self.low * (self.high / self.low) ** position if self.low else self.high * position)


# fmt: off
PARAMETERS = {name: Parameter(*row) for name, row in {
    "limestone_ratio": (0.1, 0, 0.2, "kg/kg", "published", "limestone fed with the coal"),
    "air_temperature_no_load": (507, 400, 700, "K", "assumed", "inlet air at 0% load"),
    "air_temperature_rise": (100, 0, 200, "K", "assumed", "rise of inlet air from 0% to 100% load"),
    "sink_pressure_0": (11.05e5, 10e5, 12e5, "Pa", "assumed", "nominal PSINK at 0% load"),
    "sink_pressure_50": (14.8e5, 13e5, 16e5, "Pa", "assumed", "nominal PSINK at 50% load"),
    "sink_pressure_100": (18.5e5, 17e5, 20e5, "Pa", "assumed", "nominal PSINK at 100% load"),
    "laminar_pressure_drop": (500, 300, 2000, "Pa", "assumed", "outflow is linear below this drop"),
    "coal_nitrogen": (0.015, 0.01, 0.02, "kg/kg", "assumed", "of dry, ash-free coal"),
    "mixing_rate": (5, 1, 8, "1/s", "assumed", "upper limit of gasification, shift and reforming"),
    "combustion_rate": (6, 2, 10, "1/s", "assumed", "uptake of oxygen by char"),
    "gas_combustion_rate": (5, 1, 20, "1/s", "assumed", "burning of fuel gas, per mole fraction of oxygen"),
    "coal_ash": (0.11, 0.08, 0.2, "kg/kg", "fitted", "of coal as fed, with the captured sulphur"),
    "coal_moisture": (0.09, 0.075, 0.15, "kg/kg", "fitted", "of coal as fed"),
    "coal_hydrogen": (0.052, 0.045, 0.06, "kg/kg", "fitted", "of dry, ash-free coal"),
    "coal_oxygen": (0.11, 0.06, 0.16, "kg/kg", "fitted", "of dry, ash-free coal"),
    "coal_heating_value": (33e6, 30e6, 36e6, "J/kg", "fitted", "gross, of dry, ash-free coal"),
    "calcined_fraction": (0.5, 0, 1, "kg/kg", "fitted", "limestone that gives off its CO2"),
    "steam_temperature": (620, 490, 820, "K", "fitted", "inlet steam"),
    "devolatilisation_time": (0.6, 0.3, 10, "s", "fitted", "time constant"),
    "volatile_methane": (0.4, 0.1, 0.6, "mol/mol", "fitted", "coal hydrogen released as CH4"),
    "volatile_water": (0.4, 0, 0.8, "mol/mol", "fitted", "coal oxygen released as H2O, the rest as CO"),
    "combustion_monoxide": (0.4, 0, 1, "mol/mol", "fitted", "oxygen that burns char to CO, the rest to CO2"),
    "steam_gasification_rate": (0.06, 1e-3, 3, "1/s", "fitted", "C + H2O at 1200 K and 20 bar"),
    "steam_gasification_activation": (150e3, 60e3, 300e3, "J/mol", "fitted", "activation energy"),
    "dioxide_gasification_rate": (0.02, 1e-4, 1, "1/s", "fitted", "C + CO2 at 1200 K and 20 bar"),
    "dioxide_gasification_activation": (180e3, 60e3, 320e3, "J/mol", "fitted", "activation energy"),
    "gasification_order": (0.6, 0.2, 1, "1", "fitted", "of gasification in pressure"),
    "char_half_contact": (500, 50, 2e4, "kg", "fitted", "char at which gasification runs at half rate"),
    "inert_dilution": (0.2, 1e-3, 3, "kg/kg", "fitted", "rise of that char mass with inert mass"),
    "shift_rate": (0.5, 0.01, 10, "1/s", "fitted", "CO + H2O at 1200 K"),
    "shift_activation": (80e3, 10e3, 290e3, "J/mol", "fitted", "activation energy"),
    "reforming_rate": (0.03, 1e-3, 3, "1/s", "fitted", "CH4 + H2O at 1200 K"),
    "reforming_activation": (200e3, 100e3, 350e3, "J/mol", "fitted", "activation energy"),
    "char_elutriation": (2e-4, 1e-6, 3e-3, "1/s", "fitted", "char carried over, at 5 m^3/s and 5 kg/m^3"),
    "inert_elutriation": (1e-4, 1e-6, 3e-3, "1/s", "fitted", "inert carried over, at 5 m^3/s and 5 kg/m^3"),
    "elutriation_exponent": (1.5, 1, 5, "1", "fitted", "of carry-over in gas velocity"),
    "elutriation_density_exponent": (1, 0, 3, "1", "fitted", "of carry-over in gas density"),
    "char_heat_recovery": (0.6, 0, 0.95, "J/J", "fitted", "heat of the offtake that returns to the bed"),
    "char_heat_capacity": (1500, 1100, 1900, "J/(kg K)", "fitted", "mean, of char and coal"),
    "inert_heat_capacity": (1000, 800, 1250, "J/(kg K)", "fitted", "mean, of ash and sorbent"),
    "wall_heat_capacity": (2e7, 2e6, 1e8, "J/K", "fitted", "refractory"),
    "bed_to_wall": (1e4, 1e3, 1e5, "W/K", "fitted", "conductance"),
    "wall_to_ambient": (500, 100, 5000, "W/K", "fitted", "conductance"),
    "gas_volume": (125, 40, 300, "m^3", "fitted", "bed voids, freeboard and ducts"),
    "outlet_area": (0.022, 0.01, 0.05, "m^2", "fitted", "effective area of the path to the sink"),
}.items()}
# fmt: on
FITTED = {name: each for name, each in PARAMETERS.items() if each.source == "fitted"}
START = np.array([each.position(each.value) for each in FITTED.values()])


def values_at(position: Array) -> dict[str, float]:
    fitted = {name: each.at(share) for (name, each), share in zip(FITTED.items(), position, strict=True)}
    return {name: float(each.value) for name, each in PARAMETERS.items()} | fitted


def signals(load: int, values: dict[str, float]) -> dict[str, float]:
    """The inputs and disturbances of equations whose fitted parameters are symbols."""
    return boundary(load, values) | {name: values[name] for name in FITTED}


class Misfit:
    """The weighted errors against the published figures, as a function of the fitted parameters."""

    def __init__(self) -> None:
        values = values_at(START)
        equations = gasifier(values | {name: ca.SX.sym(name) for name in FITTED}).equations
        x, v = equations.states, equations.function.sx_in(2)
        f, _, y = equations.function(x, [], v)
        blocks = [ca.jacobian(top, bottom) for top in (f, y) for bottom in (x, v[:5])]
        self.newton = ca.Function("newton", [x, v], [f, blocks[0]])
        self.linear = ca.Function("linear", [x, v], [y, *blocks])
        self.states = {load: self.settled(load, values) for load in published.LOADS}
        self.plant = EquationPlant(equations, Point(self.states[0], signals(0, values)), MAX_STEP)

    @staticmethod
    def settled(load: int, values: dict[str, float]) -> Array:
        return settle(gasifier(values).equations, boundary(load, values), values["gas_volume"]).states

    def equilibrium(self, load: int, values: dict[str, float]) -> tuple[Array, Linearisation]:
        """Newton's method from the last solution, which is far quicker than settling from cold."""
        x, v = self.states[load], ca.DM(list(signals(load, values).values()))
        for _ in range(30):
            f, jacobian = self.newton(x, v)
            step = np.linalg.solve(jacobian.full() * x, -f.full().ravel())
            x = x * (1 + step / max(1, 2 * abs(step).max()))
            if abs(step).max() < 1e-6:
                break
        else:
            x = self.settled(load, values)
        self.states[load] = x
        y, *matrices = (each.full() for each in self.linear(x, v))
        return y.ravel(), Linearisation(*matrices)

    def __call__(self, position: Array, strictness: float) -> Array:
        """Each error counts in units of its tolerance. `strictness` adds a price for being outside it."""
        values = values_at(position)
        outputs, models = zip(*(self.equilibrium(load, values) for load in published.LOADS), strict=True)
        by_load = dict(zip(published.LOADS, models, strict=True))
        self.plant.reset(Point(self.states[0], signals(0, values)))

        target = np.array(list(published.STEADY_OUTPUTS.values())).T
        steady = (np.array(outputs) - target) / np.where([False, False, False, True], 5, 0.01 * target)
        gains = (steady_gains(by_load[100])[:, :4] / published.STEADY_GAINS - 1).ravel() / 0.25
        speeds = np.log(bandwidths(by_load[100])[:, :4] / published.BANDWIDTHS).ravel() / np.log(3)
        sink = [steady_gains(by_load[load])[2, 4] / gain - 1 for load, gain in published.PSINK_GAINS.items()]
        escape = (escape_time(self.plant) - published.PGAS_ESCAPE_TIME) / 0.2
        settling = np.log(3 * slowest(by_load[100]) / published.SETTLING_TIME)
        outside = (np.concatenate([gains, speeds]) / 0.9) ** 4
        return np.concatenate(
            [
                2 * steady.ravel(),
                1.5 * gains,
                speeds,
                np.array(sink) / 0.02,
                [5 * escape, 1.5 * settling],
                strictness * outside / np.hypot(1, outside),
                0.7 * (position - START),  # what the figures leave open stays typical
            ]
        )


def fit() -> dict[str, float]:
    misfit, position = Misfit(), START
    for strictness in (0.0, 2.0, 4.0):
        position = least_squares(misfit, position, bounds=(0, 1), ftol=1e-4, max_nfev=150, args=(strictness,)).x
    return values_at(position)


def write_parameters(values: dict[str, float]) -> None:
    lines = [
        "# Parameters of the ALSTOM gasifier reconstruction. Generated by training/calibrate_alstom.py.",
        f"format: {FORMAT}",
        "parameters:",
    ]
    for name, each in PARAMETERS.items():
        value = each.low if each.position(values[name]) < 1e-3 else values[name]
        value, low, high = (float(f"{number:.5g}") for number in (value, each.low, each.high))
        entry = {"value": value, "unit": each.unit, "bounds": [low, high], "source": each.source}
        text = yaml.safe_dump(entry, default_flow_style=True, sort_keys=False, width=200).strip()
        lines += [f"  # {each.meaning}", f"  {name}: {text}"]
    PATH.write_text("\n".join(lines) + "\n", encoding="utf-8")


def main() -> None:
    with threadpool_limits(1):
        values = fit()
    write_parameters(values)
    bounded = [f"`{name}`" for name, each in FITTED.items() if not 0.01 < each.position(values[name]) < 0.99]
    note = f"Of the {len(FITTED)} fitted parameters, {len(bounded)} end at a bound: {', '.join(bounded)}."
    text = f"{comparison()}\n### Parameters at a bound\n\n{fill(note, 110)}\n"
    page = PAGE.read_text(encoding="utf-8")
    before, _, after = re.split(r"(?s)(?<=<!-- generated -->\n)(.*)(?=<!-- end -->)", page)
    PAGE.write_text(before + text + after, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
