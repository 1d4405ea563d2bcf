import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_mixgraph.runtime import _bands, blur, correlate, double, halve
from napari_mixgraph.solvers.patch_graph._formulas import faded


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 30), min_size=2, max_size=4), st.floats(0.3, 4))
def test_blur_matches_scipy(shape, width):
    image = np.random.default_rng(0).standard_normal(shape, np.float32)
    expected = ndimage.gaussian_filter(image, width, truncate=3, axes=range(1, image.ndim))
    np.testing.assert_allclose(blur(image, width), expected, atol=1e-5)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1, 2, 7, 33]), min_size=1, max_size=3), st.booleans(), st.data())
def test_correlation_along_any_axes_matches_scipy(shape, mirror, draw):
    shape[-1] *= 5
    random = np.random.default_rng(0)
    image = expected = random.standard_normal(shape, np.float32)
    axes = draw.draw(st.sets(st.integers(-len(shape), -1)))
    weights = {axis: random.random(draw.draw(st.integers(1, 9)), np.float32) for axis in axes}
    centred = draw.draw(st.booleans())
    for axis, taps in weights.items():
        mode, origin = "reflect" if mirror else "constant", 0 if centred else (len(taps) - 1) // 2
        expected = ndimage.correlate1d(expected, taps, axis, mode=mode, origin=origin)
    np.testing.assert_allclose(correlate(image, weights, mirror, centred), expected, atol=1e-4)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=4), st.sampled_from("fd"), st.data())
def test_halving_and_doubling_match_their_definitions(shape, dtype, draw):
    image = expected = np.random.default_rng(0).random(shape).astype(dtype)
    axes = draw.draw(st.sets(st.integers(1, len(shape) - 1)))
    for axis in axes:
        pairs = np.minimum(np.arange(0, shape[axis], 2)[:, None] + [0, 1], shape[axis] - 1)
        expected = expected.take(pairs, axis).mean(axis + 1)
    half = halve(image, axes)
    np.testing.assert_allclose(half, expected, atol=1e-6, strict=True)
    points = [(at - 0.5) / 2 if n in axes else at for n, at in enumerate(np.indices(shape))]
    expected = ndimage.map_coordinates(half, points, order=1, mode="nearest")
    np.testing.assert_allclose(double(half, shape[1:]), expected, atol=1e-6, strict=True)


def test_bands_give_what_the_whole_image_does(monkeypatch):
    image = np.random.default_rng(0).standard_normal((2, 9, 21, 70), np.float32)

    def results():
        twice = double(halve(image), image.shape[1:])
        return blur(image, 2), twice, faded(image, twice, image[::-1])

    whole = results()
    monkeypatch.setattr(_bands, "_BAND", 500)
    np.testing.assert_array_equal(results(), whole)
