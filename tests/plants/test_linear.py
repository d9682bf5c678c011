import math

import pytest

from mpc_service import InputError, load_spec
from mpc_service.plants.linear import LinearPlant, linear_rig
from tests.support.rounding import ROUNDING


def spec(time="continuous", output=None, **entry):
    return load_spec(
        {
            "sample_time": 1,
            "inputs": [{"name": "u", "nominal": 3}],
            "outputs": [{"name": "y", "nominal": 20} | (output or {})],
            "model": {
                "kind": "transfer_matrix",
                "time": time,
                "entries": [{"output": "y", "input": "u", "num": [2], "den": [6.5, 1]} | entry],
            },
            "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 2},
        }
    )


def test_a_step_response_with_dead_time_is_exact_between_samples():
    plant = LinearPlant(spec(delay=5.5), 0.2)
    plant.write({"u": 4})
    for step in range(1, 60):
        plant.advance(0.2)
        expected = 20 + 2 * (1 - math.exp(-max(0.2 * step - 5.5, 0) / 6.5))
        assert plant.read() == pytest.approx({"y": expected, "u": 4}, abs=ROUNDING)


def test_a_discrete_plant_keeps_its_own_step_under_a_slower_controller():
    rig = linear_rig(spec("discrete", num=[1], den=[1, -0.5]))
    assert rig.substeps(3) == 3
    plant = rig.start({}, 1)
    plant.write({"u": 4})
    plant.advance(3)
    assert plant.read()["y"] == pytest.approx(20 + 1 + 0.5 + 0.25)
    with pytest.raises(InputError, match="sample_time: must be a multiple of the plant's step of 1 s"):
        rig.substeps(1.5)


def test_an_output_cannot_be_written():
    with pytest.raises(InputError, match="y: no such input or disturbance"):
        LinearPlant(spec(), 1).write({"y": 1})


@pytest.mark.parametrize(("output", "size"), [({"scale": 3}, 3), ({"max": 20.1}, -1), ({"min": 19.8, "max": 21}, 0.5)])
def test_the_default_step_stays_clear_of_the_outputs_limits(output, size):
    (step,) = linear_rig(spec(output=output)).scenarios["setpoint-steps"].setpoints["y"]
    assert step.by == pytest.approx(size)
