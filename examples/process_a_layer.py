"""Open napari on a calibrated image, and add its denoised, rotated copy as the widget would."""

import napari
import numpy as np
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.plugin import run_on_layer

noisy = np.random.default_rng(0).poisson(data.coins()[:200, :250] / 10)
viewer = napari.Viewer()
viewer.add_image(noisy, name="coins", scale=(0.2, 0.2), units="mm")

result, removed_noise = run_on_layer(viewer, transform=mg.Rotate(20))
print(f"Added {result.name!r} and {removed_noise.name!r}, with pixels of {result.scale} mm.")
napari.run()
