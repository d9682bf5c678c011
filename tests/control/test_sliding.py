import numpy as np
import pytest

from mpc_service import Controller, SpecError
from mpc_service.papers.updraft import benchmark
from tests.support.specs import Loop, column, siso


def sliding(spec, **settings):
    return spec | {"controller": {"kind": "sliding_mode", "alpha": 0.4, "beta": 0.05, **settings}}


def test_the_papers_surface_and_start_up_locally_and_over_grpc(make, tmp_path):
    results = benchmark(tmp_path, make).results
    assert results["surface"] == pytest.approx([1, -1.5, 0.8875, -0.2587, 0.0372, -0.0021], abs=6e-5)
    ours, printed, level, disturbed = results["runs"].values()
    swing = 2.6 / 1.3 / np.prod([1.2, 1.25, 1.3, 1.35, 1.4])
    assert (ours["mean"], ours["swing"]) == pytest.approx((700, swing), abs=1e-6)
    assert ours["in_band_from"] < 30
    assert (printed["mean"], level["in_band_from"], disturbed["mean"]) == pytest.approx((81.5, 18, 710.5), abs=0.1)


def test_the_error_obeys_the_reaching_law_on_a_first_order_plant():
    loop = Loop(Controller(sliding(siso(y={"scale": 7}))))
    loop.run(12, setpoints={"y": 3})
    errors = loop.course("y") - 3
    assert errors[1:] == pytest.approx(0.4 * errors[:-1] - 0.05 * np.sign(errors[:-1]))


@pytest.mark.parametrize(
    ("num", "den", "delay"),
    [([2], [6, 5, 1], 3.4), ([-3, 1], [6, 5, 1], 0), ([1], [4, 1, 0], 1), ([1], [9, -1], 1), ([1, 1], [3, 1], 2)],
)
def test_any_single_input_plant_settles_without_offset_under_a_load(num, den, delay):
    loop = Loop(Controller(sliding(siso(num, den, delay), surface_poles=[0.7], boundary_layer=0.1)))
    loop.run(2, setpoints={"y": 1})
    loop.loads = {"u": 0.5}
    assert loop.run(300)["y"] == pytest.approx(1, abs=1e-6)


def test_input_limits_hold():
    loop = Loop(Controller(sliding(siso(u={"max": 0.6, "max_rate": 0.2}))))
    assert loop.run(60, setpoints={"y": 1})["y"] == pytest.approx(1, abs=0.05)
    assert (loop.course("u").max(), abs(np.diff(loop.course("u"))).max()) == pytest.approx((0.6, 0.2))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (sliding(column()), "needs exactly 1 input, got 2"),
        (sliding(siso(), surface_poles=[0.5]), "reaches 1 states, so give at most 0 poles"),
        (sliding(siso(delay=2), surface_poles=[1]), r"surface_poles\[0\]: must be less than 1"),
        (sliding(siso([1, 0], [2, 3, 1])), "no steady effect"),
    ],
)
def test_an_impossible_design_is_refused(spec, message):
    with pytest.raises(SpecError, match=message):
        Controller(spec)
