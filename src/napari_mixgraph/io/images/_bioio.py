"""Read Zeiss CZI, Nikon ND2 and Leica LIF through bioio, which is optional."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ._image import UNNAMED, Channel, Image
from ._views import Selected

EXTRAS = {".czi": "czi", ".nd2": "bioio", ".lif": "bioio"}
"""The extra of this package that reads each format. CZI has its own, as its reader is GPL."""


def read_with_bioio(path: Path) -> Iterator[Image]:
    """Yield each scene of a file. Pixels are read on demand."""
    ending = path.suffix.lower()
    try:
        bioio, plugin = import_module("bioio"), import_module(f"bioio_{ending[1:]}")
    except ImportError:
        extra = EXTRAS[ending]
        raise ValueError(
            f'{ending[1:].upper()} files are read through bioio, with the extra "{extra}". '
            f'Install it with: pip install "napari-mixgraph[{extra}]"'
        ) from None
    for index in range(len(bioio.BioImage(path, reader=plugin.Reader).scenes)):
        # A reader has one current scene, so each image gets a reader of its own.
        scene = bioio.BioImage(path.absolute(), reader=plugin.Reader)
        scene.set_scene(index)
        yield _image_of(scene)


def _image_of(scene: Any) -> Image:
    # BioImage stitches tiles, but keeps only the first index of an axis that it does not know.
    known = scene if "M" in scene.reader.dims.order else scene.reader
    order, data = known.dims.order, known.dask_data
    stored = dict(zip(scene.reader.dims.order, scene.reader.dims.shape, strict=True))
    if lost := [axis for axis in stored if axis not in order + "M" and stored[axis] > 1]:
        return Image(None, "", fault=f"bioio cannot stitch its tiles along the axis {lost[0]}.")
    single = {at: 0 for at, axis in enumerate(order) if data.shape[at] == 1 and axis not in "YX"}
    axes = [axis for at, axis in enumerate(order) if at not in single]
    notes = [
        f'OME has no "{a}" axis, so it is taken for Z, T or C.' for a in axes if a not in "TCZYXS"
    ]
    image = Image(
        Selected(_Computed(data), single),
        "".join(axis if axis in "TCZYXS" else UNNAMED for axis in axes),
        name=str(scene.current_scene),
        notes=tuple(notes),
    )
    sizes, interval = scene.physical_pixel_sizes, scene.time_interval
    stated = {axis: (abs(getattr(sizes, axis) or 0), "µm", 0.0) for axis in "ZYX"}
    stated["T"] = (interval.total_seconds() if interval else 0, "s", 0.0)
    return image.calibrated(stated).with_channels([Channel(str(n)) for n in scene.channel_names])


class _Computed:
    """A dask array that is read where it is asked for, which may be inside another's task."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self.array[key].compute(scheduler="synchronous"))
