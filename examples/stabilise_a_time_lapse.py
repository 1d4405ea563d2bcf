"""Correct the drift of a dim time-lapse and denoise it along time, then read a trace from it."""

import numpy as np
from skimage import data

import napari_mixgraph as mg

# A texture that drifts by one row and two columns a frame. A spot lights up in frame 4.
field, spot = data.gravel() / 15, np.zeros((512, 512))
spot[146:154, 146:154] = 25
views = [(field + spot * (t == 4))[100 - t : 196 - t, 100 + 2 * t : 196 + 2 * t] for t in range(8)]
frames = np.random.default_rng(0).poisson(views)

drift = mg.estimate_drift(frames, time_axis=0)
still = mg.denoise_interpolate(frames, drift, time_axis=0)

print("Drift of the last frame in pixels:", drift.shifts[-1].round(1))
print("Frames that could not be registered:", drift.failed or "none")
print("Brightness of the spot:", still[:, 48:52, 48:52].mean(axis=(1, 2)).round(1))
