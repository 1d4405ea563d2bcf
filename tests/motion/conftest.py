import numpy as np
import pytest
from scipy import ndimage


class Stage:
    """Photographs one smooth random specimen, whose levels run from about 0.1 to 2."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def specimen(self, shape=(160, 160), width=1.8):
        field = ndimage.gaussian_filter(self.rng.normal(size=shape), width, mode="wrap")
        return np.exp(0.6 * field / field.std()) / 2

    def path(self, count, step=2.0, ndim=2):
        shifts = np.cumsum(self.rng.normal(0, step, (count, ndim)), axis=0)
        return shifts - shifts[0]

    def frames(self, shifts, shape=(64, 64), specimen=None):
        """Shift by Fourier's theorem, which shares no code with the product's interpolation."""
        spectrum = np.fft.fftn(self.specimen() if specimen is None else specimen)
        moved = [np.fft.ifftn(ndimage.fourier_shift(spectrum, shift)).real for shift in shifts]
        return np.array(moved)[:, *map(slice, shape)].clip(0)

    def counts(self, truth):
        return self.rng.poisson(truth).astype(np.float32)


@pytest.fixture
def stage():
    return Stage()
