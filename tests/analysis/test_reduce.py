import control
import numpy as np
import pytest
from scipy import optimize, signal

from mpc_service import Controller, InputError, load_spec, reduce, review
from mpc_service.analysis import reducers
from mpc_service.analysis.channels import Split, channels
from mpc_service.analysis.systems import balanced, from_polynomials, polynomials
from mpc_service.dynamics.discretise import discretise
from mpc_service.plants.alstom.specs import alstom_model
from tests.support.specs import Loop, column, siso, spec_of, transfer_matrix

# Both have poles at -1, -2, -3 and -4, and a steady gain of 1.
LAGS = ([3, 24], [1, 10, 35, 50, 24])
LEAD = ([1, 7, 24, 24], [1, 10, 35, 50, 24])


def entry(result):
    return result.spec.model.entries[0]


def steps(spec, samples):
    spec = load_spec(spec)
    system = discretise(spec.linear_model, spec.signals, spec.sample_time)
    return system.step_response(system.observability(samples))


def test_hankel_values_are_those_of_the_gramians():
    plant = control.ss(control.tf(*LAGS))
    reach, sight = control.lyap(plant.A, plant.B @ plant.B.T), control.lyap(plant.A.T, plant.C.T @ plant.C)
    expected = np.sort(np.sqrt(np.linalg.eigvals(reach @ sight)))[::-1]
    assert balanced(from_polynomials(*LAGS))[1] == pytest.approx(expected)


def test_balanced_reduction_keeps_within_twice_the_discarded_hankel_values():
    small, points = entry(reduce(siso(*LAGS), 2, method="balanced")), 1j * np.geomspace(1e-3, 1e3, 200)
    error = abs(control.tf(small.num, small.den)(points) - control.tf(*LAGS)(points))
    assert error.max() <= 2 * balanced(from_polynomials(*LAGS))[1][2:].sum() * (1 + 1e-6)


def test_the_algebraic_model_matches_the_lowest_five_powers():
    small = entry(reduce(siso(*LEAD), 2, method="algebraic"))
    assert np.convolve(LEAD[0], small.den)[-5:] == pytest.approx(np.convolve(LEAD[1], small.num)[-5:])


def test_the_seed_has_the_lowest_powers_the_first_slope_and_the_steady_gain():
    num, den = polynomials(reducers.auxiliary_seed(from_polynomials(*LEAD), 2), 1e-9)
    assert (*num, *den) == pytest.approx((1, 24 / 35, 1, 50 / 35, 24 / 35))


def test_the_errors_are_the_integrals_for_the_model_that_is_written():
    result = reduce(siso(*LAGS), 2, duration=12)
    time, (channel,), small = np.linspace(0, 12, 6001), result.channels, entry(result)
    error = signal.step(LAGS, T=time)[1] - signal.step((small.num, small.den), T=time)[1]
    fit = channel.fits[channel.chosen]
    assert (fit.iae, fit.ise) == pytest.approx((np.trapezoid(abs(error), time), np.trapezoid(error**2, time)), 1e-3)
    assert fit.ise == min(each.ise for each in channel.fits.values() if each.ise)


def test_refinement_finds_the_best_first_order_model():
    time = np.linspace(0, 12, 2001)
    response = signal.step(LEAD, T=time)[1]
    best = optimize.minimize(lambda p: np.trapezoid((1 - p[0] * np.exp(-p[1] * time) - response) ** 2, time), [1, 1])
    assert reduce(siso(*LEAD), 1, duration=12).channels[0].fits["genetic"].ise == pytest.approx(best.fun, rel=1e-2)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(6))
def test_the_result_is_stable_keeps_its_gain_and_improves_on_the_seed(time, seed):
    random = np.random.default_rng(seed)
    pair = -random.uniform(0.05, 1) + 1j * random.uniform(0, 1)
    poles = np.array([pair, pair.conjugate(), *-(10 ** random.uniform(-2, 0.5, 4))])
    num, den = random.normal(size=5), np.poly(np.exp(poles) if time == "discrete" else poles).real
    result = reduce(siso() | {"model": transfer_matrix([("y", "u", num, den, 3)], time)}, 1 + seed % 3)
    small, fits, rest = entry(result), result.channels[0].fits, int(time == "discrete")
    assert (small.order, small.delay) == (1 + seed % 3, 3)
    assert (abs(np.roots(small.den)) < 1 if rest else np.roots(small.den).real < 0).all()
    gain = np.polyval(num, rest) / np.polyval(den, rest)
    assert np.polyval(small.num, rest) / np.polyval(small.den, rest) == pytest.approx(gain, rel=1e-6)
    assert fits["genetic"].ise < fits["seed"].ise


def test_an_unstable_approximation_is_reported_and_never_written():
    # 3 / (s + 1) - 1 / (2 s + 1) has the moments 2, -1, -1, so the first-order match has its pole at s = +1.
    result = reduce(siso([5, 2], [2, 3, 1]), 1, method="algebraic")
    assert result.channels[0].fits["algebraic"].failure == "unstable"
    assert "The algebraic method failed on u to y" in result.notes[0]
    assert np.roots(entry(result).den) < 0


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("pole", [0, 0.05])
def test_a_shared_integrating_or_unstable_pole_is_kept_and_the_result_controls_the_full_plant(pole, whole):
    den = np.convolve(LAGS[1], [1, -pole])
    full = spec_of([("y", "u", LAGS[0], den), ("y", "v", [1, 12], den)])
    result = reduce(full, 3, whole=whole)
    assert steps(result.spec, 40)[1:] == pytest.approx(steps(full, 40)[1:], abs=0.02)
    assert Loop(Controller(result.spec), full).run(200, setpoints={"y": 1})["y"] == pytest.approx(1, abs=1e-4)
    assert not any("review" in note for note in result.notes)


def test_a_whole_model_takes_its_dead_times_into_its_states():
    result = reduce(column(), 12, whole=True)
    assert (result.spec.model.time, len(result.spec.model.A)) == ("discrete", 12)
    assert steps(result.spec, 200) == pytest.approx(steps(column(), 200), abs=0.5)
    assert steps(result.spec, 600)[-1] == pytest.approx(steps(column(), 600)[-1])


def test_a_model_that_is_small_enough_is_left_alone():
    result = reduce(column(), 1)
    assert result.spec == load_spec(column())
    assert "nothing to reduce" in result.notes[0]


def test_a_cancelled_pole_is_removed_exactly():
    small = entry(reduce(siso([2, 6], [1, 4, 3]), 1))
    assert (*small.num, *small.den) == pytest.approx((2, 1, 1))


def test_each_scheduled_design_is_reduced_and_a_network_on_the_outputs_stays():
    network = {"outputs": ["y"], "inputs": "outputs", "layers": [{"weights": [[1]], "biases": [0]}]}
    wiener = {"kind": "wiener", "linear": siso(*LEAD)["model"], "network": network}
    law = siso()["controller"]
    designs = [{"name": "low", "up_to": 1, "controller": law}, {"name": "high", "model": wiener, "controller": law}]
    result = reduce(siso(*LAGS) | {"controller": {"kind": "scheduled", "signal": "y", "designs": designs}}, 2)
    low, high = result.spec.parts()
    assert (low.model.entries[0].order, high.model.linear.entries[0].order, high.model.network.outputs) == (
        2,
        2,
        ("y",),
    )


def test_a_sliding_surface_is_shortened_to_fit():
    law = {"kind": "sliding_mode", "surface_poles": [0.2, 0.6, 0.4], "alpha": 0.5, "beta": 0.01}
    result = reduce(siso(*LEAD) | {"controller": law}, 2)
    assert Controller(result.spec).spec.controller.surface_poles == (0.6,)


@pytest.mark.parametrize("load", [0, 50, 100])
@pytest.mark.slow
def test_refinement_beats_its_seed_and_matches_balancing_on_every_gasifier_channel(load):
    channels = [each for each in reduce(alstom_model(load), 2).channels if each.input != "load"]
    assert len(channels) == 16
    for each in channels:
        assert each.fits["genetic"].ise < min(each.fits["seed"].ise, 1.001 * each.fits["balanced"].ise)


def test_a_model_too_small_for_its_controller_is_flagged():
    assert "unstable on the full model" in reduce("alstom-linear", 6, whole=True).notes[0]
    assert reduce("alstom-linear", 7, whole=True).notes == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 0}, "order: must be a whole number from 1 to 30"),
        ({"order": 1}, "order: must be at least 2, to keep the poles of u to y that integrate or grow"),
        ({"order": 2, "whole": True, "method": "genetic"}, "method: must be one of best, balanced for a whole"),
        ({"order": 2, "duration": -1}, "duration: must be"),
    ],
)
def test_a_bad_argument_is_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        reduce(siso([1], [1, 1, 0, 0]), **arguments)


def test_slow_poles_survive_being_written_as_a_polynomial_of_high_order():
    full = load_spec("alstom-linear")
    for channel in channels(full).values():
        small = reducers.residualise(balanced(channel.stable)[0], 8)
        written = Split.of(from_polynomials(*polynomials(small, 1e-7)), full.sample_time)
        assert written.unstable.order == 0
        assert np.sort(abs(written.stable.poles)) == pytest.approx(np.sort(abs(small.poles)), rel=1e-5)


def test_the_gasifier_at_a_high_order_responds_like_the_full_model_and_passes_its_review():
    full, entries = load_spec("alstom-linear"), []
    for (output, driver), channel in channels(full).items():
        num, den = polynomials(reducers.residualise(balanced(channel.stable)[0], 8), 1e-7)
        entries.append((output, driver, num, den))
    small = full.to_dict() | {"model": transfer_matrix(entries)}
    expected = steps(full, 1000)
    assert (abs(steps(small, 1000) - expected)[10:].max(axis=0) < 1e-4 * abs(expected).max(axis=0)).all()
    assert review(small, [full]).passed
