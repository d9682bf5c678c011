import control
import numpy as np
import pytest

from mpc_service import Controller, SpecError
from tests.support.specs import Loop, column, siso, spec_of

TANKS = [("a", "in", [0.1], [1, 0]), ("a", "mid", [-0.1], [1, 0], 1.5), ("b", "mid", [0.1], [3, 1, 0])]


@pytest.mark.parametrize(
    ("entries", "loads"),
    [
        ([("y", "u", [2], [5, 1], 2.5)], {"u": 1, "y": -3}),
        ([("y", "u", [0.5], [1, 0], 2)], {"u": 1}),
        ([("y", "u", [0.002], [1, 0])], {"u": 1}),
        ([("y", "u", [0.1], [1, 0, 0])], {"u": 1, "y": 2}),
        ([("y", "u", [1], [8, -1], 0.5)], {"u": 1, "y": 1}),
        ([("y", "u", [-3, 1], [6, 5, 1])], {"u": 1}),
        ([("y", "u", [2], [1])], {"u": 1}),
        ([("y", "u", [3e5], [20, 1])], {"y": 1e5}),
        (TANKS, {"in": 1, "mid": -0.5}),
    ],
    ids=["lag", "integrator", "slow", "double", "unstable", "inverse", "static", "unscaled", "tanks"],
)
def test_the_default_estimator_leaves_no_offset_under_load_and_a_wrong_gain(entries, loads):
    plant = spec_of([(y, u, np.multiply(num, 1.1), *rest) for y, u, num, *rest in entries])
    loop = Loop(Controller(spec_of(entries, horizons=(30, 4))), plant)
    setpoints = {entry[0]: 2 for entry in entries}
    loop.run(2, setpoints=setpoints)
    loop.loads = loads
    assert loop.run(700) == pytest.approx(setpoints, abs=1e-5)
    assert {move.status for move in loop.moves} == {"optimal"}


def inferential(**estimator):
    entries = [
        ("t", "u", [1], [3, 1]),
        ("t", "d", [2], [4, 1]),
        ("hidden", "u", [1], [9, 1]),
        ("hidden", "d", [-1], [6, 1]),
    ]
    outputs = [{"name": "t", "weight": 0}, {"name": "hidden", "measured": False}]
    return spec_of(entries, None, outputs, [{"name": "d", "nominal": 10}], estimator={"kind": "kalman", **estimator})


def test_an_unmeasured_output_is_held_through_the_estimated_disturbance():
    loop = Loop(Controller(inferential()))
    loop.run(1)
    loop.values["d"] = 11
    assert loop.run(200) == pytest.approx({"t": 3, "hidden": 0}, abs=1e-6)
    assert loop.moves[-1].estimates == pytest.approx({"t": 3, "hidden": 0, "d": 11}, abs=1e-6)


def test_the_filter_is_the_textbook_one_through_losses_and_gaps():
    A, B, C = np.array([[0.8, 0.3], [0, 1]]), np.array([1.0, 0]), np.array([[1.0, 0], [0.5, 0.2]])
    Q, R = np.diag([0, 0.3**2]), np.diag([0.5, 2.0]) ** 2
    controller = Controller(
        {
            "sample_time": 1,
            "inputs": [{"name": "u", "scale": 7}],
            "outputs": [{"name": "p", "scale": 3}, {"name": "q"}],
            "disturbances": [{"name": "d", "scale": 0.1}],
            "model": {
                "kind": "state_space",
                "time": "discrete",
                "A": [[0.8]],
                "B": [[1, 0.3]],
                "C": C[:, :1],
                "D": [[0, 0], [0, 0.2]],
            },
            "controller": {"kind": "mpc", "prediction_horizon": 5, "control_horizon": 1},
            "estimator": {
                "kind": "kalman",
                "disturbance_models": {"p": "none", "q": "none"},
                "disturbance_sizes": {"d": 0.3},
                "sensor_noise": {"p": 0.5, "q": 2},
            },
        }
    )
    prior = control.dare(A.T, C.T, Q, R)[0]
    z, P = np.zeros(2), prior - prior @ C.T @ np.linalg.solve(C @ prior @ C.T + R, C @ prior)
    rng = np.random.default_rng(0)
    for _ in range(40):  # to the steady covariance
        controller.step({"p": 0, "q": 0})
    for index in range(90):
        u, y, samples = rng.normal(), rng.normal(size=2), 14 if index == 30 else 1
        seen = rng.random(2) < (0.5 if 10 < index < 40 else 1)
        for _ in range(samples):
            z, P = A @ z + B * u, A @ P @ A.T + Q
        gain = P @ C[seen].T @ np.linalg.inv((C @ P @ C.T + R)[seen][:, seen])
        z, P = z + gain @ (y - C @ z)[seen], P - gain @ C[seen] @ P
        measured = dict(zip("pq", np.where(seen, y, np.nan), strict=True))
        move = controller.step(
            measured, applied={"u": u}, sequence=controller.sequence + samples, allow_gap=True, advisory=True
        )
        assert list(move.estimates.values()) == pytest.approx([*C @ z, z[1]], abs=3e-4)
        assert move.standard_deviations["d"] == pytest.approx(P[1, 1] ** 0.5, rel=1e-4)
        assert move.status == ("optimal" if seen.all() else "degraded")


def test_a_slow_filter_averages_its_first_samples_and_does_not_trust_the_first_alone():
    estimator = {"kind": "kalman", "disturbance_sizes": {"y": 1e-6}, "sensor_noise": {"y": 2}}
    controller = Controller(siso(estimator=estimator))
    readings = np.random.default_rng(0).normal(0, 2, 25)
    for count, reading in enumerate(readings, 1):
        move = controller.step({"y": reading}, applied={"u": 0})
        assert move.estimates["y"] == pytest.approx(readings[:count].mean(), abs=1e-4)
        assert move.standard_deviations["y"] == pytest.approx(2 / count**0.5, rel=1e-4)


@pytest.mark.parametrize("kind", ["kalman", "output_bias"])
def test_the_other_measurements_still_correct_while_one_is_missing(kind):
    loop = Loop(Controller(column() | {"estimator": {"kind": kind}}))
    loop.run(2)
    loop.lost, loop.loads = {"bottom"}, {"top": 1}
    assert loop.run(300) == pytest.approx({"top": 96, "bottom": 0.5}, abs=1e-3)
    assert loop.moves[-1].status == "degraded"


def test_an_unstable_model_survives_a_very_long_gap():
    controller = Controller(siso([1], [2, -1], u={"min": -1, "max": 1}, horizons=(10, 2)))
    controller.step({"y": 0.1})
    move = controller.step({"y": 0.2}, applied={"u": 0.3}, sequence=100_000, allow_gap=True)
    assert (move.status, move.estimates["y"]) == ("optimal", pytest.approx(0.2))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (inferential(disturbance_models={"d": "step", "t": "step"}), "steps in d and t are undetectable.*make one"),
        (siso(den=[1, 0], estimator={"kind": "kalman", "disturbance_models": {"y": "step"}}), "a step in y is undet"),
        (siso(den=[1, 0], y={"measured": False}), "undetectable.*measure one of y"),
        (siso(den=[1, 0], estimator={"kind": "output_bias"}), "integrates or is unstable; use kalman"),
    ],
)
def test_an_undetectable_choice_is_refused_by_name(spec, message):
    with pytest.raises(SpecError, match=message):
        Controller(spec)


@pytest.mark.parametrize("den", [(5, 1), (5, 0)], ids=["noise on the output", "noise through the plant"])
def test_the_shortcuts_for_many_states_give_the_plain_filters_estimates(monkeypatch, den):
    def estimates():
        controller = Controller(siso(den=den, delay=210, horizons=(230, 2)))
        moves = [controller.step({"y": n / 100}, sequence=n, allow_gap=True) for n in (1, 2, 9, 10, 400, 401)]
        return [value for move in moves for value in (move.estimates["y"], move.standard_deviations["y"])]

    quick = estimates()
    monkeypatch.setattr("mpc_service.estimation.noise._MANY_STATES", 10_000)
    assert quick == pytest.approx(estimates(), abs=1e-8)


def test_a_large_covariance_that_is_mostly_zero_is_stored_small_and_whole():
    controller = Controller(siso(delay=210, horizons=(230, 2), y={"valid_max": 9}))
    for readings in ({"y": 1}, {}, {}):
        controller.step(readings)
    saved = controller.snapshot()
    assert len(saved) < 20_000  # and the covariance alone has 360,000 bytes
    twin, move = Controller.restore(saved).step({"y": 2}), controller.step({"y": 2})
    assert twin.estimates | twin.standard_deviations == pytest.approx(move.estimates | move.standard_deviations)
