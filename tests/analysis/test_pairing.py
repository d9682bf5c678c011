import numpy as np
import pytest

from mpc_service import InputError, SpecError, analyse
from mpc_service.plants.alstom import figures, linear_model, published
from mpc_service.plants.alstom.specs import alstom_model
from tests.support.specs import column, siso, spec_of, transfer_matrix


def lags(gains, bandwidths=1.0, outputs="abcdef", inputs="uvwxyz"):
    gains, bandwidths = np.broadcast_arrays(np.array(gains, dtype=float), bandwidths)
    return spec_of([(outputs[i], inputs[j], [g], [1 / bandwidths[i, j], 1]) for (i, j), g in np.ndenumerate(gains)])


def model(spec):
    return analyse(spec).models[0]


def loops(found):
    return [(" ".join(each.outputs), " ".join(each.inputs)) for each in found.pairing]


def test_haos_erga_and_pairing_follow_from_the_transposed_bandwidths_only():
    printed, names = np.array(published.BANDWIDTHS), (published.OUTPUTS, published.INPUTS)
    found = model(lags(published.STEADY_GAINS, printed.T, *names))
    assert np.array(found.erga) == pytest.approx(np.array(published.EFFECTIVE_RGA), abs=0.03)
    assert loops(found) == [("CVGAS", "WSTM"), ("MASS", "WCHR"), ("PGAS TGAS", "WAIR WCOL")]
    assert found.niederlinski > 0
    assert abs(np.array(model(lags(published.STEADY_GAINS, printed, *names)).erga) - published.EFFECTIVE_RGA).max() > 1


def test_wood_and_berrys_column_has_its_textbook_relative_gain():
    found = model(column())
    relative = 1 / (1 - 18.9 * 6.6 / (12.8 * 19.4))
    assert (found.rga[0][0], found.niederlinski) == pytest.approx((relative, 1 / relative))
    assert np.array(found.bandwidths) == pytest.approx(1 / np.array([[1002, 1260], [654, 864]]), rel=1e-3)
    assert loops(found) == [("top", "reflux"), ("bottom", "steam")]


def test_the_gasifiers_gains_and_bandwidths_are_those_that_it_was_calibrated_with():
    result, plant = analyse(alstom_model(100), scaling="gains"), linear_model(100)
    assert np.array(result.models[0].gains) == pytest.approx(figures.steady_gains(plant)[:, :4])
    assert np.array(result.models[0].bandwidths) == pytest.approx(figures.bandwidths(plant)[:, :4], rel=5e-3)
    assert np.linalg.norm(result.models[0].scaled_gains, axis=1) == pytest.approx(np.ones(4))


def test_speed_can_overturn_the_steady_pairing():
    gains = [[1, -0.5], [0.5, 1]]
    assert loops(model(lags(gains))) == [("a", "u"), ("b", "v")]
    assert loops(model(lags(gains, [[0.1, 1], [1, 0.1]]))) == [("a", "v"), ("b", "u")]


def test_loops_with_a_negative_niederlinski_index_become_a_block():
    assert loops(model(lags([[1, 2], [2, 1]], [[1, 0.1], [0.1, 1]]))) == [("a b", "u v")]


@pytest.mark.parametrize("seed", range(8))
def test_any_pairing_has_a_positive_index_and_does_not_depend_on_units(seed):
    random = np.random.default_rng(seed)
    gains, speeds = random.normal(size=(4, 4)) ** 3, random.uniform(0.1, 1, (4, 4))
    found = model(lags(gains, speeds))
    assert found.niederlinski > 0
    assert np.array(found.erga) == pytest.approx(gains * speeds * np.linalg.inv(gains * speeds).T, rel=0.01, abs=0.01)
    assert model(lags(gains * [1e6, 1, 1e-3, -1] * [[1e-5], [1], [-1], [1e4]], speeds)).pairing == found.pairing


def test_a_discrete_bandwidth_is_the_closed_form():
    spec = siso(sample_time=2) | {"model": transfer_matrix([("y", "u", [0.4], [1, -0.8])], "discrete")}
    found = model(spec)
    assert (found.gains[0][0], found.bandwidths[0][0]) == pytest.approx((2, np.arccos(1 - 0.2**2 / 1.6) / 2), 1e-3)


def test_an_integrating_output_is_paired_by_its_slopes():
    entries = [
        ("a", "u", [1], [4, 1, 0]),
        ("a", "v", [-3], [4, 1, 0]),
        ("b", "u", [2], [4, 1]),
        ("b", "v", [1], [4, 1]),
    ]
    found = model(spec_of(entries))
    assert np.array(found.gains) == pytest.approx(np.array([[1, -3], [2, 1]]))
    assert (found.integrators, found.rga[0][1]) == ([[1, 1], [0, 0]], pytest.approx(6 / 7))
    assert loops(found) == [("a", "v"), ("b", "u")]


@pytest.mark.parametrize(
    ("spec", "pairs", "note"),
    [
        (lags([[1, 0.1, 0], [0.1, 0.1, 2]]), [("a", "u"), ("b", "w")], "Left unpaired: v."),
        (lags([[1], [3]]), [("b", "u")], "Left unpaired: a."),
        (lags([[1, 2], [2, 4]]), None, "rank 1 of 2"),
        (siso([1, 0], [1, 1]), None, "No steady gain involves y, u."),
        (siso([1], [1, -1]), None, "unstable: u to y"),
        (siso([2], [1], 3), [("y", "u")], "never fall to 0.707"),
    ],
)
def test_an_awkward_plant_gets_a_note_on_what_is_undefined(spec, pairs, note):
    found = model(spec)
    assert (found.pairing and loops(found)) == pairs
    assert note in " ".join(found.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"along": "uu"}, "along: .* did you mean 'u'"),
        ({"along": "u", "against": [siso()]}, "along: each model needs a nominal u of its own"),
        ({"scaling": "bands"}, "scaling: must be"),
        ({"max_gap": float("nan")}, "max_gap: must be from 0 to 1"),
        ({"against": "other.yaml"}, "against: must be a list"),
    ],
)
def test_a_bad_argument_is_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        analyse(siso(), **arguments)


def test_a_spec_without_a_model_is_refused():
    with pytest.raises(SpecError, match="model: controller has none"):
        analyse(siso() | {"model": None, "controller": {"kind": "pid", "loops": [{"output": "y", "input": "u"}]}})


def test_a_fast_and_weak_spare_input_is_the_one_left_unpaired():
    entries = [("y", "strong", [3], [100, 1]), ("y", "weak", [1], [2, 1])]
    assert [loop.inputs for loop in analyse(spec_of(entries)).models[0].pairing] == [["strong"]]
