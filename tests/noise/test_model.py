import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from napari_mixgraph.noise import ChannelNoise, NoiseModel


def test_variance_is_constant_below_the_baseline_and_linear_above():
    noise = ChannelNoise(3, gain=2, baseline=100)
    assert noise.variance([50, 100, 110]).tolist() == [9, 9, 29]
    assert noise.scaled(2).variance([50, 110]).tolist() == [36, 116]


def test_one_value_serves_all_channels():
    model = NoiseModel([1, 2], gain=0.5, correlation=[[], [0.3]])
    assert model.channel_count == 2
    assert model.channel(1) == ChannelNoise(2, 0.5, 0, ((), (0.3,)))
    assert NoiseModel(4).channel(7) == ChannelNoise(4)
    with pytest.raises(ValueError, match="2 channels"):
        model.channel(2)


@pytest.mark.parametrize("count", range(1, 7))
def test_any_number_of_white_channels(count):
    model = NoiseModel.from_channels([ChannelNoise(sigma) for sigma in range(count)])
    assert (model.channel_count, model.correlation) == (count, ())


@pytest.mark.parametrize("first", [(), ((0.5,), (0.4, 0.1)), ((0.2,), (), ())])
@pytest.mark.parametrize("second", [(), ((), (0.3,))])
def test_channels_survive_json_and_pickle(first, second):
    channels = [ChannelNoise(1, 2, 3, first), ChannelNoise(4, correlation=second)]
    model = NoiseModel.from_channels(channels)
    loaded = NoiseModel(**json.loads(json.dumps(dataclasses.asdict(model))))
    assert loaded == model == pickle.loads(pickle.dumps(model))
    assert hash(loaded) == hash(model)
    assert [loaded.channel(0), loaded.channel(1)] == channels


@pytest.mark.parametrize(
    ("fields", "error", "words"),
    [
        ({"sigma": -1}, ValueError, "sigma must be 0 or more"),
        ({"sigma": np.nan}, ValueError, "finite"),
        ({"sigma": "3"}, TypeError, "must be a number"),
        ({"sigma": True}, TypeError, "must be a number"),
        ({"sigma": None}, TypeError, "must be a number"),
        ({"sigma": [[1, 2]]}, TypeError, "must be a number"),
        ({"sigma": []}, ValueError, "one for each channel"),
        ({"sigma": (1, 2), "gain": (1, 2, 3)}, ValueError, "one for each channel"),
        ({"sigma": 1, "gain": -0.1}, ValueError, "gain must be 0 or more"),
        ({"sigma": 1, "baseline": np.inf}, ValueError, "finite"),
        ({"sigma": 1, "correlation": 0.5}, TypeError, "such as"),
        ({"sigma": 1, "correlation": (0.5, 0.1)}, TypeError, "such as"),
        ({"sigma": 1, "correlation": ((1.0,),)}, ValueError, "between -1 and 1"),
        ({"sigma": 1, "curve": ((5, 1), (2, 1))}, ValueError, "rising levels"),
        ({"sigma": 1, "curve": ((5, 0),)}, ValueError, "factors above 0"),
        ({"sigma": 1, "correlation_2d": ((0.5, 0.1),)}, ValueError, "starting with 1"),
        ({"sigma": 1, "row_stripes": -1}, ValueError, "0 or more"),
        ({"sigma": 1, "uneven": 1}, TypeError, "True or False"),
        ({"sigma": 1, "components": ((1, 1), (1, 1))}, ValueError, "has an inverse"),
        ({"sigma": (1, 2, 3), "components": ((1, 1), (1, -1))}, ValueError, "row for each"),
        ({"sigma": 1, "correlation": ([0.1] * 50,)}, ValueError, "at most"),
    ],
)
def test_bad_fields_are_named(fields, error, words):
    with pytest.raises(error, match=words):
        NoiseModel(**fields)


def test_description_is_in_the_images_units():
    model = NoiseModel((0, 12.345), (0, 2), (0, 1234.4), ((), ((), (0.5, 0.1))))
    assert model.describe().splitlines() == [
        "channel 0: no noise",
        "channel 1: sigma 12.3 at level 1234, gain 2, neighbour correlation 0 x 0.50",
    ]
    assert NoiseModel(5).describe() == "sigma 5"


def test_correlation_belongs_to_the_trailing_axes():
    noise = ChannelNoise(1, correlation=((), (0.4,)))
    assert noise.autocorrelation(3).tolist() == [[[0.4, 1, 0.4]]]
    rows = [[1, 0.4, 0], [0.4, 1, 0.4], [0, 0.4, 1]]
    np.testing.assert_array_equal(noise.covariance((2, 3)), np.kron(np.eye(2), rows))
    assert ChannelNoise(1, correlation=((0.4,), (), ())).autocorrelation(2).tolist() == [[1]]
    assert ChannelNoise(1, correlation=((0.0,), ())).is_white


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.lists(st.floats(-0.99, 0.99), max_size=4), max_size=3), st.sampled_from([2, 3]))
def test_any_correlation_gives_a_well_conditioned_covariance(correlation, ndim):
    covariance = ChannelNoise(1, correlation=correlation).covariance(
        (9, 9) if ndim == 2 else (4,) * 3
    )
    np.testing.assert_array_equal(covariance, covariance.T)
    np.testing.assert_array_equal(np.diag(covariance), 1)
    assert np.linalg.eigvalsh(covariance)[0] > 0.02


RICH = ChannelNoise(
    2,
    0.5,
    10,
    ((0.3,), (0.4,)),
    ((10, 1), (110, 3)),
    ((1, 0.4), (0.3, 0.2)),
    1.5,
    0.5,
    True,
    kept_grain=2.5,
)


def test_a_curve_multiplies_the_line_and_is_constant_beyond_its_ends():
    np.testing.assert_allclose(RICH.variance([0, 60, 110, 210]), [4, 29 * 2, 54 * 3, 104 * 3])


def test_no_field_is_lost_on_the_way_through_a_model():
    assert all(getattr(RICH, f.name) != f.default for f in dataclasses.fields(RICH))
    model = NoiseModel.from_channels([RICH, ChannelNoise(1)])
    loaded = NoiseModel(**json.loads(json.dumps(dataclasses.asdict(model))))
    assert [loaded.channel(0), loaded.channel(1)] == [RICH, ChannelNoise(1)]
    assert RICH.in_units(8, 4).in_units(-2, 0.25) == RICH


def test_a_table_of_correlations_need_not_be_a_product():
    noise = ChannelNoise(1, correlation_2d=((1, 0.2), (0.1, 0.15)))
    expected = [[0.15, 0.1, 0.15], [0.2, 1, 0.2], [0.15, 0.1, 0.15]]
    np.testing.assert_allclose(noise.autocorrelation(2), expected)


def test_halving_matches_the_means_of_pairs():
    noise = ChannelNoise(3, correlation_2d=((1, 0.3, 0.1), (0.2, 0.1, 0)))
    pairs = np.kron(np.eye(3), [0.5, 0.5])
    means = np.kron(pairs, pairs)
    halved = noise.halved([0, 1], 2)
    expected = 9 * means @ noise.covariance((6, 6)) @ means.T
    np.testing.assert_allclose(halved.variance(0) * halved.covariance((3, 3)), expected, atol=1e-9)


@pytest.mark.parametrize("level", [20, 60, 150])
def test_a_curve_is_stabilised_and_its_mean_comes_back(level):
    noise = ChannelNoise(2, curve=((0, 8), (50, 4), (100, 2), (200, 1)))
    values = np.random.default_rng(0).normal(level, noise.variance(level) ** 0.5, 100_000)
    assert noise.stabilise(values).std() == pytest.approx(1, abs=0.03)
    assert noise.unstabilise(noise.stabilise(values).mean()) == pytest.approx(level, abs=0.05)


def test_a_curve_keeps_the_mean_of_one_photon_a_pixel():
    noise = ChannelNoise(0.05, gain=1, curve=((0, 1), (50, 1.001)))
    counts = np.arange(20.0)
    mean = noise.stabilise(counts) @ stats.poisson.pmf(counts, 1)
    assert noise.unstabilise(mean) == pytest.approx(1, abs=0.033)


def test_noise_that_alternates_in_sign_does_not_vanish_at_half_size():
    assert ChannelNoise(10, correlation=((), (-0.99,))).halved([1], 2).sigma > 2


def test_a_constant_curve_is_stabilised_like_a_larger_gain():
    values = np.array([0, 1, 4, 20.0])
    curved = ChannelNoise(0, gain=0.04, curve=((0, 100), (20, 100)))
    expected = ChannelNoise(0, gain=4).stabilise(values)
    np.testing.assert_allclose(curved.stabilise(values), expected, rtol=0.02)
