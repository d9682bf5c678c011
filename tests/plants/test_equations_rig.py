"""A spec's equations as the plant, against closed forms."""

import pytest

from mpc_service import InputError, SpecError, simulate, train_network
from mpc_service.experiments.rigs import load_rig
from tests.support.estimating import tank

ROOT = {"let": {"outflow": "valve * root"}, "algebraic": [{"name": "root", "nominal": 1, "residual": "root^2 - h"}]}


def rig(state, **model):
    return load_rig(tank(model=tank()["model"] | {"states": [tank()["model"]["states"][0] | state], **model}))


@pytest.mark.parametrize("form", [{}, ROOT], ids=["ode", "dae"])
def test_a_tank_starts_at_rest_or_where_it_is_told_and_drains_by_torricellis_law(form):
    tanks = rig({"nominal": 3}, **form)
    assert tanks.start({}, 1).read()["level"] == pytest.approx(1)
    plant = tanks.start({"h": 4}, 1)
    plant.write({"inflow": 0})
    plant.advance(20)
    assert plant.read()["level"] == pytest.approx((2 - 0.1 * 20 / (2 * 2)) ** 2, rel=1e-7)


def test_a_tank_with_a_bound_runs_empty_and_fills_again():
    plant = rig({"min": 0}).start({}, 1)
    plant.write({"inflow": 0})
    plant.advance(100)
    assert plant.read()["level"] == pytest.approx(0, abs=1e-4)
    plant.write({"inflow": 0.1})
    plant.advance(1000)
    assert plant.read()["level"] == pytest.approx(1, abs=1e-4)


def test_a_plant_that_cannot_rest_starts_at_its_guess():
    plant = rig({"nominal": 3, "derivative": "inflow"}).start({}, 1)
    plant.advance(10)
    assert plant.read()["level"] == pytest.approx(4)


@pytest.mark.parametrize("form", [{}, ROOT], ids=["map", "with an algebraic variable"])
def test_a_discrete_model_steps_once_per_sample(form):
    tanks = rig({"derivative": None, "next": "h + inflow - outflow"}, time="discrete", **form)
    plant = tanks.start({"h": 4}, 5)
    plant.advance(10)
    assert plant.read()["level"] == pytest.approx(3.9 + 0.1 - 0.1 * 3.9**0.5)
    assert tanks.substeps(10) == 2
    with pytest.raises(InputError, match="multiple of the plant's step"):
        plant.advance(2)


def test_a_simulation_runs_the_equations_and_not_their_linearisation():
    far = {"duration": 200, "start": {"h": 2}, "setpoints": {"level": [{"kind": "step", "at": 0, "by": 3}]}}
    assert simulate(tank(), scenario=far).trace["inflow"].iloc[-1] == pytest.approx(0.1 * (2 + 3) ** 0.5, abs=1e-4)


def test_a_network_is_not_trained_in_the_place_of_equations():
    with pytest.raises(SpecError, match=r"model\.kind: .* got equations"):
        train_network(tank(), [{"inflow": [0.1] * 50, "level": [1] * 50}], ["level"])
