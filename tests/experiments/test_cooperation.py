import numpy as np
import pytest

import mpc_service
from mpc_service import Controller, InputError, UnavailableError, load_spec
from mpc_service.experiments.distributed.cooperation import Cooperative
from mpc_service.experiments.distributed.document import Experiment, Link, Part

PARTS = [Part.from_dict({"name": f"p{i}", "inputs": [f"u{i}"], "outputs": [f"y{i}"]}) for i in range(3)]
SETPOINTS = {"y0": 1.0, "y1": -0.5, "y2": 0.3}


def coupled(seed, soft_limit=None):
    random = np.random.default_rng(seed)
    A = np.diag(random.uniform(0.5, 0.9, 3))
    B = (np.eye(3) - A) @ (np.eye(3) + random.uniform(-0.6, 0.6, (3, 3)))
    limits = {"min": -0.9, "max": 0.9, "max_rate": 0.4, "move_weight": 0.3, "target_weight": 0.05}
    spec = {
        "sample_time": 1,
        "inputs": [{"name": f"u{i}", **limits} for i in range(3)],
        "outputs": [{"name": "y0"}, {"name": "y1"}, {"name": "y2", "max": soft_limit}],
        "model": {"kind": "state_space", "time": "discrete", "A": A, "B": B, "C": np.eye(3)},
        "controller": {"kind": "mpc", "prediction_horizon": 10, "control_horizon": 3},
    }
    return load_spec(spec), A, B


def team(spec, rounds, link=None, members=None):
    return Cooperative(spec, PARTS, members or [Controller(spec) for _ in PARTS], link or Link(), rounds)


def closed_loop(controller, A, B, samples=12):
    """The plant has 20% more gain than the model."""
    y, applied, errors, moves = np.zeros(3), dict.fromkeys(("u0", "u1", "u2"), 0.0), [], []
    for _ in range(samples):
        moves.append(controller.step(dict(zip(SETPOINTS, y, strict=True)), SETPOINTS, {}, applied))
        change = np.subtract(list(moves[-1].inputs.values()), list(applied.values()))
        applied = moves[-1].inputs
        assert np.abs(change).max() <= 0.4 + 1e-9
        assert max(map(abs, applied.values())) <= 0.9 + 1e-9
        y = A @ y + 1.2 * B @ list(applied.values())
        errors.append(np.abs(y - list(SETPOINTS.values())).mean())
    return np.mean(errors), moves


@pytest.mark.parametrize(("seed", "soft_limit"), [(0, None), (1, None), (1, 0.2), (3, 0.2), (5, 0.2)])
@pytest.mark.parametrize("rounds", [5, pytest.param(30, marks=pytest.mark.slow)])
def test_the_rounds_come_within_three_percent_of_the_central_error_and_share_its_target(seed, soft_limit, rounds):
    """Without combining the proposals, 30 rounds on these soft limits leave 1.5 to 2.2 times the error."""
    spec, A, B = coupled(seed, soft_limit)
    (central, expected), (error, moves) = closed_loop(Controller(spec), A, B), closed_loop(team(spec, rounds), A, B)
    assert error == pytest.approx(central, rel=0.03)
    assert moves[0].targets == pytest.approx(expected[0].targets, abs=1e-4)


def test_each_round_costs_no_more_than_the_last():
    spec, A, B = coupled(5, soft_limit=0.25)
    target, costs = list(Controller(spec).step(dict.fromkeys(SETPOINTS, 0), SETPOINTS).targets.values()), []
    for rounds in range(1, 7):
        closed_loop(parts := team(spec, rounds), A, B, 1)
        U, Y = np.array(list(parts.plans[0].values())).T, [np.zeros(3)]
        for u in U:
            Y.append(A @ Y[-1] + B @ u)
        Y, moves = np.array(Y[1:]), np.diff(U, axis=0, prepend=0)
        costs.append(
            np.sum((Y - list(SETPOINTS.values())) ** 2)
            + 0.3 * np.sum(moves**2)
            + 0.05 * np.sum((U[:3] - target[:3]) ** 2)
            + spec.outputs[2].limit_weight * np.sum((Y[:, 2] - 0.25).clip(0) ** 2)
        )
    assert (np.diff(costs) < 1e-6).all()
    assert costs[-1] < costs[0]


@pytest.mark.parametrize("link", [Link(loss=0.5), Link(delay=2, jitter=2, loss=0.3)])
def test_over_poor_links_the_parts_settle_where_the_central_controller_does(link):
    spec, A, B = coupled(1)
    expected, moves = (closed_loop(each, A, B, 120)[1] for each in (Controller(spec), team(spec, 2, link)))
    assert moves[-1].inputs == pytest.approx(expected[-1].inputs, abs=0.05)


def test_a_part_whose_server_dies_holds_its_input_and_is_planned_around():
    class Dying(Controller):
        def step(self, *arguments, **named):
            if self.sequence == 1:
                raise UnavailableError("gone")
            return super().step(*arguments, **named)

    spec, A, B = coupled(0)
    parts = team(spec, 3, members=[Dying(spec), Controller(spec), Controller(spec)])
    moves = closed_loop(parts, A, B, 40)[1]
    assert (parts.lost, moves[-1].status) == (["p0"], mpc_service.Status.DEGRADED)
    assert moves[-1].inputs["u0"] == moves[0].inputs["u0"] == pytest.approx(moves[-1].targets["u0"])
    assert moves[-1].inputs["u1"] == pytest.approx(moves[-1].targets["u1"], abs=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"iterations": 2}, "only cooperative parts iterate"),
        ({"scheme": "cooperative", "parts": [PARTS[0].to_dict() | {"tuning": {"a": 1}}, PARTS[1]]}, "p0.tuning"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Experiment.from_dict({"plant": "alstom", "parts": PARTS} | changes, InputError)
