"""The blind estimate of a noise model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...runtime import run_all
from .._channel import ChannelNoise
from .._fields import Table
from .._model import NoiseModel
from .._stripes import stripe_offsets, stripe_size
from ._bins import Readings, split_bands
from ._cells import Cutter
from ._cosines import measure_spectra
from ._features import CONTESTED
from ._judge import Judgement, judge
from ._levels import fit_levels, noise_of_empty_slide
from ._mosaic import share_noise, shares_lattices, split_lattices
from ._sample import draw_sample
from ._shared import find_components, with_smoothed_colours
from ._spectrum import (
    along_axes,
    contested_power,
    expected_power,
    fit_across_planes,
    table_for,
    with_headroom,
)
from ._unevenness import in_units_of, planes_differ

# Noise below this share of the image's range is rounding, which no solver can work with.
_LEAST_NOISE = 1e-5
# A kept grain is reported if its deviation may be this many times that of the noise. Less raises
# doubts over good results; more lets smeared noise stay without a word.
_NOTABLE_GRAIN = 1.8
# A spectrum that falls by less than the first factor to its middle, and then by more than the
# second, is evidence of interpolation, as in a colour camera. Dense tissue falls more evenly.
_FLAT, _CLIFF = 3, 15
# It is then believed to this share, as it is where the network is confident.
_SURE = 0.85


def estimate_from_blocks(
    blocks: Sequence[NDArray], planes: Sequence[int] = (), grain: str = "auto"
) -> NoiseModel:
    """Estimate the noise of one image from pieces of it, each (C, Y, X) or (C, Z, Y, X).

    NaN marks a missing sample. A channel that fills only some of the four 2 x 2 lattices is a
    colour of a mosaic, and its noise is taken to be white. `planes` numbers the plane of a stack
    that each block comes from, if the planes could have estimates of their own. `grain` is the
    setting of that name.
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
    inputs = [own if has_noise else () for *own, has_noise in zip(*volumes, noisy, strict=True)]
    found = list(run_all(lambda own: _estimate_channel(own, grain, planes), inputs))
    channels = [noise for noise, _ in found]
    if matrix is not None:
        channels = with_smoothed_colours(channels, matrix, volumes[0])
    if mosaics := [block for block in volumes if shares_lattices(block)]:
        sensor, _ = _estimate_channel(
            [np.fmax.reduce(block) for block in mosaics], grain, mosaic=True
        )
        channels = share_noise(channels, sensor, mosaics[0])
    return replace(
        NoiseModel.from_channels(channels),
        components=() if matrix is None else tuple(map(tuple, matrix)),
        per_plane=any(differ for _, differ in found),
    )


def _estimate_channel(
    blocks: Sequence[NDArray], grain: str, planes: Sequence[int] = (), mosaic: bool = False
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
        stripes = list(run_all(stripe_size, [stack, stack.swapaxes(1, 2)]))
        if any(stripes):
            pixels = pixels - stripe_offsets(stack, *stripes).reshape(pixels.shape)
    # Plateaus are found before the stripes come off, which would leave them no longer constant.
    cutter = Cutter(sample.pixels)
    cells = cutter.cut(pixels)
    if not len(cells.pixels):
        return ChannelNoise(0), False

    spectra = measure_spectra(cells, mosaic)
    # A mosaic comes straight from the sensor, so its noise is white and there is less to mistake.
    judgement = judge(cutter, pixels) if is_plain else None
    table, per_power, kept = _believed(judgement, grain) if judgement else ((), 1.0, 0.0)
    power = expected_power(table, spectra.rank.shape)
    bands = split_bands(spectra.rank, power)
    readings = Readings.of(spectra, bands, power)
    noise, bins = fit_levels(readings, spectra, judgement, per_power, bool(table), not is_plain)
    if bins.variance.max() < (_LEAST_NOISE * sample.span) ** 2:
        return ChannelNoise(0), False

    differ = False
    if len(set(planes)) > 1:
        plane = np.repeat(planes, list(map(len, lattices)))[sample.blocks[cells.places[0]]]
        differ = planes_differ(in_units_of(readings, noise.variance(readings.level)), plane)
    # Clipped samples are equal only before the stripes come off.
    recorded = cutter.cut(sample.pixels) if any(stripes) else cells
    if grain != "noise" and (quiet := noise_of_empty_slide(readings, recorded.pixels, noise)):
        kept = (grain == "auto") * float(np.mean(noise.variance(readings.level)) / quiet) ** 0.5
        return ChannelNoise(quiet**0.5 * sample.unit, kept_grain=kept), differ
    noise = replace(
        noise,
        correlation=along_axes(table),
        correlation_2d=table,
        kept_grain=kept,
        row_stripes=stripes[0],
        column_stripes=stripes[1],
    )
    if across := fit_across_planes(spectra, bins, bands[-1]):
        noise = replace(noise, correlation=(across, *along_axes(table)))
    noise = with_headroom(noise).in_units(-sample.origin / sample.unit, 1 / sample.unit)
    return noise if noise.gain else replace(noise, baseline=0), differ


def _believed(judgement: Judgement, grain: str) -> tuple[Table, float, float]:
    """Return the noise's correlation, its variance over the judged power, and `kept_grain`.

    Too much noise removes structure and too little only leaves noise, so "auto" takes the low
    quantile of the spectrum, which is the noise that the network is fairly sure of.
    """
    low, likely, _ = judgement.spectrum
    coarse, middle, fine = likely.diagonal()[[1, 5, 10]]
    if coarse < _FLAT * middle and middle > _CLIFF * fine:
        low = np.maximum(low, _SURE * likely)
    spectrum = judgement.with_grain if grain == "noise" else low
    is_smeared = grain == "noise" or (grain == "auto" and table_for(likely))
    table = table_for(spectrum) if is_smeared else ()
    judged, believed = likely[CONTESTED].mean(), spectrum[CONTESTED].mean()
    kept = (judgement.with_grain[CONTESTED].mean() / believed) ** 0.5
    if not table and grain == "auto":
        believed = judged
    elif grain == "detail":
        # Of a spectrum that falls, only the part that reaches the finest frequencies is white.
        believed = min(judged, likely[-1].mean(), likely[:, -1].mean())
    is_notable = grain == "auto" and kept > _NOTABLE_GRAIN
    return table, believed / judged / contested_power(table), kept * is_notable
