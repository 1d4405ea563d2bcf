import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_mixgraph as mg
from napari_mixgraph.motion._warp import resampled


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.tuples(st.sampled_from([1, 2, 5]), st.integers(2, 9), st.integers(2, 40)), st.integers(0, 99)
)
def test_the_warp_agrees_with_the_interpolator(shape, seed):
    rng = np.random.default_rng(seed)
    image = rng.normal(size=shape).astype(np.float32)
    matrix = np.eye(4)
    matrix[1:3, 1:3] = np.cos(0.2) * np.eye(2) + np.sin(0.2) * np.array([[0, -1], [1, 0]])
    matrix[:3, 3] = rng.normal(0, 2, 3) * (np.array(shape) > 1)
    out = (shape[0], *rng.integers(2, 30, 2).tolist())
    expected = mg.interpolate(image, mg.Affine(np.linalg.inv(matrix), shape=out), fill=np.nan)
    np.testing.assert_allclose(resampled(image[None], matrix, out)[0], expected, atol=1e-4)
