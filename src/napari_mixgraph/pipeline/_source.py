"""The input: checked, read a window at a time, and turned into floating point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..geometry import Demosaic, Shape, Window
from ._axes import Axes
from ._settings import Settings

Reads = Sequence[list[NDArray]]
"""What `Source.read` gives: for each place, the image's block and then the mask's, if any."""


@dataclass(frozen=True, eq=False)
class Source:
    """An image and its mask of missing samples, each a numpy, dask or Zarr array.

    The mask has the image's number of axes, and the size 1 along those that it does not vary on.
    """

    image: Any
    missing: Any
    axes: Axes

    @classmethod
    def of(cls, image: Any, settings: Settings, missing: Any = None) -> Self:
        """Check an image and its mask. Nothing is read."""
        image, masked = _without_mask(image)
        image = _as_array("image", image)
        if 0 in image.shape:
            raise ValueError(f"The image is empty: its shape is {image.shape}.")
        axes = Axes.of(tuple(image.shape), settings)
        if missing is not None:
            missing = _aligned(_as_array("missing", missing), tuple(image.shape), axes)
        if masked is not None:
            missing = masked if missing is None else (missing != 0) | masked
        return cls(image, missing, axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape."""
        return tuple(self.image.shape)

    @property
    def batch_shape(self) -> Shape:
        """The image's size along each batch axis."""
        return self.axes.part(self.shape)[0]

    @property
    def spatial_shape(self) -> Shape:
        """The shape of one plane or volume."""
        return self.axes.part(self.shape)[1]

    @property
    def channels(self) -> int:
        """The image's number of channels."""
        return self.axes.channel_count(self.shape)

    def parts(self, plane: Sequence[int], window: Window) -> list[tuple[Any, Window]]:
        """Return the image, then the mask if any, each with its index for a window of a plane."""
        index = self.axes.window(plane, self.channels, window)
        if self.missing is None:
            return [(self.image, index)]
        pairs = zip(index, self.missing.shape, strict=True)
        return [
            (self.image, index),
            (self.missing, tuple(part if size > 1 else slice(0, 1) for part, size in pairs)),
        ]

    def read(self, places: Sequence[tuple[Sequence[int], Window]]) -> Reads:
        """Return the values of `parts` for each (plane, window). Shared chunks are read once."""
        blocks: Any = [[array[at] for array, at in self.parts(*place)] for place in places]
        if is_dask(self.image) or is_dask(self.missing):
            import dask

            blocks = dask.compute(*blocks)
        return [[np.asarray(part) for part in parts] for parts in blocks]


def is_dask(array: Any) -> bool:
    """Return whether `array` is a dask array, without importing dask."""
    return hasattr(array, "__dask_keys__")


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Return the smaller of float32 and float64 that holds the values of `dtype`."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def samples(
    parts: Sequence[NDArray], axes: Axes, dtype: np.dtype
) -> tuple[NDArray, NDArray[np.bool_] | None]:
    """Return what `Source.read` gave as a new array (C, *spatial), and where it is observed.

    The second is None if every sample is.
    """
    block, *masks = parts
    data = np.array(axes.channels_first(block), dtype, order="C")
    if block.dtype.kind != "f" and not masks:
        return data, None
    observed = np.isfinite(data)
    for mask in masks:
        observed &= axes.channels_first(mask) == 0
    return data, None if observed.all() else observed


def spread_mosaic(
    mosaic: Demosaic, data: NDArray, observed: NDArray[np.bool_] | None, window: Window
) -> tuple[NDArray, NDArray[np.bool_]]:
    """Return a window of a raw mosaic as three channels, each observed at its own sites."""
    sites = mosaic.observed(data.shape[1:], [part.start for part in window])
    return np.repeat(data, len(sites), axis=0), sites if observed is None else sites & observed


def _without_mask(image: Any) -> tuple[Any, Any]:
    """Return a masked array's values and its mask, or else the image and None."""
    if is_dask(image) and isinstance(getattr(image, "_meta", None), np.ma.MaskedArray):
        import dask.array as da

        return da.ma.getdata(image), da.ma.getmaskarray(image)
    return image, np.ma.getmaskarray(image) if np.ma.is_masked(image) else None


def _as_array(name: str, value: Any) -> Any:
    if hasattr(value, "shapes"):  # napari's pyramid, which numpy would take at its coarsest level.
        raise TypeError(f"{name} is multiscale. Pass one level, such as layer.data[0].")
    if hasattr(value, "dims") and hasattr(value, "data"):  # xarray
        value = value.data
    if not all(hasattr(value, part) for part in ("chunks", "shape", "dtype", "__getitem__")):
        try:
            value = np.asarray(value)
        except ValueError:
            raise ValueError(
                f"{name} must be one array, but its parts differ in shape. Pass one at a time."
            ) from None
    if np.dtype(value.dtype).kind not in "biuf":
        way_out = "Pass its magnitude or real part" if value.dtype.kind == "c" else "Pass its data"
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}. {way_out} as an array.")
    if np.isnan(value.shape).any():
        raise ValueError(f"{name} has an unknown shape. Call its compute_chunk_sizes() first.")
    return value


def _aligned(mask: Any, shape: tuple[int, ...], axes: Axes) -> Any:
    """Return the mask with the image's number of axes. It may lack leading axes and channels."""
    for candidates in (sorted(axes.batch + axes.spatial), range(len(shape))):
        if not len(axes.spatial) - 1 <= len(mask.shape) <= len(candidates):
            continue
        own = candidates[-len(mask.shape) :]
        if all(size in (1, shape[axis]) for size, axis in zip(mask.shape, own, strict=True)):
            if not isinstance(mask, np.ndarray):
                import dask.array as da

                mask = mask if is_dask(mask) else da.from_array(mask, name=False)
            return mask[tuple(slice(None) if axis in own else None for axis in range(len(shape)))]
    raise ValueError(
        f"missing has the shape {tuple(mask.shape)}, which does not fit the image's {shape}. "
        "Give it the image's shape, or that of one plane."
    )
