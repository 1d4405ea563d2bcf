"""The blind estimate of a noise model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles
from .._channel import ChannelNoise
from .._model import NoiseModel
from .._stripes import stripe_offsets, stripe_size
from ._bins import Groups, Readings, by_brightness, measure_groups, split_bands
from ._cells import Cutter
from ._cosines import Spectra, measure_spectra
from ._curve import fit_curve
from ._mosaic import CLEAR_OF_COLOUR, share_noise, shares_lattices, split_lattices
from ._rings import WIDE
from ._sample import draw_sample
from ._shared import find_components, with_smoothed_colours
from ._spectrum import along_axes, expected_power, fit_across_planes, fit_spectrum
from ._unevenness import MOST_GAPS, is_uneven, planes_differ, regions_of, relative

# Noise below this share of the image's range is rounding, which no solver can work with.
_LEAST_NOISE = 1e-5
# Rounds in which the curve and the regions' factors are fitted to each other, in uneven noise.
_ROUNDS = 3
# Weaker stripes than this share of the noise's deviation are left to the denoiser.
_LEAST_STRIPES = 0.05


def estimate_from_blocks(blocks: Sequence[NDArray], planes: Sequence[int] = ()) -> NoiseModel:
    """Estimate the noise of one image from pieces of it, each (C, Y, X) or (C, Z, Y, X).

    NaN marks a missing sample. A channel that fills only some of the four 2 x 2 lattices is a
    colour of a mosaic, and its noise is taken to be white. `planes` numbers the plane of a stack
    that each block comes from, if the planes could have estimates of their own.
    """
    shapes = [block.shape for block in blocks]
    if len({(len(shape), shape[:1]) for shape in shapes}) != 1 or len(shapes[0]) not in (3, 4):
        raise ValueError(
            "The noise estimate needs one or more blocks, all (C, Y, X) or all (C, Z, Y, X), "
            f"with the same channels. Their shapes are {shapes}."
        )
    volumes = [block if block.ndim == 4 else block[:, None] for block in blocks]
    matrix, noisy = find_components(volumes) or (None, np.ones(len(volumes[0]), bool))
    if matrix is not None:
        volumes = [np.tensordot(matrix, block, 1) for block in volumes]
    found = [
        _estimate_channel(channel if has_noise else [], planes)
        for channel, has_noise in zip(zip(*volumes, strict=True), noisy, strict=True)
    ]
    channels = [noise for noise, _ in found]
    if matrix is not None:
        channels = with_smoothed_colours(channels, matrix, volumes[0])
    if mosaics := [block for block in volumes if shares_lattices(block)]:
        sensor, _ = _estimate_channel([np.fmax.reduce(block) for block in mosaics], mosaic=True)
        channels = share_noise(channels, sensor, mosaics[0])
    return replace(
        NoiseModel.from_channels(channels),
        components=() if matrix is None else tuple(map(tuple, matrix)),
        per_plane=any(differ for _, differ in found),
    )


def _estimate_channel(
    blocks: Sequence[NDArray], planes: Sequence[int] = (), mosaic: bool = False
) -> tuple[ChannelNoise, bool]:
    """Return a channel's noise, and whether its planes need estimates of their own."""
    lattices = [split_lattices(block) if block.size else [] for block in blocks]
    is_colour = any(g and g[0].shape != b.shape for g, b in zip(lattices, blocks, strict=True))
    sample = draw_sample([lattice for group in lattices for lattice in group], mosaic)
    if sample is None:
        return ChannelNoise(0), False
    pixels, stripes = sample.pixels, [0.0, 0.0]
    if is_plain := not (mosaic or is_colour):
        stack = pixels.reshape(-1, *pixels.shape[2:])
        stripes = [stripe_size(stack), stripe_size(stack.swapaxes(1, 2))]
        if any(stripes):
            pixels = pixels - stripe_offsets(stack, *stripes).reshape(pixels.shape)
    # Plateaus are found before the stripes come off, which would leave them no longer constant.
    cutter = Cutter(sample.pixels)
    cells = cutter.cut(pixels)
    if not len(cells.pixels):
        return ChannelNoise(0), False

    spectra = measure_spectra(cells, mosaic)
    table = fit_spectrum(measure_spectra(cutter.cut(pixels, WIDE))) if is_plain else ()
    power = expected_power(table, spectra.rank.shape)
    bands = split_bands(spectra.rank, CLEAR_OF_COLOUR if mosaic else power)
    readings = Readings.of(spectra, bands, power)
    noise, bins = _fit_levels(readings, spectra, cutter.dark, bool(table), not is_plain)
    if bins.variance.max() < (_LEAST_NOISE * sample.span) ** 2:
        return ChannelNoise(0), False

    differ = False
    if len(set(planes)) > 1:
        plane = np.repeat(planes, list(map(len, lattices)))[sample.blocks[cells.places[0]]]
        differ = planes_differ(relative(readings, noise.variance(readings.level)), plane)
    least = _LEAST_STRIPES * np.median(bins.variance) ** 0.5
    noise = replace(
        noise,
        correlation=along_axes(table),
        correlation_2d=table,
        row_stripes=stripes[0] * (stripes[0] > least),
        column_stripes=stripes[1] * (stripes[1] > least),
    )
    if across := fit_across_planes(spectra, bins, bands[-1]):
        noise = replace(noise, correlation=(across, *along_axes(table)))
    noise = noise.in_units(-sample.origin / sample.unit, 1 / sample.unit)
    return noise if noise.gain else replace(noise, baseline=0), differ


def _fit_levels(
    readings: Readings, spectra: Spectra, dark: float | None, is_correlated: bool, aliased: bool
) -> tuple[ChannelNoise, Groups]:
    """Return white noise with the cells' variance curve and unevenness, and the bins behind it."""
    level, regions = readings.level, regions_of(spectra.cells)
    member = by_brightness(level)
    # The local factor is measured only in cells with few gaps.
    is_whole = np.isnan(spectra.cells.pixels).mean() <= MOST_GAPS
    factors: Doubles = np.ones(len(level))
    for turn in range(_ROUNDS + 1):
        bins = measure_groups(relative(readings, factors), member)
        noise = fit_curve(bins, level, spectra.pixels, dark, aliased)
        against = relative(readings, noise.variance(level))
        found = measure_groups(against, regions)
        if not turn and not (is_whole and is_uneven(found, against, is_correlated)):
            return noise, bins
        factors = found.variance[regions]
        factors /= np.exp(np.log(factors).mean())
    return replace(noise, uneven=True), bins
