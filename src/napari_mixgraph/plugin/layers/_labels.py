"""Resample labels by copying the nearest one, so that no value is blended, rounded or invented."""

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ...geometry import Transform, Window, resolve, shape_of, split, whole
from ...runtime import Progress
from ._seen import projected
from ._world import LayerAxes, Matrix

_PIECE = 512
"""The side of a piece of a plane. Larger ones need more memory for their coordinates."""
_IN_MEMORY = 1 << 30
"""Bytes. Larger labels come out lazy, and can then no longer be painted on."""
_TIE = 1e-6
"""Added to positions, so that one midway between two pixels always takes the later one."""


@dataclass(frozen=True, eq=False)
class LabelSampler:
    """Labels on the pixels of a result.

    Attributes
    ----------
    axes, sizes
        The labels' axes that are resampled, and their new sizes. Sizes other than the result's
        give a coarser level of it.
    to_image, coarser
        The first gives, for a frame, the homogeneous matrix from the finest level's indices to the
        image's along `axes`. The pixels of `labels` are `coarser` times as large as that level's.
    transform, image_shape
        The image's, along its spatial axes.
    frames
        The image's frame at each index along `time_axis`, or the one frame for all.
    """

    labels: Any
    axes: LayerAxes
    sizes: tuple[int, ...]
    to_image: Callable[[int], Matrix]
    coarser: Matrix
    transform: Transform | None
    image_shape: tuple[int, ...]
    time_axis: int | None
    frames: NDArray[np.intp]

    def sample(self, progress: Progress) -> Any:
        """Return the new labels, which are lazy if the old ones are or if they are very large."""
        shape, chunks = list(self.labels.shape), [1] * len(self.labels.shape)
        for axis, size in zip(self.axes, self.sizes, strict=True):
            shape[axis] = size
        for axis in self.axes[-2:]:
            chunks[axis] = _PIECE
        dtype = np.dtype(self.labels.dtype)
        if (
            not isinstance(self.labels, np.ndarray)
            or math.prod(shape) * dtype.itemsize > _IN_MEMORY
        ):
            return da.map_blocks(
                self._block,
                chunks=da.core.normalize_chunks(tuple(chunks), tuple(shape)),
                meta=np.empty((0,) * len(shape), dtype),
                dtype=dtype,
                name=f"labels-{uuid.uuid4().hex}",
            )
        out, windows = np.empty(shape, dtype), split(whole(shape), chunks)
        for done, window in enumerate(windows):
            progress(done / len(windows))
            out[window] = self._piece(window)
        return out

    def _block(self, block_info: Any = None) -> NDArray[Any]:
        return self._piece(tuple(slice(*ends) for ends in block_info[None]["array-location"]))

    def _piece(self, window: Window) -> NDArray[Any]:
        """Return a window of the new labels that is one pixel long outside `axes`."""
        count = len(self.axes)
        frame = self.frames[0 if self.time_axis is None else window[self.time_axis].start]
        grid = resolve(self.transform and self.transform.at_frame(int(frame)), self.image_shape)
        steps = np.divide(grid.output_shape[-count:], self.sizes)
        along = [
            (np.arange(window[axis].start, window[axis].stop) + 0.5) * step - 0.5
            for axis, step in zip(self.axes, steps, strict=True)
        ]
        # Flat labels on a volume are the same in every plane.
        on_image = grid.locate([*[np.zeros(())] * (grid.ndim - count), *np.ix_(*along)])
        on_image[: grid.ndim - count] = 0
        from_image: Any = np.linalg.inv(self.to_image(int(frame)))
        on_finest = projected(from_image, np.moveaxis(on_image[-count:], 0, -1))
        position = (on_finest + 0.5) / self.coarser - 0.5
        limits = np.array([self.labels.shape[axis] for axis in self.axes])
        on_labels = (np.abs(position - (limits - 1) / 2) <= limits / 2 + _TIE).all(axis=-1)
        inside = grid.contains(on_image) & on_labels
        out = np.zeros(inside.shape, self.labels.dtype)
        if inside.any():
            index = np.floor(position[inside] + (0.5 + _TIE)).astype(np.intp).clip(0, limits - 1)
            first, last, box = index.min(axis=0), index.max(axis=0), list(window)
            for axis, start, stop in zip(self.axes, first, last + 1, strict=True):
                box[axis] = slice(int(start), int(stop))
            read = np.asarray(self.labels[tuple(box)]).reshape(last + 1 - first)
            out[inside] = read[tuple((index - first).T)]
        return out.reshape(shape_of(window))
