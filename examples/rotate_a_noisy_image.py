"""Rotate a photon-limited image, with and without denoising, and score both."""

import numpy as np
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.evaluation import psnr

clean = data.camera()[64:320, 128:384] / 8  # up to 32 photons a pixel
noisy = np.random.default_rng(0).poisson(clean)
print("Estimated noise:", mg.estimate_noise(noisy).describe())

# With fill=nan, the corners that lie off the image are left out of the score.
turn = mg.Rotate(20)
truth = mg.interpolate(clean, turn, fill=np.nan)
for function in (mg.interpolate, mg.denoise_interpolate):
    result = function(noisy, turn, fill=np.nan)
    print(f"{function.__name__}: {psnr(truth, result):.1f} dB")
