import json
import shlex

import numpy as np
import pytest

from mpc_service import Controller, InputError, SpecError, load_spec, review, tune
from tests.support import tuning_battery as battery
from tests.support.servers import run
from tests.support.specs import COLUMN, SPECS_OF_EACH_KIND, Loop, column, siso, spec_of


@pytest.mark.parametrize("kind", battery.KINDS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in (1, 2, 3))])
def test_the_tuned_controller_settles_on_a_random_plant_within_the_errors(kind, seed):
    plant = battery.make_plant(kind, seed)
    tuning = tune(plant, battery.GAIN_ERROR, battery.DELAY_ERROR)
    assert tuning.met
    assert battery.settles(tuning.spec, plant, seed)


@pytest.mark.slow
@pytest.mark.parametrize("kind", battery.KINDS[:4])
def test_it_is_at_most_twice_as_slow_as_a_brute_force_search(kind):
    plant = battery.make_plant(kind, 0)
    tuned = tune(plant, battery.GAIN_ERROR, battery.DELAY_ERROR).spec
    assert battery.slowness(tuned) < 2 * battery.least_slowness(plant) < np.inf


@pytest.mark.slow
def test_a_priced_plant_settles_where_its_errors_take_it_to_other_limits():
    """There the plan, which presses on the limits at only some samples, can invert a zero outside the unit circle."""
    gains = np.array([[0.4, 0.18, 0.59], [0.54, 0.57, 0.69], [0.37, 0.17, 0.55], [0.2, -0.3, 0.1], [-0.1, 0.4, 0.3]])

    def priced(gains):
        random = np.random.default_rng(3)
        entries = [
            (f"y{i}", f"u{j}", [k], [random.uniform(6, 18), 1], int(random.integers(4)))
            for (i, j), k in np.ndenumerate(gains)
        ]
        limits = {"scale": 10, "min": -50, "max": 50, "max_rate": 2}
        inputs = [limits | {"name": f"u{j}", "price": price} for j, price in enumerate([-1, -0.6, 0.3])]
        outputs = [{"name": f"y{i}", "weight": 0, "min": -3, "max": 3} for i in range(5)]
        return spec_of(entries, inputs, outputs, horizons=(60, 5))

    real = priced(gains * (1 + 0.2 * np.random.default_rng(0).uniform(-1, 1, gains.shape)))
    loop = Loop(Controller(tune(priced(gains), 0.2).spec), real)
    loop.run(2500)
    assert np.ptp(loop.course("u0")[-500:]) < 1


def test_more_error_costs_speed_and_is_stood():
    spec = siso(delay=4, horizons=(40, 5))
    little, much = tune(spec, 0.1, 0), tune(spec, 0.7, 1)
    assert little.quickest_time <= little.response_time < much.response_time
    worst = siso([2 * 1.7], delay=8)
    assert review(much.spec, [worst]).passed
    assert not review(little.spec, [worst]).passed


def test_the_priorities_stay_and_the_changes_lead_to_the_spec():
    spec = column()
    spec["outputs"][0]["weight"], spec["inputs"][0]["move_weight"], spec["inputs"][1]["move_weight"] = 7, 3, 1
    controller = Controller(spec)
    tuning = tune(controller)
    assert controller.spec == load_spec(spec)
    controller.retune(tuning.changes)
    assert controller.spec == tuning.spec
    assert tuning.spec.outputs == load_spec(spec).outputs
    assert tuning.spec.inputs[0].move_weight / tuning.spec.inputs[1].move_weight == pytest.approx(3, rel=0.01)


def test_noise_is_kept_from_the_input():
    spec, random = siso(delay=1), np.random.default_rng(0)
    loop = Loop(Controller(tune(spec, noise={"y": 0.3}).spec))
    loop.sensor = lambda y: y + 0.3 * random.normal()
    loop.run(2000)
    assert 0.02 < loop.course("u").std() < 0.06


def test_another_model_is_kept_stable():
    spec, other = siso(delay=1), siso([9], delay=6)
    assert not review(tune(spec).spec, [other]).passed
    assert review(tune(spec, against=[other]).spec, [other]).passed


def test_a_demand_that_cannot_be_met_is_said_to_be():
    tuning = tune(siso([1], [2, -1], 1, horizons=(20, 10)), 0.6, 1)
    assert not tuning.met
    assert "no tuning stands the errors that were asked for; this one stands" in tuning.findings[0].message
    assert tuning.review.passed
    assert tune(siso(), against=[siso([-2])]).changes == {}


def test_entries_whose_errors_reverse_the_plant_get_a_warning():
    entries = [(y, u, [k], [5, 1]) for (y, u), k in zip(["ya", "yb", "za", "zb"], [1, 0.9, 0.9, 1], strict=True)]
    assert any("reverse the plant's steady gain" in each.message for each in tune(spec_of(entries)).findings)


DESIGNS = [
    {"name": "low", "up_to": 0, "controller": siso()["controller"]},
    {"name": "high", "controller": siso()["controller"], "model": siso([4], delay=3)["model"]},
]
SCHEDULE = siso(controller={"kind": "scheduled", "signal": "y", "designs": DESIGNS})


@pytest.mark.parametrize("spec", [SPECS_OF_EACH_KIND["wiener"], SCHEDULE, COLUMN.with_name("reactor.yaml")])
def test_other_kinds_of_mpc_are_tuned_too(spec):
    tuning = tune(spec)
    assert tuning.met
    assert not [each for each in tuning.review.findings if each.check == "margins" and each.severity != "note"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain_error": 30}, "gain_error: must be a number from 0 to 0.95, got 30; 0.3 stands for 30%"),
        ({"delay_error": float("nan")}, "delay_error: must be"),
        ({"noise": {"yy": 1}}, "noise.yy: no measured output"),
        ({"noise": {"y": -1}}, "noise.y: must be"),
        ({"noise": 0.1}, "noise: must map"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        tune(siso(), **arguments)


def test_an_output_bias_becomes_a_kalman_filter_that_is_told_the_noise():
    tuning = tune(siso(estimator={"kind": "output_bias"}), noise={"y": 0.02})
    assert tuning.met
    assert (tuning.spec.estimator.kind, tuning.spec.estimator.sensor_noise) == ("kalman", {"y": 0.02})


def test_a_pid_is_refused():
    with pytest.raises(SpecError, match="tune needs mpc, got pid"):
        tune(SPECS_OF_EACH_KIND["pid"])


def test_the_command_writes_a_spec_and_prints_the_re_tune_of_a_served_controller(server, service, name, tmp_path):
    written = json.loads(run("tune", COLUMN, "--noise", "top=0.01", "--out", tmp_path / "tuned.yaml", "--json").stdout)
    assert written["met"]
    assert load_spec(tmp_path / "tuned.yaml").inputs[0].move_weight == written["changes"]["inputs.reflux.move_weight"]
    controller = service.create(name, column())
    printed = run("tune", name, "--server", server.address, "--noise", "top=0.01").stdout
    assert "times as slow" in printed
    assert service.get(name).spec == controller.spec
    command = next(each for each in printed.splitlines() if each.startswith("To apply it: mpc-service"))
    assert run(*shlex.split(command)[4:]).returncode == 0
    assert service.get(name).spec.estimator == load_spec(tmp_path / "tuned.yaml").estimator
