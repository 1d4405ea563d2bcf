"""Read Zeiss CZI, Nikon ND2 and Leica LIF through bioio, which is optional."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ._image import UNNAMED, ChannelDisplay, Image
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
    # Unless a chunk spans CZI's colour axis, A, the reader gives one colour three times.
    options = {"reader": plugin.Reader} | ({"chunk_dims": list("YXA")} if ending == ".czi" else {})
    count = len(bioio.BioImage(path, **options).scenes)
    if ending == ".czi" and _czi_scenes(path) > count:
        raise ValueError("It has scenes that its metadata does not list, which bioio cannot read.")
    for index in range(count):
        # A reader has one current scene, so each image gets a reader of its own.
        scene = bioio.BioImage(path.absolute(), **options)
        scene.set_scene(index)
        yield _image_of(scene, ending)


def _czi_scenes(path: Path) -> int:
    from aicspylibczi import CziFile

    with path.open("rb") as file:
        spans = [part.get("S", (0, 1)) for part in CziFile(file).get_dims_shape()]
    return len({scene for span in spans for scene in range(*span)})


def _image_of(scene: Any, ending: str) -> Image:
    # BioImage stitches tiles, but keeps only the first index of an axis that it does not know.
    known = scene if "M" in scene.reader.dims.order else scene.reader
    order, data = known.dims.order, known.dask_data
    stored = dict(zip(scene.reader.dims.order, scene.reader.dims.shape, strict=True))
    if lost := [axis for axis in stored if axis not in order + "M" and stored[axis] > 1]:
        return Image(None, "", fault=f"bioio cannot stitch its tiles along the axis {lost[0]}.")
    if ending == ".czi" and "S" in order:  # Its reader gives blue first, as it is stored.
        data = np.flip(data, order.index("S"))
    single = {at: 0 for at, axis in enumerate(order) if data.shape[at] == 1 and axis not in "YX"}
    axes = [axis for at, axis in enumerate(order) if at not in single]
    notes = [
        f'OME has no "{a}" axis, so it is taken for Z, T or C.' for a in axes if a not in "TCZYXS"
    ]
    if ending == ".nd2" and "S" in axes:
        notes.append("Its colours are in the order that bioio gives. Check red against blue.")
    image = Image(
        Selected(_Computed(data), single),
        "".join(axis if axis in "TCZYXS" else UNNAMED for axis in axes),
        name=str(scene.current_scene),
        notes=tuple(notes),
    )
    sizes, interval = scene.physical_pixel_sizes, scene.time_interval
    stated = {axis: (abs(getattr(sizes, axis) or 0), "µm", 0.0) for axis in "ZYX"}
    stated["T"] = (interval.total_seconds() if interval else 0, "s", 0.0)
    return image.calibrated(stated).with_channels(
        [ChannelDisplay(str(n)) for n in scene.channel_names]
    )


class _Computed:
    """A dask array that is read where it is asked for, which may be inside another's task."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self.array[key].compute(scheduler="synchronous"))
