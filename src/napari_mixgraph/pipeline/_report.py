"""What a run found out: what its steps changed, and where its result is in doubt."""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from itertools import product
from statistics import median
from typing import Any

from .steps import Treatment

# A doubt is reported if it touches this share of a channel. Less would let one odd tile of a large
# image raise an alarm; more would hide a few bad frames of a series.
_LEAST_SHARE = 0.03


class NoiseWarning(UserWarning):
    """A run's self-check found that noise is left, or that structure was removed with it.

    The message says which, and what to try. The result is returned all the same.

    Examples
    --------
    >>> import warnings, napari_mixgraph as mg
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mg.NoiseWarning)  # Stop at a doubtful result.
    """


class Doubt(Enum):
    """What can be wrong with a result. A text may quote the measured `ratio`."""

    TOO_LOW = "Noise is left{where}: it is about {ratio} times as strong as was assumed. {advice}"
    GRAIN = (
        "An even grain was kept{where}, up to {ratio} times as strong as the noise that was "
        "removed. It may be fine detail, or noise that earlier processing smeared. If it is noise, "
        'set grain to "noise".'
    )
    TOO_HIGH = (
        "Detail was removed{where}: the noise that was assumed is about {ratio} times as strong as "
        "the image's. {advice}"
    )
    BLURRED = (
        "Structure was removed{where}: what was taken away is about {ratio} times as strong as the "
        "noise. Use the default denoiser or a narrower filter, or else lower strength."
    )
    UNTOUCHED = (
        "Noise is left{where}: the filter took away hardly any of it. Use the default denoiser "
        "and weights, or a wider filter."
    )
    SPIKES = (
        "About {ratio}% of the samples were filled as outliers{where}. If they are single photons "
        "or real points, turn hot_pixels off."
    )


@dataclass(frozen=True)
class Findings:
    """What one tile found."""

    tile: str
    """What tells this tile from the others."""
    pixels: int
    changes: tuple[tuple[Treatment, int, float], ...]
    """What each step did to it, with the number of samples filled and the size of the change."""
    doubts: tuple[tuple[int, Doubt, float, float], ...]
    """Each with its channel, the ratio that its text gives, and its share of the tile."""


class Report:
    """The findings of the tiles that have been computed so far. Any thread may add some.

    `chosen` names the settings by which the user, and not the estimate, set the noise.
    """

    def __init__(self, channels: int, chosen: tuple[str, ...], warn: bool = False) -> None:
        self._channels, self._chosen, self._lock = channels, chosen, threading.Lock()
        self._tiles: dict[str, Findings] = {}
        self._warned: set[tuple[int, Doubt]] = set()
        self.warn = warn
        """Whether a tile warns of a new doubt at once, as those of a lazy result must."""
        self.notes: tuple[str, ...] = ()
        """Doubts that come from no tile, such as frames that could not be registered."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Report, (self._channels, self._chosen, self.warn)

    def add(self, findings: Findings, warn: Callable[..., None] = warnings.warn) -> None:
        """Record a tile's findings, in place of those from an earlier time that it was computed."""
        with self._lock:
            self._tiles[findings.tile] = findings
        if self.warn and any(doubt[:2] not in self._warned for doubt in findings.doubts):
            for kind, text in self._texts().items():
                with self._lock:
                    is_new = kind not in self._warned
                    self._warned.add(kind)
                if is_new:
                    warn(
                        f"{text} The figures are of the part computed so far.",
                        NoiseWarning,
                        stacklevel=1,
                    )

    @property
    def outliers(self) -> int:
        """The number of hot pixels, cosmic-ray pixels and no-data markers that were filled."""
        return sum(count for count, _ in self._changes(Treatment.MARKERS, Treatment.OUTLIERS))

    @property
    def changes(self) -> tuple[str, ...]:
        """Plain sentences on what the steps did to the samples, besides denoising them."""
        return tuple(
            each.describe(sum(count for count, _ in found), median(size for _, size in found))
            for each in Treatment
            if (found := self._changes(each))
        )

    @property
    def doubts(self) -> tuple[str, ...]:
        """Plain sentences on what may be wrong, with what to try. A good run has none."""
        return (*self.notes, *self._texts().values())

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain JSON values."""
        return {
            "outliers": self.outliers,
            "changes": list(self.changes),
            "doubts": list(self.doubts),
        }

    def _findings(self) -> list[Findings]:
        with self._lock:
            return list(self._tiles.values())

    def _changes(self, *treatments: Treatment) -> list[tuple[int, float]]:
        """Return the count and the size of each tile's change of these kinds."""
        changes = (change for findings in self._findings() for change in findings.changes)
        return [(count, size) for treatment, count, size in changes if treatment in treatments]

    def _texts(self) -> dict[tuple[int, Doubt], str]:
        """Return the sentence for each channel and doubt that touches enough of the image."""
        tiles = self._findings()
        found: dict[tuple[int, Doubt], list[tuple[float, float]]] = {}
        for findings in tiles:
            for channel, doubt, ratio, part in findings.doubts:
                found.setdefault((channel, doubt), []).append((part * findings.pixels, ratio))
        texts, total = {}, sum(findings.pixels for findings in tiles)
        # The order must not depend on which tile happened to finish first.
        for channel, doubt in product(range(self._channels), Doubt):
            places = found.get((channel, doubt))
            if places and (share := math.fsum(size for size, _ in places) / total) >= _LEAST_SHARE:
                where = f" in {share:.0%} of the image" * (share < 0.95)
                where += f" (channel {channel})" * (self._channels > 1)
                ratio = median(ratio for _, ratio in places)
                texts[channel, doubt] = doubt.value.format(
                    where=where,
                    ratio=f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}",
                    advice=self._advice(doubt),
                )
        return texts

    def _advice(self, doubt: Doubt) -> str:
        if self._chosen:
            names = " and ".join(self._chosen)
            return f"Unless that is what you want, leave {names} at the default."
        way = "Raise" if doubt is Doubt.TOO_LOW else "Lower"
        return f"{way} strength, or process this part of the image on its own."
