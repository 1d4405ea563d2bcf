"""Read any further format for which the user has installed a reader of bioio's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._image import ChannelDisplay, Image
from .._views import Frames
from ._common import with_metadata


def read_with_bioio(path: Path) -> Iterator[Image]:
    """Yield each scene of a file, or nothing if no installed reader takes it."""
    try:
        from bioio import BioImage
        from bioio_base.exceptions import UnsupportedFileFormatError
    except ImportError:
        return
    try:
        count = len(BioImage(path).scenes)
    except UnsupportedFileFormatError:
        return
    for index in range(count):
        # A reader has one current scene, so each image gets a reader of its own. The reader itself
        # is asked, since BioImage stitches tiles and drops the axes that it does not know.
        reader = BioImage(path.absolute()).reader
        reader.set_scene(index)
        yield from _images(reader)


def _images(reader: Any) -> Iterator[Image]:
    array = reader.dask_data
    data = Frames(partial(_computed, array), (), array.shape, array.dtype)
    note = "It is read through bioio, which gives no channel colours or stage positions."
    whole = Image(data, reader.dims.order, notes=(note,))
    sizes, interval = reader.physical_pixel_sizes, reader.time_interval
    stated = {axis: (getattr(sizes, axis), "µm", 0.0) for axis in "ZYX"}
    stated["T"] = (interval.total_seconds() if interval else None, "s", 0.0)
    names = reader.channel_names
    channels = [ChannelDisplay(str(name)) for name in (() if names is None else names)]
    for index, image in whole.split([axis for axis in whole.axes if axis not in "TCZYXS"]):
        parts = [f"{axis} {at + 1}" for axis, at in index.items() if whole.size(axis) > 1]
        name = ", ".join([str(reader.current_scene), *parts])
        yield with_metadata(replace(image, name=name), stated, channels)


def _computed(array: Any, _: tuple[int, ...], key: tuple[slice, ...]) -> np.ndarray:
    """Compute a window on this thread, which may itself be running a task of dask's."""
    return np.asarray(array[key].compute(scheduler="synchronous"))
