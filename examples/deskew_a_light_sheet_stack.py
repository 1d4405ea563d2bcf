"""Deskew and denoise a stage-scanned stack of one bead, then measure the bead."""

import numpy as np

import napari_mixgraph as mg

angle, spacing = 30, (0.4, 0.15, 0.15)  # degrees; µm of stage travel, y and x

# The stack as the camera sees it: each plane lies further along x than the last.
scan, y, x = np.indices((24, 32, 80)) * np.reshape(spacing, (3, 1, 1, 1))
z, x = scan * np.sin(np.radians(angle)), x + scan * np.cos(np.radians(angle))
bead = np.exp(-((z - 2.4) ** 2 + (y - 2.4) ** 2 + (x - 10) ** 2) / (2 * 0.6**2))
raw = np.random.default_rng(0).poisson(5 + 40 * bead)

deskew = mg.Deskew(angle, spacing)
volume = mg.denoise_interpolate(raw, deskew)
voxel = deskew.output_spacing(spacing, raw.shape)

bright = np.argwhere(volume > 25) * voxel
print("Voxel size in µm:", np.round(voxel, 3))
print("Centre of the bead in µm:", bright.mean(axis=0).round(2))
print("Its spread along z, y and x:", bright.std(axis=0).round(2))
