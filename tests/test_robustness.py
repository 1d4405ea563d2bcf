"""Properties that hold for every shape, dtype, transform, denoiser and method."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

import napari_mixgraph as mg
from napari_mixgraph.pipeline import METHODS, Settings, plan

seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


def averaging(patch):
    return 0.5 * np.eye(patch.size) + 0.5 / patch.size


DENOISERS = [
    mg.PatchGraph(),
    mg.PatchGraph("fast"),
    mg.PatchGraph("best"),
    mg.Gaussian(),
    mg.Bilateral(),
    mg.NonLocalMeans(),
    mg.LinearDenoiser(averaging),
]


@st.composite
def transforms(draw, shape):
    ndim, rng = len(shape), np.random.default_rng(draw(st.integers(0, 99)))
    matrix = np.eye(ndim + 1)
    matrix[:-1] += rng.normal(0, 0.2, (ndim, ndim + 1))
    perspective = matrix.copy()
    perspective[-1, :-1] = rng.uniform(0, 0.03, ndim)
    choices = [
        None,
        mg.Rotate(draw(st.sampled_from([20, 45, 90, -133])), draw(st.booleans())),
        mg.Zoom(draw(st.sampled_from([0.05, 0.5, 0.8, 2]))),
        mg.Zoom(rng.uniform(0.3, 2, ndim)),
        mg.Affine(matrix),
        mg.Homography(perspective),
        mg.CoordinateMap(np.indices(shape) + rng.normal(0, 0.4, (ndim, *shape))),
        mg.CoordinateMap(np.zeros((ndim, *shape))),
    ]
    if ndim == 2:
        corners = np.array([(0, 0), (0, 1), (1, 1), (1, 0)]) + rng.uniform(-0.2, 0.2, (4, 2))
        choices += [mg.Rectify(corners * shape), mg.Demosaic("GRBG")]
    else:
        choices += [mg.Deskew(32, (2, 1, 1)), mg.Rotate(30, axes=(0, 2), spacing=(2, 1, 1))]
    return draw(st.sampled_from(choices))


@dataclass
class Case:
    shape: tuple
    settings: Settings
    holes: float

    def image(self):
        """Stripes with noise of sigma 8, as whole numbers that every dtype holds."""
        stripes = 25 * np.sin(np.indices(self.shape).sum(axis=0) / 3)
        return np.random.default_rng(0).normal(64 + stripes, 8).round().clip(0, 127)

    def run(self, image, **changes):
        missing = np.random.default_rng(1).random(self.shape) < self.holes
        missing[np.indices(self.shape)[-2:].max(axis=0) < 2] = False
        keywords = vars(replace(self.settings, **changes))
        return mg.denoise_interpolate(image, missing=missing if self.holes else None, **keywords)

    def plan(self):
        return plan(self.image(), self.settings)


@st.composite
def cases(draw):
    sides = [[1, 2, 3, 7, 12, 19, 33]] * 2
    if draw(st.integers(0, 3)) == 3:
        sides = [[1, 2, 6], [1, 5, 9], [3, 11]]
    spatial = tuple(draw(st.sampled_from(choices[::-1])) for choices in sides)
    transform = draw(transforms(spatial))
    batch = draw(st.sampled_from([(), (), (1,), (2,)]))
    channels = draw(st.sampled_from([(), (), (1,), (3,), (5,)]))
    if isinstance(transform, mg.Demosaic):
        channels = ()
    made = Settings(
        transform,
        draw(st.sampled_from(DENOISERS)),
        method=draw(st.sampled_from(METHODS)),
        noise=draw(st.sampled_from([8.0, None])),
        order=draw(st.sampled_from([3, 1, 0])),
        channel_axis=0 if channels else None,
        spatial_ndim=len(spatial),
    )
    return Case(channels + batch + spatial, made, draw(st.sampled_from([0, 0, 0.1])))


def attempt(case, image, **changes):
    """Return the result, or None for the few combinations that are refused with a reason."""
    try:
        return case.run(image, **changes)
    except ValueError as error:
        message = str(error)
    assert "published" in message or "2 x 2 pixels" in message
    return None


@seeded
@given(cases(), st.sampled_from(["u1", "i2", ">u2", "i8", "f2", "f4", "f8", "?"]))
def test_the_result_is_finite_and_the_input_unchanged(case, dtype):
    image = (case.image() > 64 if dtype == "?" else case.image()).astype(dtype)
    before = image.copy()
    result = attempt(case, image)
    assert np.array_equal(image, before)
    assume(result is not None)
    assert result.shape == case.plan().shape
    assert result.dtype == (np.float64 if dtype == "f8" else np.float32)
    assert not np.shares_memory(result, image)
    # Cubic interpolation overshoots by at most a third of the range, and 0 is the fill.
    least, most = min(float(image.min()), 0), float(image.max())
    spare = np.ptp(image.astype(float)) / 3 + 1e-3
    assert least - spare <= result.min()
    assert result.max() <= most + spare
    # No method may move the brightness of the pixels that lie on the image.
    plain = case.run(image, strength=0, fill=np.nan)
    if (inside := np.isfinite(plain)).sum() >= 100:
        assert abs(np.mean((result - plain)[inside])) < spare / 8


@seeded
@given(cases(), st.sampled_from([0, 1e-9, -3, 255, 1e9]))
def test_a_constant_stays_constant(case, value):
    result = attempt(case, np.full(case.shape, float(value)), fill=value)
    assume(result is not None)
    np.testing.assert_allclose(result, value, rtol=1e-5, atol=0 if value else 1e-5)


@seeded
@given(cases(), st.sampled_from([(1e-9, 0), (1e9, 0), (1, 1e6), (3, -500)]))
def test_the_result_scales_and_shifts_with_the_input(case, change):
    # The paper's procedure fixes its kernels' widths in the image's units.
    assume(case.settings.method != "published")
    scale, shift = change
    expected = attempt(case, case.image())
    assume(expected is not None)
    noise = case.settings.noise and case.settings.noise * scale
    result = case.run(case.image() * scale + shift, noise=noise, fill=shift)
    # Rounding may change which of two equally similar patches joins a group.
    assert np.sqrt(np.mean(((result - shift) / scale - expected) ** 2)) < 0.1


@pytest.mark.parametrize("denoiser", DENOISERS[:1] + DENOISERS[3:6])
@pytest.mark.parametrize("noise", [1e-30, 1e-6, 1e6, 1e30])
@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")  # It is wrong on purpose.
def test_a_sigma_far_from_the_truth_does_no_harm(photograph, denoiser, noise):
    image = photograph[:32, :32]
    for method in ("joint", "separable"):
        result = mg.denoise_interpolate(image, mg.Zoom(1.3), denoiser, method=method, noise=noise)
        assert np.abs(result - image.mean()).max() < 1.2 * np.ptp(image)
