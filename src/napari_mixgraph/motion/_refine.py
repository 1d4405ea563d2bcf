"""Refine a nearly right matrix between two noisy images, and say how good it then is.

Drift, pairs of images and channels all end here. Images are (C, Z, Y, X) with NaN for holes, and
a matrix is 4 x 4, from a pixel of the reference to the position of the same thing in the image.

Both images are blurred and cut into blocks. With a and b a block's values less their mean, the sum
of b ∇a − a ∇b is zero when the two lie on each other, whatever the gain between them, and noise
does not bias it. Newton's method brings the blocks' weighted sum to zero. A block's weight
follows from the correlation of its slopes, so contrast may differ from place to place, even in
sign. The error is the jackknife's: how far the answer moves as each block is left out.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..geometry import corners_of, translation, whole
from ..runtime import Doubles, Singles, kernel
from ._prepare import blur_around_holes
from ._warp import resampled

_MOST_STEPS = 20
_SETTLED = 0.005
"""Pixels. A smaller step ends the search, and so does one that is small beside the error."""
_LEAST_COVER = 0.95
"""The share of a blur that must fall on data, since a one-sided blur moves the picture."""
_BLOCK_SIDE = 16
"""Pixels. Smaller blocks follow the contrast more closely, but their noise is no longer
independent, as the jackknife assumes."""
_POOLED = 7
"""How many blocks' worth of independent samples the mean that `_pooled` takes in a plane holds."""
_PAIRS = ((0, 0), (4, 4), (0, 4))
"""Where the products of ∇a with itself, of ∇b with itself, and of the two begin in the sums."""
_QUIET = 0.3
"""A block's weight is divided by its contrast plus this share of the whole image's. Otherwise an
area with next to no noise, as behind a field stop, would take all the weight."""
_MOST_CORRELATION = 0.98
"""A block that matches better gets no more weight, since a perfect match would get all of it."""
_DAMPING = 0.02
"""Keeps the steps short in a direction about which the images say nothing."""


@dataclass(frozen=True)
class Fit:
    """A refined matrix, and what the blocks say of it."""

    matrix: Doubles
    covariance: Doubles
    """Of the error in a position, (3, 3), as the mean over the part that the images share."""
    correlation: float
    """Between the slopes of the blurred images, from 0 to 1. It is low where noise rules."""
    agreement: float
    """The blocks' summed correlation, in deviations of what chance would give."""

    @property
    def error(self) -> float:
        """The expected distance from the truth, in the reference's pixels."""
        return math.sqrt(np.trace(self.covariance))

    def carried(self, matrix: Doubles) -> "Fit":
        """Return the fit with its error in the pixels that `matrix` takes the reference's to."""
        return replace(self, covariance=matrix[:3, :3] @ self.covariance @ matrix[:3, :3].T)


def refine(
    reference: Singles,
    image: Singles,
    start: Doubles,
    motion: str,
    width: float,
    same_sign: bool = False,
) -> Fit | None:
    """Return the fit nearest to `start` under a blur of this width, or None if there is none.

    With `same_sign`, what is bright in one image is known to be bright in the other.
    """
    from scipy.linalg import expm

    shape = reference.shape[1:]
    reference, image = (blur_around_holes(each, width, _LEAST_COVER) for each in (reference, image))
    generators = _generators(motion, shape)
    corners = np.vstack([corners_of(whole(shape)), np.ones(8)])
    matrix = start
    for _ in range(_MOST_STEPS):
        blocks = _Blocks.of(reference, resampled(image, matrix, shape), width, same_sign)
        if blocks is None:
            return None
        amounts, covariance = blocks.solve(generators)
        change = np.tensordot(amounts, generators, 1)
        moved = np.abs(change @ corners).max()
        # The equations hold only within about the blur's width.
        change *= min(2 * width / (moved or 1), 1)
        matrix = matrix @ (np.eye(4) + change if motion == "shift" else expm(change))
        if moved < max(_SETTLED, min(math.sqrt(np.trace(covariance)), width) / 5):
            break
    assert blocks is not None
    return Fit(matrix, covariance, blocks.correlation, blocks.agreement)


def turned(angle: float, scale: float, centre: Doubles) -> Doubles:
    """Return the matrix that turns by radians and scales, in the y-x plane about `centre`."""
    cos, sin = scale * math.cos(angle), scale * math.sin(angle)
    matrix = np.eye(4)
    matrix[1:3, 1:3] = [[cos, -sin], [sin, cos]]
    return translation(centre) @ matrix @ translation(-centre)


def centre_of(shape: tuple[int, ...]) -> Doubles:
    """Return the position of the middle of an image, from its last three axes."""
    return (np.array(shape[-3:]) - 1) / 2


def _generators(motion: str, shape: tuple[int, ...]) -> Doubles:
    """Return the small motions that are allowed, (N, 4, 4), each of about a pixel at the edge."""
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    centre = centre_of(shape)

    def move(axis: int, along: int) -> Doubles:
        return np.outer(np.eye(4)[axis], np.eye(4)[along]) @ translation(-centre)

    moves = [move(axis, 3) for axis in axes]
    if motion in ("rigid", "similarity"):
        moves.append((move(2, 1) - move(1, 2)) / centre[1:].max())
    if motion == "similarity":
        moves.append((move(1, 1) + move(2, 2)) / centre[1:].max())
    if motion == "affine":
        moves += [move(axis, by) / centre[by] for axis, by in itertools.product(axes, axes)]
    return np.array(moves)


@dataclass(frozen=True)
class _Blocks:
    """Each block's weighted equation for its own shift: ``slopes @ shift = pulls``."""

    places: Doubles
    """The blocks' centres, (N, 4), in homogeneous coordinates."""
    pulls: Doubles
    slopes: Doubles
    correlation: float
    agreement: float

    @classmethod
    def of(cls, a: Singles, b: Singles, width: float, same_sign: bool) -> "_Blocks | None":
        """Return None if the images have too little structure in common."""
        shape = np.array(a.shape[1:])
        # A small image still gets four blocks along an axis, so that the jackknife has several.
        counts = np.maximum(np.rint(shape / _BLOCK_SIDE).astype(int), np.clip(shape // 4, 1, 4))
        sums = _block_products(np.ascontiguousarray(a), b, counts)
        places = (np.indices(counts).reshape(3, -1).T + 0.5) * shape / counts - 0.5
        places = np.broadcast_to(places, (len(a), *places.shape)).reshape(*sums.shape[:4], 3)
        # Means and weights are taken over a block and its neighbours. Otherwise a spot that lies in
        # two blocks, and whose shape differs between the images, would seem to have moved.
        pixels, around = sums[..., 8, 8], _pooled(sums[..., 8, :])
        centring = np.broadcast_to(np.eye(8, 9), (*pixels.shape, 8, 9)).copy()
        centring[..., 8] = -around[..., :8] / np.maximum(around[..., 8:], 1e-9)
        products = centring @ sums @ centring.swapaxes(-1, -2)
        steep = [np.einsum("...ii", products[..., i : i + 3, j : j + 3]) for i, j in _PAIRS]
        moments = _pooled(np.stack(steep, axis=-1))
        used = (pixels > 0) & (moments[..., :2] > 0).all(axis=-1)
        if used.sum() < 2:
            return None
        products, moments, pixels = products[used], moments[used], around[used][:, 8]
        norms = np.sqrt(moments[:, 0] * moments[:, 1])
        samples = 1 + _POOLED * pixels / (2 * np.pi * width**2)
        sizes = norms / pixels + _QUIET * norms.sum() / pixels.sum()
        weights = _weights(moments[:, 2] / norms, samples, same_sign) / sizes
        first, second, both = (each[used] for each in steep)
        correlations = both / np.sqrt(first * second + 1e-20)
        cross = products[:, :3, 4:7] * weights[:, None, None]
        shared = float(weights @ both)
        if not shared > 0:
            return None
        return cls(
            np.column_stack([places[used], np.ones(len(norms))]),
            (products[:, 4:7, 3] - products[:, :3, 7]) * weights[:, None] / 2,
            (cross + cross.swapaxes(1, 2)) / 2,
            shared / float(np.abs(weights) @ np.sqrt(first * second)),
            float(correlations.sum() / np.linalg.norm(correlations)),
        )

    def solve(self, generators: Doubles) -> tuple[Doubles, Doubles]:
        """Return the amount of each generator in Newton's step, and a position's covariance."""
        fields = (self.places @ generators[:, :3].transpose(1, 2, 0)).swapaxes(0, 1)
        pulls = (self.pulls[:, None] @ fields)[:, 0]
        slopes = fields.swapaxes(1, 2) @ self.slopes @ fields
        total = slopes.sum(axis=0)
        strengths, directions = np.linalg.eigh(total)
        damped = np.maximum(np.abs(strengths), _DAMPING * np.abs(strengths).max())
        amounts = directions @ (pulls.sum(axis=0) @ directions / damped)
        least = 1e-9 * damped.max() * np.eye(len(total))
        left = (pulls - slopes @ amounts)[..., None]
        moves = np.linalg.solve(total - slopes + least, left)[..., 0]
        covariance = (fields @ (moves.T @ moves) @ fields.swapaxes(1, 2)).mean(axis=0)
        return amounts, covariance


def _pooled(values: Doubles) -> Doubles:
    """Return the mean of each block's values (C, Z, Y, X, N) with its neighbours'."""
    from scipy import ndimage

    for axis in (1, 2, 3):
        if values.shape[axis] > 1:
            values = ndimage.correlate1d(values, [0.25, 0.5, 0.25], axis, mode="nearest")
    return values


def _weights(correlations: Doubles, samples: Doubles, same_sign: bool) -> Doubles:
    """Return each block's weight r / (1 − r²), which maximum likelihood gives it.

    A correlation of few independent `samples` is noisy, so it is first drawn towards the mean of
    all blocks, by as much as noise explains of their spread.
    """
    fisher = np.arctanh(correlations.clip(-_MOST_CORRELATION, _MOST_CORRELATION))
    real = max(fisher.var() - np.mean(1 / samples), 0)
    fisher = fisher.mean() + (fisher - fisher.mean()) * real / (real + 1 / samples)
    return np.sinh(2 * (fisher.clip(0) if same_sign else fisher)) / 2


@kernel
def _block_products(a: Singles, b: Singles, counts: np.ndarray) -> Doubles:
    """Return each block's sums of products, 9 x 9, of (∇a, a, ∇b, b, 1) where both are finite."""
    channels, depth, height, width = a.shape
    sums = np.zeros((channels, counts[0], counts[1], counts[2], 9, 9))
    rows = np.zeros((9, width), np.float32)
    columns = np.zeros((9, 9, width), np.float32)
    # The first and last planes have one-sided slopes, which only a thin stack cannot do without.
    rim = 1 if depth > 4 else 0
    for c in range(channels):
        for z in range(rim, depth - rim):
            before, after = max(z - 1, 0), min(z + 1, depth - 1)
            for band in range(counts[1]):
                columns[:] = 0
                top, bottom = band * height // counts[1], (band + 1) * height // counts[1]
                for y in range(max(top, 1), min(bottom, height - 1)):
                    _row_terms(a[c], before, z, after, y, rows[:4])
                    _row_terms(b[c], before, z, after, y, rows[4:8])
                    _add_products(rows, columns)
                for block in range(counts[2]):
                    left, right = block * width // counts[2], (block + 1) * width // counts[2]
                    into = sums[c, z * counts[0] // depth, band, block]
                    for i in range(9):
                        for j in range(i + 1):
                            total = 0.0
                            for x in range(left, right):
                                total += columns[i, j, np.uintp(x)]
                            into[j, i] = into[i, j] = into[i, j] + total
    return sums


@kernel
def _row_terms(image: Singles, before: int, z: int, after: int, y: int, out: Singles) -> None:
    """Write the slopes along z, y and x, and the values, of one row without its two ends."""
    half, step = np.float32(0.5), np.float32(1 / max(after - before, 1))
    row, up, down = image[z, y], image[z, y - 1], image[z, y + 1]
    front, back = image[before, y], image[after, y]
    for x in range(len(row) - 2):
        out[0, x + 1] = (back[x + 1] - front[x + 1]) * step
        out[1, x + 1] = (down[x + 1] - up[x + 1]) * half
        out[2, x + 1] = (row[x + 2] - row[x]) * half
        out[3, x + 1] = row[x + 1]


@kernel
def _add_products(rows: Singles, columns: Singles) -> None:
    """Add the products of the terms in `rows` to `columns`, except where any term is NaN."""
    width = rows.shape[1]
    rows[8] = 0
    for i in range(8):
        for x in range(width):
            rows[8, x] += rows[i, x]
    for x in range(width):
        rows[8, x] = rows[8, x] == rows[8, x]
    rows[8, 0] = rows[8, -1] = 0
    for i in range(9):
        for x in range(width):
            rows[i, x] = rows[i, x] if rows[8, x] else 0
        for j in range(i + 1):
            for x in range(width):
                columns[i, j, x] += rows[i, x] * rows[j, x]
