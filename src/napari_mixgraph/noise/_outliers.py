"""Find samples that no optics can have made: hot and dead pixels, cosmic rays, no-data markers.

Light is blurred before it reaches the sensor, so a real spot lights its neighbours too. The
sharpest spot that counts as real is one pixel wide at half height. An outlier is a small object
whose neighbours are darker than that spot's, by more than the noise can explain.
"""

import numpy as np
from numpy.typing import NDArray

from ..runtime import Doubles, Flags, Floats, borrowing_kernel, by_rows

REACH = 24
"""The longest outlier, in pixels. Anything longer is a sharp line or edge of the picture."""
# The most pixels in one outlier.
_LARGEST = 48
# Deviations by which an outlier stands out. Fewer would find weaker ones, and some noise too.
_SIGNIFICANT = 7.0
# Wherever the sharpest spot lies, the four neighbours of its brightest pixel add up to at least the
# first share of that pixel. Two opposite ones multiply to at least the second share of its square.
_LEAST_SUM, _LEAST_PRODUCT = 0.62, 0.015
# An outlier's neighbours fall short of those bounds by this many deviations of the noise. Only a
# spot in the very middle of a pixel comes near the first bound, so that needs the smaller margin.
_SUM_MARGIN, _PRODUCT_MARGIN = 2.3, 3.5
# An outlier's sum and product must also be under these shares, allowing for noise. That spares
# bright, real spots that are a little sharper than one pixel.
_MOST_SUM, _MOST_PRODUCT = 0.25, 0.002
# An outlier consists of the pixels above the first share of its height. If those reach into the
# picture around it, the second share is used.
_EXTENTS = (0.02, 0.25)
# Markers are at least as large as the greatest 32-bit integer, and this far above the data.
_LEAST_MARKER, _MARKER_RATIO = 2**31 - 1, 1e6


def find_markers(samples: Floats, dtype: np.dtype) -> Flags | None:
    """Return where `samples`, once stored as `dtype`, hold a no-data marker; None if nowhere."""
    if dtype.itemsize < 4 or not samples.size:
        return None
    extremes = np.fmin.reduce(samples, axis=None), np.fmax.reduce(samples, axis=None)
    if not any(abs(float(value)) >= _LEAST_MARKER for value in extremes):
        return None
    sizes = np.abs(samples, dtype=np.float64)
    usual = sizes[np.isfinite(sizes) & (sizes > 0)]
    limit = max(_LEAST_MARKER, _MARKER_RATIO * float(np.quantile(usual, 0.1)) if usual.size else 0)
    # The end of the type's range is a marker even where it fills all of `samples`.
    end = np.finfo(dtype).max if dtype.kind == "f" else np.iinfo(dtype).max
    found = (sizes >= min(limit, float(end))) & np.isfinite(sizes)
    return found if found.any() else None


def find_outliers(
    planes: Floats, variances: Floats, gain: float = 0.0, mosaic: bool = False
) -> tuple[Flags, Floats]:
    """Return where `planes` (..., Y, X) hold outliers, and the background at each of those.

    NaN marks a missing sample. `variances` is the noise at each sample's own level, and `gain` the
    size of a photon. Where the surroundings vary by more than that noise, their spread counts.
    """
    shape = (-1, *planes.shape[-2:])
    found, step = np.zeros(planes.shape, bool), 1 + mosaic
    samples = planes.reshape(shape)
    values = np.empty(samples.shape)
    if min(shape[1:]) > 6 * step:
        noise, flags = np.broadcast_to(variances, planes.shape).reshape(shape), found.reshape(shape)

        def search(start: int, stop: int) -> None:
            ring, members = np.empty(48), np.empty(_LARGEST + 8, np.int64)
            bends, quietest = np.empty((2, shape[2]))
            for at in range(start, stop):
                own, its_noise = (np.array(x[at], np.float64, order="C") for x in (samples, noise))
                arrays = own, its_noise, flags[at], values[at]
                _search(*arrays, float(gain), step, ring, members, bends, quietest)

        by_rows(search, len(samples), samples[0].size)
    return found, values.reshape(planes.shape)[found].astype(planes.dtype)


@borrowing_kernel
def _at(image: Doubles, y: int, x: int) -> float:
    """Return a sample, with the image mirrored at its edges."""
    rows, columns = image.shape
    return image[rows - 1 - abs(rows - 1 - abs(y)), columns - 1 - abs(columns - 1 - abs(x))]


@borrowing_kernel
def _surroundings(image: Doubles, y: int, x: int, step: int, ring: Doubles) -> tuple[float, float]:
    """Return the median and the robust deviation of the samples two or three pixels away."""
    count, reach = 0, 3 if step == 1 else 4
    for dy in range(-reach, reach + 1, step):
        for dx in range(-reach, reach + 1, step):
            value = _at(image, y + dy, x + dx)
            if max(abs(dy), abs(dx)) > 1 and value == value:
                place = count
                while place and ring[place - 1] > value:
                    ring[place] = ring[place - 1]
                    place -= 1
                ring[place] = value
                count += 1
    if count < 8:
        return np.nan, np.nan
    # The outer fifths of normal noise are 1.68 deviations apart.
    return ring[count // 2], (ring[count - 1 - count // 5] - ring[count // 5]) / 1.68


@borrowing_kernel
def _measure_row(
    image: Doubles,
    variances: Doubles,
    y: int,
    above: int,
    below: int,
    step: int,
    bends: Doubles,
    quietest: Doubles,
) -> None:
    """Measure each pixel of a row.

    `bends` gets the larger of its two squared second differences. `quietest` gets the least of its
    own variance and the mean variances of its two pairs of opposite neighbours.
    """
    last = image.shape[1] - 1
    for x in range(last + 1):
        left, right = abs(x - step), last - abs(last - x - step)
        across = 2 * image[y, x] - image[y, left] - image[y, right]
        down = 2 * image[y, x] - image[above, x] - image[below, x]
        bends[x] = np.fmax(across * across, down * down)
        beside = variances[y, left] + variances[y, right]
        quietest[x] = np.fmin(
            np.fmin(beside, variances[above, x] + variances[below, x]) / 2, variances[y, x]
        )


@borrowing_kernel
def _stands_out(image: Doubles, y: int, x: int, reach: int) -> bool:
    """Return whether a pixel is far from eight around it, most of which are close to each other.

    This is a quick test that every outlier passes, and most edges and bright noise do not.
    """
    close, previous = 0, _at(image, y - reach, x)
    for dy, dx in ((-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0)):
        sample = _at(image, y + dy * reach, x + dx * reach)
        close += not 2 * abs(sample - previous) > abs(image[y, x] - sample)
        previous = sample
    return close >= 4


@borrowing_kernel
def _search(
    image: Doubles,
    variances: Doubles,
    found: Flags,
    backgrounds: Doubles,
    gain: float,
    step: int,
    ring: Doubles,
    members: NDArray[np.int64],
    bends: Doubles,
    quietest: Doubles,
) -> None:
    rows, columns = image.shape
    for y in range(rows):
        above, below = abs(y - step), rows - 1 - abs(rows - 1 - y - step)
        _measure_row(image, variances, y, above, below, step, bends, quietest)
        for x in range(columns):
            least = quietest[x]
            if not bends[x] > 2 * _SIGNIFICANT**2 * (least + gain * gain) or found[y, x]:
                continue
            value = image[y, x]
            if not _stands_out(image, y, x, 2 * step):
                continue
            background, spread = _surroundings(image, y, x, step, ring)
            sign, height = np.sign(value - background), abs(value - background)
            variance = max(spread * spread, least)
            shot = gain if sign > 0 else 0.0
            deviation = np.sqrt(variance + shot * shot)
            if not 2 * height > _SIGNIFICANT * (deviation + np.sqrt(variance + shot * height)):
                continue
            if not _is_sharp(image, y, x, step, ring, background, sign, deviation, shot):
                continue
            for extent in _EXTENTS:
                edge = max(extent * height, min(_SIGNIFICANT * deviation, height / 2))
                count = _flood(image, y, x, step, background, sign, edge, members)
                for index in range(count):
                    member = members[index]
                    found[member // columns, member % columns] = True
                    backgrounds[member // columns, member % columns] = background
                if count:
                    break


@borrowing_kernel
def _is_sharp(
    image: Doubles,
    y: int,
    x: int,
    step: int,
    ring: Doubles,
    background: float,
    sign: float,
    deviation: float,
    gain: float,
) -> bool:
    """Return whether a pixel's neighbours hold too little light for it to be part of a spot."""
    height, total = sign * (image[y, x] - background), 0.0
    on_edge = x == 0 or x == image.shape[1] - 1, y == 0 or y == image.shape[0] - 1
    axes = 2
    for dy in range(2):
        if on_edge[dy] and not on_edge[1 - dy]:
            # The flank of a spot that lies beyond the edge can fall as steeply as it likes.
            axes = 1
            continue
        upper, lower = 1.0, 1.0
        for side in (-1, 1):
            row, column = y + side * dy, x + side * (1 - dy)
            # In a mosaic the neighbours have other colours, and so other backgrounds.
            level = background if step == 1 else _surroundings(image, row, column, step, ring)[0]
            excess = sign * (_at(image, row, column) - level)
            # A missing neighbour may have been as bright as the pixel.
            excess = excess if excess == excess else height
            total += excess
            excess = max(excess, 0.0)
            error = np.sqrt(deviation**2 + gain * excess)
            upper *= (excess + _PRODUCT_MARGIN * error) / height
            lower *= max(excess - 2 * deviation, 0.0) / height
        if upper < _LEAST_PRODUCT and lower < _MOST_PRODUCT:
            return True
    total *= 2 / axes
    margin = _SUM_MARGIN * np.sqrt((5 * deviation**2 + gain * height) * 2 / axes)
    return total + margin < _LEAST_SUM * height and total < _MOST_SUM * height + 4 * deviation


@borrowing_kernel
def _flood(
    image: Doubles,
    y: int,
    x: int,
    step: int,
    background: float,
    sign: float,
    edge: float,
    members: NDArray[np.int64],
) -> int:
    """List the connected pixels that stand out by `edge`. Return their number, or 0 if too many."""
    rows, columns = image.shape
    members[0], count, done = y * columns + x, 1, 0
    while done < count:
        row, column = divmod(members[done], columns)
        done += 1
        if count > _LARGEST or max(abs(row - y), abs(column - x)) >= REACH:
            return 0
        for near in range(row - step, row + step + 1, step):
            for beside in range(column - step, column + step + 1, step):
                if not (0 <= near < rows and 0 <= beside < columns):
                    continue
                new = sign * (image[near, beside] - background) > edge
                for member in range(count):
                    new &= members[member] != near * columns + beside
                if new:
                    members[count] = near * columns + beside
                    count += 1
    return count
