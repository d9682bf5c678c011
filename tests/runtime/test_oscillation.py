import math

import numpy as np
import pytest
from scipy.signal import lfilter

from mpc_service import Controller
from mpc_service.server.metrics import Tally, counters
from tests.support.ageing import Plant, make_plant
from tests.support.servers import run
from tests.support.specs import siso

MODEL = Plant(1.0, 10.0, 3)
AGED, SPEC = MODEL.changed((0, 0), gain=2, delay=3), MODEL.spec(move_weight=1) | {"estimator": {"kind": "kalman"}}


def alarmed(moves):
    return np.array([any("oscillating" in warning for warning in each.warnings) for each in moves])


def shown(readings, setpoints=None, **keys):
    """The moves of a controller that has next to no effect."""
    controller = Controller(siso(u={"move_weight": 1e9}, **keys))
    setpoints = np.zeros(len(readings)) if setpoints is None else setpoints
    return [controller.step({"y": y}, {"y": r}) for y, r in zip(readings.tolist(), setpoints.tolist(), strict=True)]


def test_a_cycling_loop_says_so_with_its_period_and_keeps_its_status():
    log, moves = AGED.run(SPEC, 700, moves=0)
    assert alarmed(moves)[400:].all()
    period = 400 / np.abs(np.fft.rfft(log["u0"][300:] - log["u0"][300:].mean())).argmax()
    assert moves[-1].warnings[0].startswith("oscillating: y0, u0, with a period of about ")
    assert float(moves[-1].warnings[0].split("about ")[1].split()[0]) == pytest.approx(period, rel=0.1)
    assert moves[-1].status == "optimal"


@pytest.mark.parametrize(("period", "noise"), [(2, 0), (3.3, 0), (7, 0.1), (40, 0.3), (300, 0.3)])
def test_swings_of_any_period_are_seen_through_noise_and_gaps(period, noise):
    k = np.arange(100 + round(12 * period))
    readings = 3 * np.cos(2 * math.pi * k / period) + noise * np.random.default_rng(0).normal(size=len(k))
    readings[1::3] = np.nan if period > 30 else readings[1::3]
    assert alarmed(shown(readings))[-round(2 * period) - 20 :].all()


def test_it_ends_with_the_swing():
    k = np.arange(500)
    assert not alarmed(shown(np.sin(k / 3) * (k < 400)))[440:].any()


@pytest.mark.parametrize("pole", [0, 0.5, 0.9, 0.99])
@pytest.mark.parametrize("size", [0.1, 0.3, 3])
def test_noise_never_raises_it(pole, size):
    readings = lfilter([size * (1 - pole**2) ** 0.5], [1, -pole], np.random.default_rng(1).normal(size=5000))
    assert not alarmed(shown(readings)).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_healthy_loop_with_setpoint_moves_never_raises_it(seed):
    plant = make_plant(seed)
    assert not alarmed(plant.run(plant.spec(move_weight=0.3), 3000, seed, moves=2, noise=0.2, drift=0.01)[1]).any()


def test_a_small_a_dying_and_an_asked_for_swing_do_not():
    k = np.arange(600)
    assert not alarmed(shown(0.2 * np.sin(k / 3))).any()
    assert not alarmed(shown(50 * np.sin(k / 3) * np.exp(-k / 50))).any()
    assert not alarmed(shown(np.sin(k / 3), 0.1 * np.sin(k / 3 + 1))).any()
    assert alarmed(shown(np.sin(k / 3), np.sin(k / 30)))[-100:].all()


def test_it_survives_a_snapshot_and_a_re_tune_and_rests_in_manual():
    controller = Controller(SPEC)
    log, _ = AGED.run(controller, 400, moves=0)
    twin, reading = Controller.restore(controller.snapshot()), {"y0": log["y0"].iloc[-1]}
    twin.retune({"inputs.u0.move_weight": 1.1})
    assert alarmed([twin.step(reading)])
    twin.set_mode("manual")
    assert not alarmed([twin.step(reading)])


def test_a_server_shows_it_in_the_list_and_the_metrics(server, service, name):
    _, moves = AGED.run(service.create(name, SPEC), 400, moves=0)
    assert next(each for each in service.summaries() if each.name == name).oscillating
    assert "oscillating" in next(
        each for each in run("list", "--server", server.address).stdout.splitlines() if name in each
    )
    tally, values = Tally(), []
    for move in (moves[-1], moves[0]):
        tally.count(move, 0, 0.0, 1)
        values += [each.samples[0].value for each in counters({name: tally}) if each.name == "mpc_oscillating"]
    assert values == [1, 0]
