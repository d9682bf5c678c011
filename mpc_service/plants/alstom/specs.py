"""The ALSTOM gasifier's linear models as specs, for analysis and reduction."""

from mpc_service.dynamics.equations import linearise
from mpc_service.plants.alstom import equilibrium, published
from mpc_service.plants.equation_plant import EquationPlant
from mpc_service.spec.schema import Spec


def alstom_model(load: float) -> Spec:
    """The plant at `load` percent, from its inputs and the disturbance `load`. Outputs are scaled by their bands."""
    equations, point = equilibrium(load)
    nominal = EquationPlant(equations, point).read()
    A, B, C, D = linearise(equations, point)
    drivers = [*equations.inputs, *equations.disturbances]
    columns = [drivers.index(name) for name in (*published.INPUTS, "load")]

    def signal(name: str) -> dict[str, object]:
        scale = published.OUTPUT_BANDS.get(name, 1)
        return {"name": name, "unit": published.UNITS[name], "nominal": nominal[name], "scale": scale}

    return Spec.from_dict(
        {
            "name": f"alstom-{load:g}",
            "sample_time": published.SAMPLE_TIME,
            "inputs": [signal(name) for name in published.INPUTS],
            "outputs": [signal(name) for name in published.OUTPUTS],
            "disturbances": [signal("load") | {"measured": True}],
            "model": {
                "kind": "state_space",
                "time": "continuous",
                "A": A,
                "B": B[:, columns],
                "C": C,
                "D": D[:, columns],
            },
            "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 7},
        }
    )
