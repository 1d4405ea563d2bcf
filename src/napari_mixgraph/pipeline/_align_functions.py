"""The public functions that measure how images and channels lie on each other."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..motion import AlignChannels, Alignment, ChannelOffsets
from ._align import Picture, levels_of, measure_alignment, measure_offsets
from ._report import NoiseWarning
from ._settings import Settings


def estimate_alignment(
    image: ArrayLike,
    reference: ArrayLike,
    *,
    motion: str = "rigid",
    channel_axis: int | None = Settings.channel_axis,
    spatial_ndim: int | None = Settings.spatial_ndim,
) -> Alignment:
    """Measure what moves one image onto another, to a fraction of a pixel.

    The images may be noisy, turned by any angle, and of different shapes. Their contrast may
    differ or be inverted, as between two stains. A plane is binned to four million pixels as it is
    read, and a volume to sixteen million, so memory is bounded.

    Parameters
    ----------
    image, reference : array_like
        numpy, dask or Zarr arrays of real numbers, with NaN for what is missing. Either may be a
        list of a multiscale image's levels, the finest first.
    motion : {"shift", "rigid", "similarity", "affine"}
        "rigid" adds a turn in the y-x plane to the shift. "similarity" adds a scale in that plane,
        from a quarter to four, as between two pixel sizes. "affine" adds any stretch or shear.
    channel_axis : int, optional
        The axis of the channels, which are averaged. One of the images may lack it.
    spatial_ndim : {2, 3}, optional
        Give 3 to align volumes along z too. Otherwise, planes along further axes are averaged.

    Returns
    -------
    Alignment
        A transform that moves `image` onto `reference`, and gives the reference's shape. Its
        `error` is in the reference's pixels, and its ``describe()`` puts it into words.

    Raises
    ------
    ValueError
        If no match is found, or an image lacks the axes that are named.

    Warns
    -----
    NoiseWarning
        If the match is weak, ambiguous, or uncertain by more than a pixel.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> from skimage import data
    >>> reference = data.camera()[80:208, 180:308]
    >>> image = np.rot90(255 - data.camera()[85:213, 180:308])
    >>> alignment = mg.estimate_alignment(image, reference)
    >>> mg.transform_points([127, 0], alignment, image.shape).round().astype(int).tolist()
    [5, 0]
    """
    counts = [np.ndim(levels_of(each)[0]) for each in (image, reference)]
    pictures = []
    for each, count in zip((image, reference), counts, strict=True):
        is_grey = count == (spatial_ndim or 2) < max(counts)
        axes = Settings(channel_axis=None if is_grey else channel_axis, spatial_ndim=spatial_ndim)
        pictures.append(Picture(each, axes))
    alignment = measure_alignment(pictures[0], pictures[1], motion)
    warn_of(alignment.doubts)
    return alignment


def estimate_channel_alignment(
    image: ArrayLike,
    channel_axis: int,
    *,
    reference: int = AlignChannels.reference,
    motion: str = AlignChannels.motion,
    spatial_ndim: int | None = Settings.spatial_ndim,
) -> ChannelOffsets:
    """Measure the offset of each channel from one of them, as chromatic aberration causes it.

    Measure it on beads that shine in every channel. In a specimen, two stains that lie side by
    side cannot be told from an offset.

    Parameters
    ----------
    image : array_like
        As for `estimate_alignment`.
    channel_axis : int
        The axis of the channels.
    reference : int
        The channel that stays where it is.
    motion : {"shift", "rigid", "similarity", "affine"}
        As for `estimate_alignment`. Lenses magnify each colour differently, which "similarity"
        undoes, and a second camera may need "affine".
    spatial_ndim : {2, 3}, optional
        Give 3 to measure the offsets along z too.

    Returns
    -------
    ChannelOffsets
        Its `shifts` and `errors` have a row for each channel. It is also a transform, for other
        images with these channels, and for recipes.

    Raises
    ------
    ValueError
        If a channel does not match the reference, or an axis or the reference is not in the image.

    Warns
    -----
    NoiseWarning
        As `estimate_alignment` does.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> from skimage import data
    >>> image = np.array([data.camera()[100 - y : 228 - y, 200:328] for y in (0, 3)])
    >>> mg.estimate_channel_alignment(image, 0).shifts.round().astype(int).tolist()
    [[0, 0], [3, 0]]
    """
    axes = Settings(channel_axis=channel_axis, spatial_ndim=spatial_ndim)
    offsets = measure_offsets(Picture(image, axes), AlignChannels(reference, motion))
    warn_of(offsets.doubts)
    return offsets


def warn_of(doubts: Iterable[str]) -> None:
    """Warn of each doubt, at the line that called the public function."""
    for doubt in doubts:
        warnings.warn(doubt, NoiseWarning, stacklevel=3)
