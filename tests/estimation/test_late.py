"""After a late reading, the estimate must be that of a twin that had it on time."""

import numpy as np
import pytest

from mpc_service import Controller
from mpc_service.estimation.kalman import KalmanFilter
from mpc_service.solvers import deadline
from mpc_service.spec import limits
from tests.support.specs import PID, SPECS_OF_EACH_KIND, siso, spec_of

ENTRIES = [("y", "u", [2], [5, 1], 1), ("z", "u", [1], [9, 1]), ("y", "d", [1], [4, 1]), ("z", "d", [-1], [2, 1])]
TWO = spec_of(ENTRIES, disturbances=[{"name": "d"}], sample_time=2)
SPECS = {
    "kalman": TWO,
    "output bias": TWO | {"estimator": {"kind": "output_bias"}},
    "wiener": SPECS_OF_EACH_KIND["wiener"],
    "scheduled": SPECS_OF_EACH_KIND["scheduled"]
    | {
        "controller": SPECS_OF_EACH_KIND["scheduled"]["controller"]
        | {
            "signal": "u",
            "designs": [
                {"name": "a", "up_to": -5, "controller": PID},
                {"name": "b", "controller": siso()["controller"]},
            ],
        }
    },
}


def manual(spec):
    controller = Controller(spec)
    controller.set_mode("manual")
    return controller


@pytest.fixture
def short_memory(monkeypatch):
    monkeypatch.setattr(limits, "LATE_SAMPLES", 10)


@pytest.mark.parametrize("kind", SPECS)
@pytest.mark.parametrize("seed", range(3))
def test_readings_late_and_out_of_order_across_gaps_retunes_and_snapshots(kind, seed, short_memory):
    chance, controller, twin = np.random.default_rng(seed), manual(SPECS[kind]), manual(SPECS[kind])
    others, sample_time = [each.name for each in controller.spec.outputs[1:]], controller.spec.sample_time
    arrivals = {}
    for k in range(2, 35):
        if chance.random() < 0.6:
            arrivals.setdefault(k + int(chance.integers(9)), (k, chance.normal()))
    taken, position, compared = dict(arrivals.values()), 0.0, 0
    gaps = {k for k in range(2, 40) if k not in arrivals and chance.random() < 0.3}
    for k in range(1, 45):
        if k - 1 not in gaps:
            position = chance.uniform(-1, 1)
        given = {"applied": {"u": position}, "sequence": k, "allow_gap": True}
        prompt = {} if k in gaps else {name: chance.normal() for name in others}
        if k not in gaps or k in taken:
            expected = twin.step(prompt | {"y": taken.get(k)}, **given)
        if k in gaps:
            continue
        when, value = arrivals.get(k, (k, None))
        move = controller.step(prompt | {"y": value}, measured_ago={"y": (k - when) * sample_time}, **given)
        assert ("y" in move.health) == (value is None)
        if not any(was <= k < due for due, (was, _) in arrivals.items()):
            assert move.estimates == pytest.approx(expected.estimates, abs=1e-9)
            assert move.standard_deviations == pytest.approx(expected.standard_deviations, abs=1e-9)
            compared += 1
        if k % 15 == 0:
            controller = Controller.restore(controller.snapshot())
        if k == 20:
            for each in (controller, twin):
                each.retune({"inputs.u.move_weight": 0.3}, force=True)
    assert compared > 2


def test_a_reading_can_belong_in_a_gap_that_an_ordinary_sample_ended():
    controller, twin = manual(siso()), manual(siso())
    for sequence, reading in ((1, 0), (3, 1), (5, 0.5)):
        twin.step({"y": reading}, sequence=sequence, allow_gap=True)
        if sequence != 3:
            controller.step({"y": reading}, sequence=sequence, allow_gap=True)
    assert controller.step({"y": 1}, measured_ago={"y": 3}).estimates == pytest.approx(twin.step({}).estimates)


def test_a_retune_to_another_model_keeps_the_way_back():
    controller, twin = manual(siso()), manual(siso())
    for each, reading in ((controller, None), (twin, 1)):
        each.step({"y": 0})
        each.retune({"model.entries[0].den": [6, 5, 1]})
        each.step({"y": reading})
    controller.retune({"model.entries[0].den": [6, 5, 1], "outputs.y.weight": 2})
    assert controller.step({"y": 1}, measured_ago={"y": 1}).estimates == pytest.approx(twin.step({}).estimates)

    controller = manual(siso())
    controller.step({"y": 0})
    controller.step({})
    controller.retune({"model.entries[0].den": [6, 5, 1]})
    twin = manual(siso(den=(6, 5, 1)))
    expected = [twin.step({"y": reading}) for reading in (0, 1, None)][-1]
    assert controller.step({"y": 1}, measured_ago={"y": 1}).estimates == pytest.approx(expected.estimates, abs=1e-3)


def test_a_result_that_is_repeated_as_it_ages_is_used_once(short_memory):
    controller, twin = (Controller(siso(y={"interval": 3})) for _ in range(2))
    for k in range(30):
        age = k - 2 + 0.02 * k  # the plant's clock runs fast
        move = controller.step({"y": 1} if k >= 4 else {}, measured_ago={"y": max(age, 0)})
        assert move == twin.step({"y": 1} if k == 4 else {}, measured_ago={"y": 2})
    assert move.health == {"y": "overdue"}


def test_a_reading_older_than_the_limit_says_so_and_an_interval_raises_the_limit(short_memory):
    def after(age, **keys):
        controller = Controller(siso(y=keys))
        controller.step({"y": 0})
        controller.step({}, sequence=40, allow_gap=True)
        return controller.step({"y": 1}, measured_ago={"y": age})

    assert [after(age).health for age in (10, 11, 1e300)] == [{}, {"y": "too old"}, {"y": "too old"}]
    assert (after(11).estimates["y"], after(11).warnings) == (0, ("measurements.y: 1 counts as missing (too old)",))
    assert [after(age, interval=5).health for age in (25, 26)] == [{}, {"y": "too old"}]


def test_a_sensor_that_is_late_from_the_start_is_healthy():
    controller = Controller(siso())
    assert [controller.step({"y": 0.5}, measured_ago={"y": 3}).health for _ in range(8)] == [{}] * 8


def test_what_is_kept_is_bounded_and_goes_once_readings_are_on_time(short_memory):
    def size():
        return len(controller._state.pack())

    controller, sizes = Controller(siso()), []
    controller.step({"y": 0})
    usual = size()
    for reading in [None] * 60 + [0] * 40:
        controller.step({"y": reading})
        sizes.append(size())
    assert usual == sizes[-1] < max(sizes[40:]) <= max(sizes[:30])


def test_a_sensor_that_is_always_late_reruns_only_its_delay_beside_a_dead_one(monkeypatch):
    controller, calls, advance = Controller(TWO), [], KalmanFilter.advance
    monkeypatch.setattr(KalmanFilter, "advance", lambda *arguments: calls.append(1) or advance(*arguments))
    for k in range(60):
        calls.clear()
        controller.step({"y": k / 100}, measured_ago={"y": 6})
    assert 4 <= len(calls) <= 5


def test_a_pid_takes_a_late_reading_as_the_present_one():
    controller, twin = (Controller(siso(controller=PID)) for _ in range(2))
    for reading in (0, 1, 3):
        assert controller.step({"y": reading}, measured_ago={"y": 2}) == twin.step({"y": reading})


def test_a_late_reading_that_there_is_no_time_for_is_dropped_with_a_warning(monkeypatch):
    controller, twin = Controller(siso()), Controller(siso())
    for each in (controller, twin):
        for reading in (0.0, None, None):
            each.step({"y": reading})
    expected = twin.step({"y": None})
    monkeypatch.setattr(deadline, "has_passed", iter([True, *[False] * 99]).__next__)
    move = controller.step({"y": 1.0}, measured_ago={"y": 2})
    assert "no time to go back" in move.warnings[0]
    assert move.estimates == pytest.approx(expected.estimates)
