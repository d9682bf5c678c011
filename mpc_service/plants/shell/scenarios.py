"""The gasifier's limits, which are assumed, and its tests: Lee and Lee's two, and ours."""

from typing import Any

from mpc_service.errors import InputError
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.plants.shell.plant import parameters, shell_plant
from mpc_service.spec.signals import Disturbance, Input, Output

NOTE = (
    "The gasifier is a reconstruction from Lee and Lee's equations, not their simulator. Its size, flows, limits "
    "and gas energy balance are assumed, so comparisons with the paper are indicative only."
)
HOUR = 3600
NOISE = {"gas_temperature": 5.0, "gas_flow": 0.2, "h2_co_ratio": 0.002, "wall_duty": 1.5e5}
"""Standard deviations: 5 K, about 0.5% of the flow and of the ratio, and 1% of the duty."""

INPUTS = (
    Input(name="coal", unit="kg/s", min=18, max=28, max_rate=0.02),
    Input(name="oxygen", unit="kg/s", min=16, max=23, max_rate=0.02),
    Input(name="steam", unit="kg/s", min=0, max=6, max_rate=0.02),
)
OUTPUTS = (
    Output(name="gas_temperature", unit="K", scale=20, min=1800, max=2100),
    Output(name="gas_flow", unit="kg/s", scale=0.5),
    Output(name="h2_co_ratio", unit="mol/mol", scale=0.005),
    Output(name="slag_thickness", unit="m", scale=0.001, measured=False),
    Output(name="wall_duty", unit="W", scale=5e5),
)
DISTURBANCES = (Disturbance(name="coal_hhv", unit="J/kg"), Disturbance(name="coolant_temperature", unit="K"))


def rig() -> Rig:
    """A scenario's `start` may set `bare_wall_conductance`, in W/K."""
    return Rig(
        name="shell",
        inputs=INPUTS,
        outputs=OUTPUTS,
        disturbances=DISTURBANCES,
        start=lambda settings, _: shell_plant(**settings),
        settings=("bare_wall_conductance",),
        substeps=lambda _: 3,
        scenarios={scenario.name: scenario for scenario in _scenarios()},
        note=NOTE,
        unmeasurable=("slag_thickness",),
    )


def _scenarios() -> list[Scenario]:
    def scenario(name: str, description: str, disturbances: object, hours: float = 6, **fields: Any) -> Scenario:
        document = {"name": name, "description": description, "duration": hours * HOUR, "disturbances": disturbances}
        return Scenario.from_dict(document | fields, InputError)

    richer = 0.02 * parameters()["coal_hhv"]
    colder = -0.05 * parameters()["coolant_temperature"]
    hhv = {"coal_hhv": [{"kind": "step", "at": 600, "by": richer}]}
    coolant = {"coolant_temperature": [{"kind": "ramp", "at": 600, "until": 2400, "by": colder}]}
    return [
        scenario("hhv-step", "The coal's heating value rises by 2% at 10 min.", hhv),
        scenario("coolant-ramp", "The coolant's temperature falls by 5% between 10 and 40 min.", coolant),
        scenario("both", "From 10 min the coal is 2% richer, and the coolant cools by 5% over 30 min.", hhv | coolant),
        scenario("noise", "Both disturbances, then two days of noisy sensors.", hhv | coolant, 48, noise=NOISE),
        scenario(
            "sensor-loss",
            "Both disturbances arrive while the gas temperature is lost, from 5 to 35 min. The sensors are noisy.",
            hhv | coolant,
            noise=NOISE,
            outages=[{"sensor": "gas_temperature", "at": 300, "until": 2100}],
        ),
    ]
