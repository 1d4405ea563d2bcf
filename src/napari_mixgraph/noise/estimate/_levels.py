"""The noise at each brightness: measured in small cells, within what the network believes."""

from dataclasses import replace

import numpy as np

from ...runtime import Doubles
from .._channel import ChannelNoise
from ._bins import Groups, Readings, by_brightness, measure_groups
from ._cosines import Spectra
from ._curve import fit_curve
from ._judge import Judgement
from ._unevenness import MOST_GAPS, in_units_of

# Uneven noise gets a factor in each region of this side. Smaller ones have too few cells.
_REGION = 32
# Rounds in which the curve and those factors are fitted to each other.
_ROUNDS = 3
# A variance may exceed the network's likeliest by this factor. Less would put the network's errors
# in place of exact measurements, and more would let texture count as noise.
_MOST_EXCESS = 1.3
# This share of the cells, the brightest, may be an empty area. It clips if the second share of its
# pixels has the greatest value.
_EMPTY_SHARE, _CLIPPED_SHARE = 0.04, 0.2
# Inversion or a gamma seldom makes the dark this many times as noisy as the light, in deviations.
_MOST_FALL = 8


def fit_levels(
    readings: Readings,
    spectra: Spectra,
    judgement: Judgement | None,
    per_power: float,
    is_smeared: bool,
    aliased: bool,
) -> tuple[ChannelNoise, Groups]:
    """Return white noise with the cells' variance curve and unevenness, and the bins behind it.

    `per_power` turns the judged power into a variance. `aliased` is for `fit_curve`.
    """
    level, member = readings.level, by_brightness(readings.level)
    bins, uneven = measure_groups(readings, member), False
    if judgement and judgement.is_uneven:
        # The local factor is measured in cells alone, so they need few gaps and little texture.
        measured = _by_range(bins, bins.mean(level), judgement)
        excess = np.median(measured / (judgement.by_range[1] * per_power))
        uneven = bool(excess < _MOST_EXCESS and np.isnan(spectra.cells.pixels).mean() <= MOST_GAPS)

    def fit(bins: Groups) -> tuple[ChannelNoise, Groups]:
        if judgement:
            bins = _within(bins, bins.mean(level), judgement, per_power, is_smeared)
        return fit_curve(bins, level, spectra.pixels, aliased), bins

    noise, bins = fit(bins)
    for _ in range(_ROUNDS * uneven):
        regions = spectra.cells.regions(_REGION)
        relative = in_units_of(readings, noise.variance(level))
        found = measure_groups(relative, regions).variance[regions]
        factors = found / np.exp(np.log(found).mean())
        noise, bins = fit(measure_groups(in_units_of(readings, factors), member))
    return replace(noise, uneven=uneven), bins


def noise_of_empty_slide(readings: Readings, pixels: Doubles, noise: ChannelNoise) -> float | None:
    """Return the variance of a bright, empty area, if it shows that `noise` is mostly texture.

    Tissue whose cells are a pixel wide looks like white noise, even to the network. But light is
    no noisier where there is less of it, so the area beside it bounds the noise, unless it clips.
    """
    bright = readings.level >= np.quantile(readings.level, 1 - _EMPTY_SHARE)
    quiet = float(np.median(readings.upper[bright]))
    is_clipped = np.isclose(pixels[bright], np.nanmax(pixels), 0, 1e-4).mean() > _CLIPPED_SHARE
    is_louder = np.quantile(noise.variance(readings.level), 0.75) > _MOST_FALL**2 * quiet
    return quiet if is_louder and not is_clipped else None


def _by_range(bins: Groups, levels: Doubles, judgement: Judgement) -> Doubles:
    """Return the variance that bins at these levels show in each range that was judged."""
    return judgement.mean(np.interp(judgement.levels, levels, bins.variance))


def _within(
    bins: Groups, levels: Doubles, judgement: Judgement, per_power: float, is_smeared: bool
) -> Groups:
    """Return the bins, with each variance that the network does not believe moved to one it does.

    The cells measure white noise more exactly, but only the network tells it from texture.
    """
    low, likely, high = judgement.by_range * per_power
    centres, measured = judgement.mean(judgement.levels), _by_range(bins, levels, judgement)
    # The cells measure smeared noise only where it is weakest, so the network sets its strength.
    strength = np.median(likely / measured) if is_smeared else 1
    believed = np.minimum(strength * measured, _MOST_EXCESS * likely)
    # The ranges are wider than the bins. A bin moves by its range's factor, but not past its value.
    factor, value, sure, spread = (
        np.interp(levels, centres, by_range)
        for by_range in (believed / measured, believed, low, np.log(high / low) / 2)
    )
    variance = np.median([bins.variance, bins.variance * factor, value], axis=0)
    # Where the network has corrected a bin, no more texture is left than it is unsure of.
    moved = abs(np.log(variance / (strength * bins.variance)))
    is_judged = (moved > spread / 2) & (levels <= centres[-1])
    share = np.minimum(bins.texture / bins.variance, np.where(is_judged, spread / 2, np.inf))
    texture = share * variance
    return replace(bins, variance=variance, texture=texture, surely_noise=sure.clip(max=variance))
