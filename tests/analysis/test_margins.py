import math

import control
import numpy as np
import pytest

from mpc_service import Controller, load_spec, review
from mpc_service.analysis.closed_loop import scaled_plant
from mpc_service.control.stages import Stages
from mpc_service.spec.patching import patch
from tests.support.specs import Loop, column, siso, spec_of
from tests.support.tuning_battery import make_plant


def open_loop(spec):
    """L at the plant's inputs, put together by python-control. The controller's last move is its own."""
    controller, plant = Stages(spec).feedback(), scaled_plant(spec, spec)
    outputs, inputs = plant.D.shape
    whole = control.ss(
        controller.A, controller.B[:, : outputs + inputs], controller.C, controller.D[:, : outputs + inputs], 1
    )
    last = control.ss(np.zeros((inputs, inputs)), np.eye(inputs), np.eye(outputs + inputs, inputs, -outputs), 0, 1)
    return -control.feedback(whole, last, sign=1)[:, :outputs] * control.ss(plant.A, plant.B, plant.C, plant.D, 1)


@pytest.mark.parametrize("kind", ["lags", "level", "inverse"])
@pytest.mark.parametrize("seed", [0, 3])
def test_one_loops_margins_are_python_controls(kind, seed):
    spec = patch(
        load_spec(make_plant(kind, seed)), {"inputs.u0.move_weight": 30, "controller.terminal_cost": "riccati"}
    )
    frequencies = np.geomspace(1e-3, 3.14, 3000)
    response = control.frd(open_loop(spec), frequencies)
    gains, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
    found = review(spec)
    assert found.margins["u0"].gain[1] == pytest.approx(min(each for each in gains if each > 1), rel=0.01)
    assert found.margins["u0"].delay == pytest.approx(min(np.radians(phases % 360) / crossovers), rel=0.01)
    assert found.disk_margin == pytest.approx(control.disk_margins(open_loop(spec), frequencies)[0], rel=0.02)


def test_the_disk_margin_of_several_loops_is_the_least_over_all_scalings():
    spec, frequencies = load_spec(column()), np.geomspace(1e-3, 3.14, 300)
    L = open_loop(spec)(np.exp(1j * frequencies)).transpose(2, 0, 1)
    balanced = np.linalg.inv(np.eye(2) + L) - np.eye(2) / 2
    norms = [np.linalg.norm(balanced * [[1, d], [1 / d, 1]], 2, axis=(1, 2)) for d in np.geomspace(0.01, 100, 200)]
    assert review(spec).disk_margin == pytest.approx(1 / np.min(norms, axis=0).max(), rel=0.02)


def diverges(spec, factor=1.0, delay=0.0):
    """With these errors on the first input."""
    entries = [
        each | {"num": [factor * value for value in each["num"]], "delay": each["delay"] + delay}
        if each["input"] == "u0"
        else each
        for each in spec["model"]["entries"]
    ]
    loop = Loop(Controller(spec), spec | {"model": spec["model"] | {"entries": entries}})
    loop.run(600, setpoints={"y0": 1e-6})
    return np.ptp(loop.course("u0")[-100:]) > np.ptp(loop.course("u0")[100:200]) > 1e-9


@pytest.mark.parametrize(("kind", "seed"), [("lags", 0), ("lags", 1), ("lags", 2), ("level", 1), ("inverse", 1)])
def test_a_simulated_loop_diverges_just_past_its_margins(kind, seed):
    spec = make_plant(kind, seed)
    spec["inputs"] = [{"name": each["name"], "move_weight": 20} for each in spec["inputs"]]
    margin = review(spec).margins["u0"]
    assert not diverges(spec, factor=0.97 * margin.gain[1])
    assert diverges(spec, factor=1.03 * margin.gain[1])
    assert not diverges(spec, delay=0.9 * margin.delay)
    assert diverges(spec, delay=1.1 * margin.delay + 0.2)


def test_a_proportional_loop_on_an_unstable_plant_has_the_closed_forms_on_both_sides():
    pole = math.exp(1 / 5)
    spec = siso([1], [5, -1]) | {"controller": {"kind": "pid", "loops": [{"output": "y", "input": "u", "kp": 2}]}}
    assert review(spec).margins["u"].gain == pytest.approx((1 / 2, (pole + 1) / (pole - 1) / 2), rel=1e-3)


def test_the_noise_that_reaches_an_input_is_the_simulated_one():
    spec = siso(delay=2, u={"move_weight": 1}, estimator={"kind": "kalman", "sensor_noise": {"y": 0.5}})
    loop, random = Loop(Controller(spec)), np.random.default_rng(0)
    loop.sensor = lambda y: y + 0.5 * random.normal()
    loop.run(4000)
    assert review(spec).margins["u"].noise == pytest.approx(loop.course("u").std(), rel=0.05)


def checks(found):
    return {each.check for each in found.findings if each.severity != "note"}


def test_a_thin_margin_is_a_warning_that_names_the_error():
    spec = siso([0.5], [1, 0], 1, horizons=(30, 5))
    (warning,) = (each for each in review(spec).findings if each.check == "margins")
    assert "one more sample of dead time on u" in warning.message
    assert "margins" not in checks(review(siso([0.5], [1, 0], 1, u={"move_weight": 1e4}, horizons=(30, 5))))


def test_a_controller_with_only_limits_and_prices_is_reviewed_on_them():
    def priced(gain):
        return siso([gain], u={"price": -1, "min": -9, "max": 9}, y={"weight": 0, "max": 1})

    assert math.isfinite(review(priced(2)).margins["u"].gain[1])
    assert "robustness" in checks(review(priced(2), [priced(-2)]))


def test_a_range_is_reviewed_as_if_a_load_had_taken_it_to_its_limit():
    def ranged(gain):
        outputs = [{"name": "y"}, {"name": "z", "weight": 0, "max": 1}]
        return spec_of([("y", "u", [1], [5, 1]), ("z", "v", [gain], [5, 1])], outputs=outputs)

    assert any("with z on a limit" in each.message for each in review(ranged(1), [ranged(-1)]).findings)


def test_a_review_says_what_it_could_not_check():
    assert any("not checked: the waits" in each.message for each in review(siso(y={"interval": 10})).findings)


def test_a_served_review_and_a_dry_run_carry_the_margins(service, name):
    controller, local = service.create(name, column()), review(column())
    for served in (controller.review(), controller.retune({"outputs.top.weight": 1.0}, dry_run=True).review):
        assert served.disk_margin == pytest.approx(local.disk_margin)
        assert served.margins["steam"].gain == pytest.approx(local.margins["steam"].gain)


@pytest.mark.parametrize("name", ["alstom-wiener-tuned", "shell-inferential", "shell-nonlinear", "fractionator"])
def test_the_controllers_that_the_manual_recommends_have_their_margins(name):
    assert "margins" not in checks(review(name))
