"""An exothermic reactor at its unstable steady state, on an S-curve with two folds, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mpc_service import Controller, SpecError, load_spec, review
from mpc_service.spec.patching import patch

KINDS = ["kalman", "moving_horizon"]


def spec(kind="kalman", feed=(), temperature=()):
    states = [
        {"name": "Ca", "nominal": 0.5, "min": 0, "derivative": "(feed - Ca - r) / 60"},
        {"name": "T", "nominal": 350, "derivative": "(350 - T + 5e4 / 239 * r + UA / 23900 * (Tc - T)) / 60"},
    ]
    states[1].update(temperature)
    return {
        "sample_time": 3,
        "inputs": [{"name": "Tc", "nominal": 300, "scale": 5, "min": 250, "max": 350, "max_rate": 3}],
        "outputs": [{"name": "T", "nominal": 350, "scale": 2}],
        "disturbances": [{"name": "feed", "nominal": 1, "scale": 0.05, "min": 0, **dict(feed)}],
        "model": {
            "kind": "equations",
            "parameters": {"UA": 5e4},
            "let": {"r": "7.2e10 * exp(-8750 / T) * Ca"},
            "states": states,
        },
        "controller": {"kind": "mpc", "prediction_horizon": 12, "control_horizon": 6},
        "estimator": {"kind": kind, "sensor_noise": {"T": 0.1}, "disturbance_sizes": {"feed": 0.005}},
    }


def coolant_at_rest(T, UA=5e4):
    k = 7.2e10 * np.exp(-8750 / T)
    return T - (350 - T + 5e4 / 239 * k / (1 + k)) * 23900 / UA


def run(controller, setpoint, samples, feed=1):
    """The moves, and the true temperatures."""

    def rates(_, x, Tc):
        r = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        return (feed - x[0] - r) / 60, (350 - x[1] + 5e4 / 239 * r + 5e4 / 23900 * (Tc - x[1])) / 60

    x, moves, temperatures = (0.5, 350), [], []
    for _ in range(samples):
        moves.append(controller.step({"T": x[1]}, {"T": setpoint}))
        x = solve_ivp(rates, (0, 3), x, args=(moves[-1].inputs["Tc"],), rtol=1e-8).y[:, -1]
        temperatures.append(x[1])
    return moves, np.array(temperatures)


def test_the_target_passes_the_folds_and_the_first_move_goes_towards_it():
    saved = Controller(spec()).snapshot()
    for setpoint in (322, 330, 335, 344, 356, 360, 368, 388):
        move = Controller.restore(saved).step({"T": 350}, {"T": setpoint})
        assert move.targets == pytest.approx({"T": setpoint, "Tc": coolant_at_rest(setpoint)}, abs=0.01)
        assert (np.sign(move.inputs["Tc"] - 300), move.warnings) == (np.sign(setpoint - 350), ())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reading", [0, 77])
def test_a_reading_at_which_the_equations_overflow_gives_a_move_and_a_warning(kind, reading):
    controller = Controller(spec(kind))
    controller.step({"T": 350})
    for _ in range(3):
        move = controller.step({"T": reading})
        assert move.warnings
        assert 250 <= move.inputs["Tc"] <= 350


@pytest.mark.parametrize("kind", KINDS)
def test_a_first_reading_that_no_steady_state_fits_is_believed_with_a_warning(kind):
    move = Controller(spec(kind)).step({"T": 300}, applied={"Tc": 300})
    assert (move.estimates["T"], move.estimates["feed"]) == pytest.approx((300, 1), abs=0.01)
    assert "no steady state fits the first readings" in move.warnings[0]


def test_a_bound_that_the_disturbance_passes_leaves_no_offset_and_says_so():
    moves, T = run(Controller(spec("moving_horizon", feed={"max": 1.05})), 350, 45, feed=1.12)
    assert T[-1] == pytest.approx(350, abs=0.05)
    assert max(move.estimates["feed"] for move in moves) <= 1.05
    assert {move.status for move in moves[-15:]} == {"degraded"}
    assert "contradict the bounds" in moves[-1].warnings[0]


def test_a_disturbance_just_past_its_bound_warns_of_the_offset():
    moves, T = run(Controller(spec("moving_horizon", feed={"max": 1.05})), 350, 30, feed=1.07)
    assert T[-1] > 350.2
    assert moves[-1].warnings == ("estimator: a disturbance is held at its bound, which leaves an offset",)


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"model.states.T.nominal": None}, "nominal value of T is 0"),
        ({"model.let.r": "e^(-8750 / T)"}, r"write exp\(x\)"),
        ({"model.let.r": "T²"}, "write a power with"),
        ({"model.let.r": "np.exp(-8750 / T)"}, "without a module"),
        ({"estimator.window": 5}, "belongs to kind moving_horizon"),
    ],
)
def test_a_newcomers_slip_gets_its_own_hint(changes, hint):
    with pytest.raises(SpecError, match=hint):
        Controller(patch(load_spec(spec()), changes))


def test_derivatives_per_minute_are_noticed():
    slipped = spec()
    for state in slipped["model"]["states"]:
        state["derivative"] = state["derivative"].removesuffix(" / 60")
    with pytest.raises(SpecError, match="derivatives are per second"):
        Controller(slipped)
    slipped["model"]["let"]["r"] = "Ca^2"
    slipped["sample_time"], slipped["model"]["integration_tolerance"] = 10, 0.1
    assert any("per second" in each.remedy for each in review(slipped).findings)


def test_a_bound_that_was_meant_as_a_limit_does_not_blind_the_controller():
    mistaken = spec("moving_horizon", temperature={"max": 351})
    moves, T = run(Controller(mistaken), 353, 20)
    assert T.max() < 353.5
    assert (moves[-1].status, moves[-1].estimates["T"]) == ("degraded", pytest.approx(351))
    assert any("outputs.T.max" in each.remedy for each in review(mistaken).findings)


@pytest.mark.parametrize("kind", KINDS)
def test_correcting_a_parameter_leaves_a_steady_plant_alone_and_corrects_the_hidden_state(kind):
    controller, sample = Controller(spec(kind)), ({"T": 350}, {"T": 350})
    controller.step(*sample, applied={"Tc": (coolant := coolant_at_rest(350, UA=5.5e4))})
    controller.retune({"model.parameters.UA": 5.5e4})
    moves = [controller.step(*sample) for _ in range(4)]
    assert [move.inputs["Tc"] for move in moves] == pytest.approx([coolant] * 4, abs=1e-3)
    assert (moves[-1].estimates["feed"], moves[-1].estimates["Ca"]) == pytest.approx((1, 0.5), abs=1e-3)
