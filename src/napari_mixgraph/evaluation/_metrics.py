"""How far an image lies from another, as a map or as one number."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_SSIM_WINDOW = 7
"""The side of SSIM's window, as scikit-image has it."""


def difference(first: Any, second: Any) -> Any:
    """Return ``first - second`` in floating point, so that integers never wrap.

    Parameters
    ----------
    first, second : array_like
        Images of one shape, such as a result and a clean reference.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        In float32, or float64 if the values need it. It is lazy if either image is a dask or Zarr
        array.

    Raises
    ------
    ValueError
        If the shapes differ.

    Examples
    --------
    >>> difference(np.uint8([1, 5]), np.uint8([3, 2])).tolist()
    [-2.0, 3.0]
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
    """Return the peak signal-to-noise ratio.

    Parameters
    ----------
    reference, image : array_like
        The clean image and the one to score, of one shape.
    mask : array_like, optional
        True at the pixels to score; it is broadcast. NaN and infinity are never scored.
    data_range : float, optional
        The peak. None is 255 for a uint8 reference, and else its greatest value minus its least.

    Returns
    -------
    float
        In dB. It is infinite for equal images.

    Raises
    ------
    ValueError
        If the shapes differ, no pixel is left to score, or the reference is flat and no
        `data_range` is given.

    Examples
    --------
    >>> round(psnr([0, 100], [1, 99]), 6)
    40.0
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

    Parameters
    ----------
    reference, image : array_like
        The clean image and the one to score, of one shape.
    mask : array_like, optional
        True at the pixels to score; it is broadcast. NaN and infinity are never scored.
    data_range : float, optional
        The peak. None is 255 for a uint8 reference, and else its greatest value minus its least.
    channel_axis : int, optional
        The axis of colours or channels, which are scored one by one.
    spatial_ndim : int, optional
        The windows are 7 pixels wide along this many last axes, besides `channel_axis`.

    Returns
    -------
    float
        1 for equal images, and less the more they differ. It is NaN if no window fits.

    Raises
    ------
    ValueError
        If the shapes differ, no pixel is left to score, or the reference is flat and no
        `data_range` is given.

    Examples
    --------
    >>> ramp = np.arange(100.0).reshape(10, 10)
    >>> round(ssim(ramp, ramp), 6), ssim(ramp, ramp.T) < 0.5
    (1.0, True)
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

    return da.asarray(array)
