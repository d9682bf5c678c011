import control
import numpy as np
import pytest
from scipy import linalg

from mpc_service import InputError, analyse
from tests.support.specs import siso, spec_of, transfer_matrix


def distances(first, second):
    result = analyse(first, [second])
    return result.gaps[0][1], result.nu_gaps[0][1]


def state_space(A, B, C, D, time):
    signals = spec_of([(f"y{i}", f"u{j}", [1], [1]) for i, j in np.ndindex(D.shape)])
    return signals | {"model": {"kind": "state_space", "time": time, "A": A, "B": B, "C": C, "D": D}}


def random_system(random, shape, radius):
    A = random.normal(size=(3, 3))
    sizes = ((3, shape[1]), (shape[0], 3), shape)
    return [A * radius / abs(np.linalg.eigvals(A)).max(), *(random.normal(size=size) for size in sizes)]


def chord(a, b):
    return abs(a - b) / np.sqrt((1 + a**2) * (1 + b**2))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (([1], [1]), ([3], [1]), chord(1, 3)),
        (([0.3], [1, 1]), ([2], [1, 1]), chord(0.3, 2)),
        (([2], [1, 1]), ([5], [1, 1]), 3 / 7),
        (([1], [1, 0]), ([3], [1, 0]), 2 / 4),
        (([100], [2, 1]), ([100], [2, -1]), chord(100, -100)),
        (([1], [1, 0]), ([-1], [1, 0]), 1),
        (([1, 2], [1, 3, 2]), ([1], [1, 1]), 0),
    ],
)
def test_both_gaps_are_the_closed_forms(first, second, expected):
    assert distances(siso(*first), siso(*second)) == pytest.approx((expected, expected), abs=1e-5)


def test_plants_with_close_responses_are_far_apart_if_feedback_must_treat_them_differently():
    assert distances(siso([0.1], [1, 1]), siso([0.1], [1, -1])) == (1, 1)


def graph(system, inputs, samples):
    """An orthonormal basis of the (u, y) that `inputs` samples of input make, over `samples` samples."""
    A, B, C, D = system
    pulses = [D, *(C @ np.linalg.matrix_power(A, k) @ B for k in range(samples - 1))]
    outputs = sum(np.kron(np.eye(samples, inputs, -lag), pulse) for lag, pulse in enumerate(pulses))
    return np.linalg.qr(np.vstack([np.eye(samples * B.shape[1], inputs * B.shape[1]), outputs]))[0]


@pytest.mark.slow
def test_the_gap_is_the_angle_between_the_graphs_and_the_nu_gap_is_the_largest_chord():
    random, apart = np.random.default_rng(0), []
    for shape in [(1, 1), (1, 2), (2, 1), (2, 2)] * 2:
        first = random_system(random, shape, 0.6)
        second = [each * (1 + 0.25 * random.normal(size=each.shape) * (each is not first[0])) for each in first]
        gap, nu_gap = distances(state_space(*first, "discrete"), state_space(*second, "discrete"))
        own, other = graph(first, 100, 130), graph(second, 130, 130)
        angle = np.linalg.norm(own - other @ (other.T @ own), 2)
        points = np.exp(1j * np.linspace(0, np.pi, 300))
        responses = [np.moveaxis(control.ss(*each, 1)(points, squeeze=False), 2, 0) for each in (first, second)]
        chords = [
            np.sin(linalg.subspace_angles(*(np.vstack([np.eye(shape[1]), each]) for each in pair))).max()
            for pair in zip(*responses, strict=True)
        ]
        assert angle - 1e-5 <= gap <= 1.02 * angle
        assert nu_gap == pytest.approx(max(chords), rel=1e-3)
        apart.append(gap - nu_gap)
    assert min(apart) >= 0
    assert max(apart) > 0.01


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(4))
def test_each_gap_is_a_metric_on_unstable_plants_and_the_nu_gap_is_the_smaller(time, seed):
    random = np.random.default_rng(seed)
    centre = random_system(random, (2, 1 + seed % 3), 1.3)
    specs = [state_space(*(m + 0.1 * random.normal(size=m.shape) for m in centre), time) for _ in range(3)]
    forward, backward = analyse(specs[0], specs[1:]), analyse(specs[2], specs[1::-1])
    assert np.array(forward.gaps) == pytest.approx(np.array(backward.gaps)[::-1, ::-1], abs=1e-4)
    assert (np.array(forward.nu_gaps) <= forward.gaps).all()
    for each in map(np.array, (forward.gaps, forward.nu_gaps)):
        assert (each[:, None] <= each[:, :, None] + each + 1e-5).all()


def test_a_dead_time_counts_as_the_samples_that_it_takes():
    pole = np.exp(-1 / 5)
    sampled = siso() | {"model": transfer_matrix([("y", "u", [2 * (1 - pole)], [1, -pole, 0, 0])], "discrete")}
    assert distances(siso(delay=2), sampled) == pytest.approx((0, 0), abs=1e-6)
    z = np.exp(1j * np.linspace(0, np.pi, 5000))
    size = abs(2 * (1 - pole) / (z - pole))
    assert distances(siso(delay=2), siso(delay=3))[1] == pytest.approx((size * abs(z - 1) / (1 + size**2)).max(), 1e-4)


def test_signals_are_matched_by_name_and_divided_by_the_first_specs_scales():
    entries = [("a", "u", [10], [1]), ("b", "v", [1], [1, 1])]
    first = spec_of(entries, outputs=[{"name": "a", "scale": 10}, {"name": "b"}])
    assert distances(first, spec_of([entries[1], ("a", "u", [30], [1])]))[0] == pytest.approx(chord(1, 3))
    with pytest.raises(InputError, match=r"against: controller \(2\) has no a, b, v"):
        analyse(first, [siso()])


def test_gaps_that_cannot_be_had_get_a_note():
    discrete = siso() | {"model": transfer_matrix([("y", "u", [1], [1, -0.5])], "discrete")}
    slow = siso() | {"model": transfer_matrix([("y", "u", [1], [1, -0.5], 900)], "discrete")}
    for other, cause in ((discrete | {"sample_time": 2}, "different sample times"), (slow, "limit of 300 states")):
        result = analyse(discrete, [other])
        assert (result.gaps, result.suggested) == (None, None)
        assert cause in result.notes[0]


def test_integrators_switch_at_the_geometric_mean_of_the_designs_gains():
    gains = 2.0 ** np.array([5, 0, 1, 2, 3, 4])
    specs = [siso([gain], [1, 0], u={"nominal": np.log2(gain)}, name=f"k{gain:g}") for gain in gains]
    result = analyse(specs[0], specs[1:], along="u", max_gap=0.34)
    assert [(each.design, each.models, each.up_to) for each in result.suggested.ranges] == [
        ("k2", ["k1", "k2", "k4"], pytest.approx(2.5)),
        ("k16", ["k8", "k16", "k32"], None),
    ]
    assert [each.largest_gap for each in result.schedules] == pytest.approx([7 / 9, 1 / 3, 1 / 3], abs=1e-5)


def test_a_scheduled_specs_designs_are_its_family():
    law = siso()["controller"]
    designs = [
        {"name": name, "up_to": up_to, "signals": [{"name": "y", "nominal": at}], "model": model, "controller": law}
        for name, up_to, at, model in (("low", 1, 0, siso([2])["model"]), ("high", None, 10, siso([5])["model"]))
    ]
    result = analyse(siso(name="tank") | {"controller": {"kind": "scheduled", "signal": "y", "designs": designs}})
    assert [each.name for each in result.models] == ["tank low", "tank high"]
    assert (result.gaps[0][1], result.suggested.ranges[0].up_to) == pytest.approx((3 / 7, 5), abs=1e-5)
