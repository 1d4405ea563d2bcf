"""Offsets that whole rows or columns share, as an sCMOS camera or a line scanner leaves them.

The steps are written for rows. Columns are the rows of the transposed planes.
"""

import numpy as np

from ..runtime import Doubles, Floats, kernel

# Steps between rows are averaged in segments of this many columns, which start at multiples of it.
_SEGMENT = 16
# An offset is measured over this many segments on either side. More average better and spare more
# of the structure that runs along rows, and every tile has to read further.
_SPAN = 5
REACH = (_SPAN + 1) * _SEGMENT
"""How far from a pixel the samples lie that decide its offset."""
# A step of more than this many deviations of the stripes is an edge or a line in the picture.
_LARGEST_STEP = 4.0
# The weight of a step with no noise. A far greater one would make the equations singular.
_MOST_WEIGHT = 900
# Fewer rows or segments than these cannot show that stripes are there.
_LEAST_ROWS, _LEAST_SEGMENTS = 48, 4
# Stripes count if the two halves of the rows agree by this many standard errors.
_EVIDENCE = 5.0
# The correlation of the second differences of consecutive rows: for stripes, which are independent,
# and for real lines that are blurred with a sigma of 0.6 pixels.
_INDEPENDENT, _BLURRED = -2 / 3, -0.45
# An offset that neighbouring rows share, at this many standard errors, is a line in the picture.
_LINE = 3.5


def stripe_size(planes: Floats) -> float:
    """Return the deviation of the rows' offsets in planes (plane, Y, X), or 0 if none shows.

    The left and the right half of a row share its offset and nothing else of the noise. Straight
    structure is shared too, but it fills few rows or few frequencies, and stripes fill all of both.
    """
    if planes.shape[1] < _LEAST_ROWS or planes.shape[2] < _LEAST_SEGMENTS * _SEGMENT:
        return 0.0
    parts = (np.array_split(array, 2, axis=-1) for array in _steps(planes))
    with np.errstate(invalid="ignore"):
        means = [s.sum(-1) / w.sum(-1) for s, w in zip(*parts, strict=True)]
    # Taking the difference once more leaves little of smooth structure.
    halves = [pair[:, np.isfinite(pair).all(0)] for pair in np.diff(means).swapaxes(0, 1)]
    halves = [pair for pair in halves if pair.shape[1] >= _LEAST_ROWS // 2]
    if not halves:
        return 0.0
    by_row = np.concatenate([(pair[0] + [[1], [-1]] * pair[1]) ** 2 for pair in halves], axis=1)
    by_frequency = np.concatenate([_fine_power(pair) for pair in halves], axis=1)
    # 0.455 is the median of a squared normal number, and log 2 that of the mean of two such.
    # A second difference multiplies the variance of white offsets by 6.
    found = np.median(by_row, axis=1) / 0.455 / 6, np.median(by_frequency, axis=1) / np.log(2)
    least = np.exp(_EVIDENCE * 3.5 / by_row.shape[1] ** 0.5)
    if found[0][0] <= least * found[0][1]:
        return 0.0
    variance = min(summed - opposed for summed, opposed in found) / 4
    return float(max(variance, 0) * _white_share(halves)) ** 0.5


def _white_share(halves: list[Doubles]) -> float:
    """Return how much of what both halves share can be stripes, judged by neighbouring rows.

    Stripes are independent from row to row, while optics blur a real line into its neighbours.
    `halves` are second differences, whose correlation with the next row tells the two apart.
    """
    left, right = np.concatenate(halves, axis=1)
    sizes = abs(left + right)
    # A few strong lines say nothing about the stripes between them.
    usual = sizes < _LARGEST_STEP * np.median(sizes) / 0.675
    usual = np.convolve(~usual, np.ones(5), "same") == 0
    left, right = left * usual, right * usual
    shared = left @ right
    if shared <= 0:
        return 0.0
    correlation = (left[1:] @ right[:-1] + left[:-1] @ right[1:]) / 2 / shared
    correlation -= 2 * 0.6 / np.count_nonzero(usual) ** 0.5  # Allow for two standard errors.
    return float(np.clip((correlation - _BLURRED) / (_INDEPENDENT - _BLURRED), 0, 1))


def stripe_offsets(planes: Floats, rows: float, columns: float) -> Floats:
    """Return each sample's offset in planes (plane, Y, X), given the deviations of both kinds."""
    offsets = _row_offsets(planes, rows)
    return offsets + _row_offsets((planes - offsets).swapaxes(1, 2), columns).swapaxes(1, 2)


def _row_offsets(planes: Floats, size: float) -> Floats:
    """Return each sample's offset in planes (plane, Y, X) whose rows' offsets deviate by `size`.

    They minimise the misfit of the steps between rows, plus offset² / size².
    """
    from scipy import ndimage

    _, rows, columns = planes.shape
    if rows < 2 or not size:
        return np.zeros_like(planes)
    window = np.hanning(2 * _SPAN + 3)[1:-1]
    sums, weights = (
        ndimage.correlate1d(array, window, mode="constant").swapaxes(1, 2)
        for array in _steps(planes / size)
    )
    steps = np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)
    weights = np.minimum(weights, _MOST_WEIGHT)
    weights *= steps**2 < _LARGEST_STEP**2 * (2 + 1 / np.maximum(weights, 1e-6))
    offsets = _solve(steps, weights)
    # Rows that hold a faint line of the picture keep their offsets, and so keep the line.
    profile = np.exp(-0.5 * np.arange(-2, 3) ** 2)
    lines = abs(ndimage.correlate1d(offsets, profile / np.linalg.norm(profile), mode="constant"))
    if (lines > _LINE).any():
        lines = ndimage.maximum_filter1d(lines > _LINE, 3)
        offsets = _solve(steps, weights * ~(lines[..., 1:] | lines[..., :-1]))
    offsets = offsets.swapaxes(1, 2)
    places = np.clip((np.arange(columns) + 0.5) / _SEGMENT - 0.5, 0, offsets.shape[2] - 1)
    first = places.astype(int)
    second, share = np.minimum(first + 1, offsets.shape[2] - 1), places - first
    blended = offsets[..., first] * (1 - share) + offsets[..., second] * share
    return (size * blended).astype(planes.dtype)


def _solve(steps: Doubles, weights: Doubles) -> Doubles:
    """Return the offsets (plane, segment, Y) that fit the steps, in deviations of the stripes."""
    from scipy import linalg

    # One tridiagonal system holds every segment's column of offsets, end to end.
    ends = [(0, 0), (0, 0), (0, 1)]
    links, pulls = np.pad(weights, ends).ravel(), np.pad(weights * steps, ends).ravel()
    bands = np.array([1 + links + np.roll(links, 1), -links])
    offsets = linalg.solveh_banded(bands, np.roll(pulls, 1) - pulls, lower=True)
    return offsets.reshape(*steps.shape[:2], -1)


def _steps(planes: Floats) -> tuple[Doubles, Doubles]:
    """Return each segment's weighted step to the next row, and that weight: one over its variance.

    The variance is measured, so structure and shot noise both lower a segment's weight.
    """
    from scipy import ndimage

    totals = np.zeros((3, len(planes), planes.shape[1] - 1, -(-planes.shape[2] // _SEGMENT)))
    _add_steps(np.array(planes, np.float64, order="C"), totals)
    counts = totals[0]
    means, energy = totals[1:] / np.maximum(counts, 1)
    energy = ndimage.correlate1d(energy, np.full(5, 0.2), axis=1)
    weights = np.divide(counts, energy, out=np.zeros_like(energy), where=energy > 0)
    return weights * means, weights


@kernel
def _add_steps(planes: Doubles, totals: Doubles) -> None:
    """Set `totals` to the count, the sum and the sum of squares of each segment's known steps."""
    for plane in range(totals.shape[1]):
        for row in range(totals.shape[2]):
            for segment in range(totals.shape[3]):
                count = total = squares = 0.0
                for x in range(segment * _SEGMENT, min((segment + 1) * _SEGMENT, planes.shape[2])):
                    step = planes[plane, row + 1, x] - planes[plane, row, x]
                    if step == step:
                        count, total, squares = count + 1, total + step, squares + step * step
                totals[0, plane, row, segment] = count
                totals[1, plane, row, segment] = total
                totals[2, plane, row, segment] = squares


def _fine_power(pair: Doubles) -> Doubles:
    """Return the offsets' power that the halves' sum and difference show at high frequencies."""
    taper = np.hanning(pair.shape[1] + 2)[1:-1]
    waves = np.fft.rfft((pair[0] + [[1], [-1]] * pair[1]) * taper)
    frequencies = np.fft.rfftfreq(pair.shape[1])
    fine = frequencies > 0.2
    return abs(waves[:, fine]) ** 2 / (taper @ taper) / (2 * np.sin(np.pi * frequencies[fine])) ** 4
