"""Register one noisy frame on a template, as precisely as its noise allows.

Images are (C, Z, Y, X) with NaN for holes. A matrix is 4 x 4, from the template to the frame.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..geometry import translation
from ..runtime import Doubles, Singles
from ._correlate import Spectrum, without_stripes
from ._holes import blur_around_holes
from ._warp import warp_affine

_WIDTHS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6)
"""Blurs of the template, in pixels. The one that predicts the frame best is used."""
_SHARED_GRAIN, _GRAIN_WIDTH = 0.12, 2.0
"""The correlation between successive frames' grain that calls for at least this blur."""
_SEARCH_WIDTHS = (1.2, 3.0)
"""The finest detail in the search for a large shift: the second is for dim or smooth specimens."""
_TURNS = (0, *(sign * angle for angle in range(10, 181, 10) for sign in (1, -1)))[:-1]
"""Degrees from which to start, until one succeeds. The steps find the five between them."""
_MOST_STEPS = 20
_SETTLED = 0.005
"""Pixels. A smaller step ends the search."""
_CLOSE = 0.15
"""Pixels. After a smaller step, the blur is no longer chosen anew."""
_OUTLYING = 4.0
"""Deviations at which a pixel counts half. Fewer ignores more of what changes, and of the rest."""
_LEAST_VARIANCE = 0.1
"""As a share of the mean. It keeps the darkest pixels from taking all the weight."""
_LEAST_COVER = 0.85
"""The share of a blur that must fall on data, since a one-sided blur moves the picture."""
_MOST_STRETCH = 1.5
"""A frame that seems stretched by more than this since the last has been mismatched."""


@dataclass
class Registrar:
    """Finds one kind of motion. It remembers the blur that suited the last frame."""

    motion: str
    width: int = 2
    """An index into the blurs."""
    narrowest: int = 0
    grain: Singles | None = None
    """The finest detail of the last frame."""

    def notice(self, frame: Singles) -> None:
        """Keep to wide blurs while frames share their finest grain, which is then the camera's.

        A narrow blur would predict that grain best with no drift at all.
        """
        grain = np.nan_to_num(np.diff(np.diff(frame, 2, axis=-1), 2, axis=-2))
        if self.grain is not None:
            shared = float(np.vdot(grain, self.grain)) > _SHARED_GRAIN * float(
                np.vdot(grain, grain)
            )
            self.narrowest = _WIDTHS.index(_GRAIN_WIDTH) * shared
            self.width = max(self.width, self.narrowest)
        self.grain = grain

    def find(self, frame: Singles, template: Singles, start: Doubles) -> Doubles | None:
        """Return the frame's matrix, searching from `start`, or None if the two do not match."""
        spectra = {}
        for guess, width in self._attempts(start, frame.shape[1:]):
            if width not in spectra:
                spectra[width] = Spectrum.of(frame, width)
            shift, sure = Spectrum.of(onto_frame(template, guess), width).match(spectra[width])
            if (
                sure
                and (found := self.refine(frame, template, translation(shift) @ guess)) is not None
            ):
                return found
        return None

    def refine(self, frame: Singles, template: Singles, start: Doubles) -> Doubles | None:
        """Return the matrix after Gauss-Newton steps from a near one, or None if they go astray."""
        from scipy.linalg import expm

        shape = frame.shape[1:]
        generators = _generators(self.motion, shape)
        corners = np.array([[*at, 1] for at in itertools.product(*((0, n - 1) for n in shape))]).T
        matrix, moved = start, np.inf
        for _ in range(_MOST_STEPS):
            seen = onto_frame(template, matrix)
            model = self._best_blur(frame, seen) if moved > _CLOSE else self._blur(seen, self.width)
            parts = [_equations(*each, generators) for each in zip(frame, seen, model, strict=True)]
            normal, target = (sum(part) for part in zip(*parts, strict=True))
            if not np.trace(normal) > 0:
                return None
            amounts = np.linalg.lstsq(normal, target, rcond=1e-6)[0]
            change = np.tensordot(amounts, generators, 1)
            moved = np.abs(change @ corners).max()
            if not moved < max(shape):
                return None
            matrix = (np.eye(4) + change if self.motion == "shift" else expm(change)) @ matrix
            if moved < _SETTLED:
                break
        stretches = np.linalg.svd((matrix @ np.linalg.inv(start))[:3, :3], compute_uv=False)
        return matrix if np.abs(np.log(stretches)).max() < np.log(_MOST_STRETCH) else None

    def _attempts(self, start: Doubles, shape: tuple[int, ...]) -> Iterator[tuple[Doubles, float]]:
        from scipy.linalg import expm

        yield from (
            (start, width) for width in _SEARCH_WIDTHS[: 2 if self.motion == "shift" else 1]
        )
        if self.motion != "shift":
            turn = _turn(shape)
            yield from ((expm(np.radians(a) * turn) @ start, _SEARCH_WIDTHS[1]) for a in _TURNS)

    def _best_blur(self, frame: Singles, seen: Singles) -> Singles:
        """Step to the blur that best predicts the frame. Noise, change and offset widen it."""
        models = {self.width: self._blur(seen, self.width)}
        for direction in (1, -1):
            while (
                self.narrowest <= (other := self.width + direction) < len(_WIDTHS)
                and other not in models
            ):
                models[other] = self._blur(seen, other)
                valid = np.isfinite(frame + models[other] + models[self.width])
                plain, old, new = (
                    without_stripes(a, valid) for a in (frame, models[self.width], models[other])
                )
                if _explained(plain, new) <= _explained(plain, old):
                    break
                self.width = other
        return models[self.width]

    @staticmethod
    def _blur(image: Singles, index: int) -> Singles:
        return blur_around_holes(image, _WIDTHS[index], _LEAST_COVER)


def resampled(image: Singles, matrix: Doubles) -> Singles:
    """Return each channel's values at ``matrix @ x``."""
    return np.stack([warp_affine(channel, matrix) for channel in image])


def onto_frame(template: Singles, matrix: Doubles) -> Singles:
    """Return the template as a frame with this matrix would show it."""
    return resampled(template, np.linalg.inv(matrix).astype(float))


def _explained(frame: Singles, model: Singles) -> float:
    """Return the energy of the frame that a gain on each channel of the model accounts for."""
    pairs = zip(frame, model, strict=True)
    return sum(float(np.vdot(a, b)) ** 2 / (float(np.vdot(b, b)) or 1.0) for a, b in pairs)


def _generators(motion: str, shape: tuple[int, ...]) -> Doubles:
    """Return the small motions that are allowed, (N, 4, 4), each of about a pixel at the edge."""
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    unit, centre = np.eye(4), (np.array(shape) - 1) / 2
    moves = [np.outer(unit[axis], unit[3]) for axis in axes]
    if motion == "rigid":
        moves.append(_turn(shape) / max(centre[1:].max(), 1))
    elif motion == "affine":
        for axis, along in itertools.product(axes, axes):
            moves.append(np.outer(unit[axis], unit[along] / centre[along] - unit[3]))
    return np.array(moves).reshape(-1, 4, 4)


def _turn(shape: tuple[int, ...]) -> Doubles:
    """Return the generator of a turn in the y-x plane about the centre, for one radian."""
    turn = np.zeros((4, 4))
    turn[1, 2], turn[2, 1] = -1, 1
    return turn @ translation((1 - np.array(shape)) / 2)


def _equations(
    frame: Singles, seen: Singles, model: Singles, generators: Doubles
) -> tuple[Doubles, Doubles]:
    """Return one channel's weighted normal equations, with its gain and stripes solved out.

    `model` is the blurred template, which gives the slopes and weights. The frame is matched to
    the sharp one, `seen`, since what the blur takes away would pull it aside.
    """
    count = len(generators)
    slopes = {axis: np.gradient(model, axis=axis) for axis, n in enumerate(model.shape) if n > 1}
    valid = np.isfinite(frame + seen + model + sum(slopes.values()))
    plain, shape = without_stripes(frame, valid), without_stripes(model, valid)
    gain = float(np.vdot(plain, shape)) / (float(np.vdot(shape, shape)) or 1.0)
    if not gain > 0:
        return np.zeros((count, count)), np.zeros(count)
    residual = plain - np.float32(gain) * shape
    points = np.ix_(*(np.arange(size, dtype=np.float32) for size in model.shape))
    columns = np.zeros((count + 1, *model.shape), np.float32)
    for column, generator in zip(columns, generators.astype(np.float32), strict=False):
        for axis, slope in slopes.items():
            if (row := generator[axis]).any():
                field = sum((a * p for a, p in zip(row, points, strict=False) if a), row[3])
                column -= np.float32(gain) * field * slope
    columns = without_stripes(columns, valid)
    columns[-1] = shape
    weighted = (columns * _weights(residual, model, valid)).reshape(count + 1, -1)
    columns[-1] = without_stripes(seen, valid)
    normal = (weighted @ columns.reshape(count + 1, -1).T).astype(float)
    target = (weighted @ (plain - np.float32(gain) * columns[-1]).ravel()).astype(float)
    through_gain = normal[:-1, -1] / normal[-1, -1]
    return (
        normal[:-1, :-1] - np.outer(through_gain, normal[-1, :-1]),
        target[:-1] - through_gain * target[-1],
    )


def _weights(residual: Singles, model: Singles, valid: np.ndarray) -> Singles:
    """Return one over each pixel's variance, fitted as a line in the level, less for outliers."""
    squares = np.square(residual)
    mean = max(float(squares.sum()) / np.count_nonzero(valid), 1e-8)
    level = np.where(valid, model - model[valid].mean(), np.float32(0))
    capped = np.minimum(squares, np.float32(_OUTLYING**2 * mean))
    slope = float(np.vdot(capped, level)) / (float(np.vdot(level, level)) or 1.0)
    variance = np.maximum(mean + slope * level, _LEAST_VARIANCE * mean)
    return np.reciprocal(variance + squares / _OUTLYING**2, dtype=np.float32)
