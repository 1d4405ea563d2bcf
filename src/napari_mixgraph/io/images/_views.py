"""Views of a file's pixels that read nothing until they are given a slice for each axis."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._errors import explained


class Rearranged:
    """Pixels with their axes in another `order`, and at one index along each axis of `fixed`.

    A dask array would not do: its chunks wait in memory for every tile that touches them, which
    under a rotation is a large share of the image. This way each tile reads for itself.
    """

    chunks = None  # The pipeline takes an array with this attribute for a lazy one.

    def __init__(self, array: Any, order: Sequence[int], fixed: Mapping[int, int]) -> None:
        self.array, self.order, self.fixed, self.ndim = array, order, fixed, len(order)
        self.shape, self.dtype = tuple(array.shape[axis] for axis in order), array.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        stored = {axis: slice(index, index + 1) for axis, index in self.fixed.items()}
        stored.update(zip(self.order, key, strict=True))
        block = np.asarray(self.array[tuple(stored[axis] for axis in sorted(stored))])
        return block.transpose(list(stored))[(0,) * len(self.fixed)]


class Explained:
    """Pixels whose decoder's errors are put in a user's terms."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, tuple(array.shape), array.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        with explained("Its pixels"):
            return np.asarray(self.array[key])


class Converted:
    """Pixels whose stored values stand for others, such as a palette's indices.

    `convert` takes and returns an array with all the samples of a pixel along its last axis.
    `sample_axis` is where the stored array has them, if anywhere. Here they come last, or have no
    axis if there is only one.
    """

    def __init__(
        self, array: Any, sample_axis: int | None, convert: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.array, self.sample_axis, self.convert = array, sample_axis, convert
        samples = 1 if sample_axis is None else array.shape[sample_axis]
        example = convert(np.zeros((1, samples), array.dtype))
        shape = [size for axis, size in enumerate(array.shape) if axis != sample_axis]
        self.has_samples = example.shape[-1] > 1
        self.shape = (*shape, example.shape[-1]) if self.has_samples else tuple(shape)
        self.dtype = example.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        stored = list(key)
        wanted = stored.pop() if self.has_samples else 0
        if self.sample_axis is None:
            return self.convert(self.array[tuple(stored)][..., None])[..., wanted]
        stored.insert(self.sample_axis, slice(None))
        block = np.moveaxis(self.array[tuple(stored)], self.sample_axis, -1)
        return self.convert(block)[..., wanted]


class Frames:
    """Pixels that are stored as separate frames, such as the planes of a file or a list of files.

    The frames are counted along the `leading` axes. `read` takes a frame's index along those, and
    a slice for each of its own axes.
    """

    def __init__(
        self,
        read: Callable[[tuple[int, ...], tuple[slice, ...]], np.ndarray],
        leading: Sequence[int],
        frame_shape: Sequence[int],
        dtype: Any,
    ) -> None:
        self.read, self.depth = read, len(leading)
        self.shape, self.dtype = (*leading, *frame_shape), np.dtype(dtype)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        ranges = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        block = np.empty([len(indices) for indices in ranges], self.dtype)
        for place in np.ndindex(block.shape[: self.depth]) if block.size else ():
            index = tuple(indices[at] for indices, at in zip(ranges, place, strict=False))
            block[place] = self.read(index, key[self.depth :])
        return block
