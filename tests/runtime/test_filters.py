import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_mixgraph.runtime import blur


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 30), min_size=2, max_size=4), st.floats(0.3, 4))
def test_blur_matches_scipy(shape, width):
    image = np.random.default_rng(0).standard_normal(shape, np.float32)
    expected = ndimage.gaussian_filter(image, width, truncate=3, axes=range(1, image.ndim))
    np.testing.assert_allclose(blur(image, width), expected, atol=1e-5)
