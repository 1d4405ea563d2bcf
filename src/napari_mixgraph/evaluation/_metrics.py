"""How far an image lies from another, as a map or as one number."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_SSIM_WINDOW = 7
"""The side of SSIM's window, as scikit-image has it."""


def difference(first: Any, second: Any) -> Any:
    """Return ``first - second`` in floating point, so that integers never wrap.

    It is a lazy dask array if either is a dask or Zarr array. The maps of the widgets are plain
    interpolation minus the result (the removed noise), joint minus sequential, and the result minus
    a reference (the error).
    """
    first, second = _sliceable(first), _sliceable(second)
    _require_same_shape(first, second)
    dtype = np.result_type(first.dtype, second.dtype, np.float32)
    with np.errstate(invalid="ignore"):  # An infinite fill minus itself.
        return first.astype(dtype, copy=False) - second.astype(dtype, copy=False)


def psnr(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    data_range: float | None = None,
) -> float:
    """Return the peak signal-to-noise ratio in dB, which is infinite for equal images.

    Parameters
    ----------
    mask
        True at the pixels to score; it is broadcast. NaN and infinity are never scored.
    data_range
        The peak. None is 255 for a uint8 reference, and else its greatest value minus its least.
    """
    truth, values, scored, peak = _scored(reference, image, mask, data_range)
    error = np.mean(np.square((values[scored] - truth[scored]) / peak))
    return -10 * math.log10(error) if error else math.inf


def ssim(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    data_range: float | None = None,
    channel_axis: int | None = None,
    spatial_ndim: int = 2,
) -> float:
    """Return scikit-image's structural similarity, averaged over the windows that `mask` covers.

    The windows are 7 pixels wide along the last `spatial_ndim` axes besides `channel_axis`. The
    result is NaN if none fits. The other arguments are as for `psnr`.
    """
    from scipy.ndimage import minimum_filter
    from skimage.metrics import structural_similarity

    *arrays, peak = _scored(reference, image, mask, data_range)
    if channel_axis is not None:
        arrays = [np.moveaxis(array, channel_axis, 0) for array in arrays]
    if spatial_ndim not in range(1, arrays[0].ndim + (channel_axis is None)):
        raise ValueError(f"An image of shape {np.shape(image)} has no {spatial_ndim} spatial axes.")
    planes = (array.reshape(-1, *array.shape[-spatial_ndim:]) for array in arrays)
    total, count = 0.0, 0
    for truth, values, scored in zip(*planes, strict=True):
        covered = minimum_filter(scored, _SSIM_WINDOW, mode="constant")
        if covered.any():
            pair = (np.where(scored, plane / peak, 0) for plane in (truth, values))
            _, local = structural_similarity(*pair, win_size=_SSIM_WINDOW, data_range=1, full=True)
            total, count = total + local[covered].sum(), count + covered.sum()
    return float(total / count) if count else math.nan


def range_of(reference: NDArray) -> float:
    """Return the peak that goes with a clean image."""
    if reference.dtype == np.uint8:
        return 255.0
    finite = reference[np.isfinite(reference)]
    if not finite.size or finite.max() == finite.min():
        raise ValueError("The reference is flat, so it has no peak for PSNR. Choose another one.")
    return float(finite.max()) - float(finite.min())


def _scored(
    reference: ArrayLike, image: ArrayLike, mask: ArrayLike | None, data_range: float | None
) -> tuple[NDArray, NDArray, NDArray, float]:
    """Return both images in float64, the pixels that count, and the peak."""
    reference, image = np.asarray(reference), np.asarray(image)
    _require_same_shape(reference, image)
    scored = np.isfinite(reference) & np.isfinite(image)
    if mask is not None:
        try:
            scored &= np.asarray(mask, bool)
        except ValueError:
            raise ValueError(
                f"mask has the shape {np.shape(mask)}, which does not fit {image.shape}."
            ) from None
    if not scored.any():
        raise ValueError("No pixel is left to score. Check the mask and the transform.")
    peak = range_of(reference[scored]) if data_range is None else data_range
    if not 0 < peak < math.inf:
        raise ValueError(f"data_range must be a finite number above 0, not {data_range!r}.")
    return reference.astype(np.float64), image.astype(np.float64), scored, peak


def _require_same_shape(first: Any, second: Any) -> None:
    if first.shape != second.shape:
        raise ValueError(
            f"Images of shapes {first.shape} and {second.shape} cannot be compared. "
            "Put them on one grid first, with interpolate."
        )


def _sliceable(array: Any) -> Any:
    if not hasattr(array, "chunks"):
        return np.asarray(array)
    import dask.array as da

    return array if isinstance(array, da.Array) else da.asarray(array)
