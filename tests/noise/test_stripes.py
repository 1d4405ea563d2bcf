"""Stripes and defective lines, beside the straight structure that resembles them."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from napari_mixgraph.noise import find_lines, find_padding, stripe_offsets
from napari_mixgraph.noise._stripes import stripe_size

ROWS = np.arange(192.0)[:, None]


def test_a_grating_as_fine_as_stripes_is_none():
    image = np.random.default_rng(0).normal(8 * np.sin(2.4 * ROWS), 4, (1, 192, 192))
    assert stripe_size(image) < 0.5


def test_an_edge_stays_out_of_the_offsets():
    rng = np.random.default_rng(0)
    offsets = rng.normal(0, 1, (192, 1))
    found = stripe_offsets(rng.normal(12 * (ROWS > 90) + offsets, 1, (1, 192, 96)), 1, 0)
    assert abs(found - offsets)[0, 86:96].max() < 1.5


def test_rows_that_differ_by_rounding_alone_have_no_offsets():
    image = np.random.default_rng(0).normal(1, 1e-14, (1, 64, 64))
    assert abs(stripe_offsets(image, 1, 1)).max() < 1e-9


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(2, 61), st.floats(-0.5, 0.5), st.floats(1, 4), st.sampled_from([-900, 300, 3e4]))
def test_a_line_is_a_defect_only_if_no_optics_have_blurred_it(row, offset, width, height):
    rng, image = np.random.default_rng(row), np.full((64, 80), 1000.0)
    profile = np.diff(special.ndtr((np.arange(65) - 0.5 - row - offset) * 2.355 / width))
    assert find_lines(rng.poisson(image + height * profile[:, None]) * 1.0) is None
    image[row] += height
    assert np.array_equal(find_lines(rng.poisson(image) * 1.0), image != 1000)


def test_padding_is_followed_into_a_sharp_corner():
    rows, columns = np.indices((64, 64))
    wedge = abs(rows - columns) < (rows + columns) / 4 - 10
    image = np.random.default_rng(0).normal(100, 5, (64, 64)) * ~wedge
    assert np.array_equal(find_padding(image), wedge)


def flat_frame():
    return np.random.default_rng(0).normal(100, 3, (256, 80))


def test_hot_pixels_in_one_column_are_no_line():
    image = flat_frame()
    image[::8, 40] += 500
    assert find_lines(image) is None


def test_a_dashed_line_is_no_defect():
    image = flat_frame()
    image[np.arange(256) // 16 % 2 == 0, 40] += 100
    assert find_lines(image) is None


def test_a_dead_column_is_followed_through_the_dark():
    image = flat_frame() - 100 * (np.arange(256)[:, None] > 100)
    image[:, 40] = 0
    assert np.array_equal(find_lines(image), image == 0)
