"""Demosaic a noisy Bayer frame with dead pixels, in one solve."""

import numpy as np
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.evaluation import psnr

rng = np.random.default_rng(0)
colour = data.astronaut()[60:188, 160:288]
bayer = mg.Demosaic("RGGB")
sites = np.moveaxis(bayer.observed(colour.shape[:2]), 0, -1)
raw = rng.normal((colour * sites).sum(axis=-1), 15)
dead = rng.random(raw.shape) < 0.01
raw[dead] = 0

for function in (mg.interpolate, mg.denoise_interpolate):
    result = function(raw, bayer, missing=dead, dtype="uint8")
    print(f"{function.__name__}: {psnr(colour, result):.1f} dB")
