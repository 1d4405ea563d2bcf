"""Take the picture out of the spectrum of the flattest cells, which leaves the noise's."""

import numpy as np

from ...runtime import Doubles
from ._rings import ACROSS, DOWN, INNER, RADIUS, RING, by_ring

# The spectrum of a faint picture: the 1/f² of most scenes, with the blur of well-sampled optics.
_FAINT_PICTURE = np.exp(-((RADIUS / 7) ** 2)) / np.maximum(RADIUS, 1) ** 2
# It is simply taken off if the noise keeps the second of these shares of the inner ring. Below the
# first, an error in that shape would swamp the noise, which is continued from further out instead.
_NOISE_SHOWS = (0.35, 0.55)
# Nor is it if what is left there is so many times the ring after next. Smooth blobs leave that.
_TOO_PEAKED = (3.5, 5.0)
# A strong picture's power over the noise's falls as frequency to one of these powers.
_PICTURE_POWERS = (-2.3, -3.2, -4.5)
# The noise's spectrum is continued under the picture's from the frequencies up to this radius,
# unless they are this many times weaker than the low ones: leakage then fills them.
_FITTED, _DEEPEST = 11, 60
# A larger cost holds the fit closer to a parabola, which suits a Gaussian smear best.
_QUARTIC_COST = 192
# The picture's part of the flattest cells over the excess of busier ones, both as logarithms, in
# fluorescence images under simulated filters.
_PICTURE_PER_EXCESS = 6
# Between these radii the measured spectrum takes over from that continuation.
_TRUSTED = (4, 7)


def without_picture(flat: Doubles, excess: Doubles) -> Doubles:
    """Return the noise's part of a spectrum, given each ring's `excess` in busier cells."""
    noise = _less_picture(flat)
    left, measured = by_ring(noise), by_ring(flat)
    trust = np.interp(left[INNER] / measured[INNER], _NOISE_SHOWS, (0, 1))
    trust *= np.interp(left[INNER] / measured[INNER + 2], _TOO_PEAKED, (1, 0))
    if trust < 1:
        noise = trust * noise + (1 - trust) * _under_picture(flat, excess)
    return noise


def _less_picture(flat: Doubles) -> Doubles:
    """Return a spectrum less that of a faint picture, which rises where the noise's levels off.

    Only the lowest three rings decide, so the noise may have any shape beyond them. A colour
    camera's has a wide part and a fine one.
    """
    measured, picture = by_ring(flat), by_ring(_FAINT_PICTURE)
    amounts = np.linspace(0, 0.97, 200) * (measured / picture)[:3].min()
    logs = np.log(measured[:3] - amounts[:, None] * picture[:3])
    # The least picture is taken that leaves a logarithm no more peaked than a parabola.
    squares = by_ring(RADIUS**2)[:3]
    slopes = np.diff(logs) / np.diff(squares)
    best = np.argmax(np.append(slopes[:-1, 0] >= slopes[:-1, 1], True))
    shares = 1 - amounts[best] * picture / measured
    # A filter that left little noise in the outer rings has left as little of the picture.
    shares[3:] = np.maximum(shares[3:], shares[2])
    noise = flat * np.interp(RADIUS, by_ring(RADIUS), shares)
    return np.where(RING > 0, noise, np.exp(logs[best, 0]))


def _under_picture(flat: Doubles, excess: Doubles) -> Doubles:
    """Return the noise's spectrum beneath a strong picture, given each ring's `excess`.

    Its logarithm is nearly a parabola at low frequencies, where the picture's rises without bound.
    """
    fitted = (RING >= 0) & (RADIUS < _FITTED) & (flat > flat[RING == 2].mean() / _DEEPEST)
    radius, weights = np.maximum(RADIUS, 1), 1 / np.sqrt(RADIUS[fitted])
    terms = np.stack([np.ones_like(radius), DOWN**2, ACROSS**2, RADIUS**4 / 64], -1)
    # The last row holds the quartic term back, which could otherwise stand in for the picture.
    design = np.vstack([terms[fitted] * weights[:, None], [0, 0, 0, _QUARTIC_COST]])
    # Each trial is a radius at which the picture and the noise are equally strong.
    ratios = radius / np.linspace(0.5, 9, 35)[:, None, None]
    shares = np.concatenate([1 / (1 + ratios**power) for power in _PICTURE_POWERS])
    targets = np.pad(np.log(flat * shares)[:, fitted] * weights, [(0, 0), (0, 1)]).T
    factors = np.linalg.lstsq(design, targets, rcond=None)[0]
    # The picture also shows as an excess that the middle rings have and the outer ones lack.
    shown = max(np.log(excess[2:4]).mean() - np.log(excess[3:6]).min(), 0)
    surprise = np.log(shares[:, 4, 4]) + _PICTURE_PER_EXCESS * shown
    best = int(np.argmin(((design @ factors - targets) ** 2).sum(axis=0) + surprise**2))
    measured = flat * shares[best]
    # Too much noise at low frequencies blurs more than too little spares, so the fit is capped.
    ceiling = max(measured[ring == RING].mean() for ring in (INNER, INNER + 1))
    smooth = np.exp(np.minimum(terms @ factors[:, best], np.log(ceiling)))
    trust = np.clip((RADIUS - _TRUSTED[0]) / np.ptp(_TRUSTED), 0, 1)
    return trust * measured + (1 - trust) * smooth
