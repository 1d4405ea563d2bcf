"""The blind estimate of a noise model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._channel import ChannelNoise
from .._fields import Table
from .._model import NoiseModel
from ._bins import measure_bins, split_bands
from ._cells import cut_cells
from ._correlation import fit_across_planes, fit_within_planes, spectrum_of
from ._line import fit_law
from ._mosaic import CLEAR_OF_COLOUR, share_noise, shares_lattices, split_lattices
from ._sample import draw_sample
from ._spectra import measure_spectra

# Noise below this share of the image's range is rounding, which no solver can work with.
_LEAST_NOISE = 1e-5
# Outliers are cut at this many times a cell's typical range, so that their powers stay finite.
_LARGEST = 1e9


def estimate_from_blocks(blocks: Sequence[NDArray[np.generic]]) -> NoiseModel:
    """Estimate the noise of one image from pieces of it, each (C, Y, X) or (C, Z, Y, X).

    NaN marks a missing sample. A channel that fills only some of the four 2 x 2 lattices is a
    colour of a mosaic, and its noise is taken to be white.
    """
    shapes = [block.shape for block in blocks]
    if len({(len(shape), shape[:1]) for shape in shapes}) != 1 or len(shapes[0]) not in (3, 4):
        raise ValueError(
            "The noise estimate needs one or more blocks, all (C, Y, X) or all (C, Z, Y, X), "
            f"with the same channels. Their shapes are {shapes}."
        )
    volumes = [block if block.ndim == 4 else block[:, None] for block in blocks]
    channels = [_estimate_channel(channel) for channel in zip(*volumes, strict=True)]
    mosaics = [block for block in volumes if shares_lattices(block)]
    if mosaics:
        sensor = _estimate_channel([np.fmax.reduce(block) for block in mosaics], mosaic=True)
        channels = share_noise(channels, sensor, mosaics[0])
    return NoiseModel.from_channels(channels)


def _estimate_channel(blocks: Sequence[NDArray[np.generic]], mosaic: bool = False) -> ChannelNoise:
    blocks = [block for block in blocks if block.size]
    if not blocks:
        return ChannelNoise(0)
    lattices = [split_lattices(block) for block in blocks]
    cells = cut_cells(draw_sample([lattice for group in lattices for lattice in group]))
    if not len(cells.pixels):
        return ChannelNoise(0)

    # All that follows works in units that scale and shift with the image.
    some = cells.pixels[:: max(len(cells.pixels) // 256, 1)]
    least, greatest = np.nanmin(some, axis=(1, 2)), np.nanmax(some, axis=(1, 2))
    if not (greatest > least).any():
        return ChannelNoise(0)
    origin, unit = np.median(least), np.median((greatest - least)[greatest > least])
    with np.errstate(over="ignore"):
        pixels = np.clip((cells.pixels - origin) / unit, -_LARGEST, _LARGEST)
    spectra = measure_spectra(replace(cells, pixels=pixels), mosaic)

    white = np.ones(pixels.shape[1:])
    bands = split_bands(spectra.rank, CLEAR_OF_COLOUR if mosaic else white)
    bins = measure_bins(spectra, bands, white)
    correlation: Table = ()
    is_colour = any(g[0].shape != b.shape for g, b in zip(lattices, blocks, strict=True))
    if not (mosaic or is_colour) and (found := fit_within_planes(spectra, bins)):
        correlation, colour = found
        bands = split_bands(spectra.rank, spectrum_of(correlation))
        bins = measure_bins(spectra, bands, colour)
    if across := fit_across_planes(spectra, bins, bands[-1]):
        correlation = (across, *(correlation or ((), ())))
    law = fit_law(bins, spectra.pixels)

    span = np.ptp(np.quantile(least, [0.01, 0.99])) / unit + 1
    if law.variance(bins.level[-1]) < (_LEAST_NOISE * span) ** 2:
        return ChannelNoise(0)
    baseline = origin + law.baseline * unit if law.gain else 0
    return ChannelNoise(law.sigma * unit, law.gain * unit, baseline, correlation)
