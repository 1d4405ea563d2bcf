"""The passes that each effort makes over an image."""

from dataclasses import dataclass, replace

# A search window loses this many rows and columns at each halving, down to the least below.
_NARROWING = 16
_NARROWEST = 16


@dataclass(frozen=True)
class PassSettings:
    """One pass. Its cost is about patch ** (2 ndim) * size / step ** ndim, plus the search."""

    patch: int
    """The side of a patch. Larger ones tell structure from noise better, and match less well."""
    size: int
    """Patches in a group. More average better, and resemble each other less."""
    step: int
    """The distance between reference patches."""
    window: tuple[int, ...]
    """The extent of the search: multiples of 8 rows and 16 columns, at most 48."""
    share: float = 1.0
    """The share of the noise that this pass sees: its input is pilot + share * (data − pilot)."""
    noise_scale: float = 1.0
    """The deviation that the filter assumes, over that of the data's noise."""
    subsampling: int = 1
    """Matching compares one in this many pixels of a patch. A smooth guide needs few."""
    skip_weight: float | None = None
    """Every other reference is skipped if the rest give each corner of its patch this much weight.

    Less saves time, and averages fewer estimates. None skips no reference.
    """


@dataclass(frozen=True)
class Schedule:
    """A pass across patches for a pilot, then passes within patches, each on the one before."""

    pilot: PassSettings
    refine: tuple[PassSettings, ...]
    levels: int
    """Half-size images that are denoised first, for the noise that is wider than a patch."""

    def halved(self) -> "Schedule":
        """Return the passes for the half-size image.

        Their search is narrower, so that it does not reach far past the margin of a tile.
        """

        def narrowed(settings: PassSettings) -> PassSettings:
            window = (max(n - _NARROWING, min(n, _NARROWEST)) for n in settings.window)
            return replace(settings, window=tuple(window))

        return Schedule(narrowed(self.pilot), tuple(map(narrowed, self.refine)), self.levels - 1)


_TINY, _SMALL, _NEAR, _FAR = (16, 16), (24, 32), (32, 32), (48, 48)
_BOX, _DEEP = (5, 16, 16), (7, 16, 16)
# `share` and `noise_scale` of the later passes, which trust the estimate before them more.
_MIDDLE, _LAST = (0.6, 0.7), (0.35, 0.55)

_PLANES = {
    "fast": Schedule(
        PassSettings(8, 16, 8, _TINY),
        (PassSettings(6, 48, 6, _TINY, subsampling=4, skip_weight=1),),
        2,
    ),
    "balanced": Schedule(
        PassSettings(8, 32, 6, _NEAR),
        (
            PassSettings(8, 64, 7, _FAR, subsampling=4, skip_weight=12),
            PassSettings(6, 48, 5, _NEAR, *_LAST, subsampling=2, skip_weight=12),
        ),
        2,
    ),
    "best": Schedule(
        PassSettings(8, 24, 3, _FAR),
        (
            PassSettings(10, 48, 4, _FAR, noise_scale=0.9, subsampling=2),
            PassSettings(8, 64, 4, _FAR, *_MIDDLE, subsampling=2),
            PassSettings(6, 64, 3, _FAR, *_LAST, subsampling=2),
        ),
        2,
    ),
}
# A patch holds every channel, so it is narrower.
_COLOURS = {
    "fast": Schedule(
        PassSettings(9, 8, 6, _SMALL), (PassSettings(4, 64, 4, _NEAR, subsampling=2),), 2
    ),
    "balanced": Schedule(
        PassSettings(11, 16, 5, _NEAR, subsampling=2),
        (
            PassSettings(5, 64, 4, _FAR, subsampling=2),
            PassSettings(4, 64, 4, _FAR, *_LAST, subsampling=2),
        ),
        2,
    ),
    "best": Schedule(
        PassSettings(11, 12, 3, _FAR),
        (
            PassSettings(6, 64, 4, _FAR, noise_scale=0.9, subsampling=2),
            PassSettings(5, 64, 3, _FAR, *_MIDDLE, subsampling=2),
            PassSettings(4, 64, 2, _FAR, *_LAST, subsampling=2),
        ),
        2,
    ),
}
_VOLUMES = {
    "fast": Schedule(
        PassSettings(4, 16, 4, _BOX),
        (PassSettings(4, 64, 4, _BOX, subsampling=4, skip_weight=2),),
        1,
    ),
    "balanced": Schedule(
        PassSettings(4, 32, 4, _BOX),
        (
            PassSettings(4, 64, 4, _BOX, subsampling=2, skip_weight=3),
            PassSettings(4, 64, 4, _BOX, *_LAST, subsampling=4, skip_weight=3),
        ),
        1,
    ),
    "best": Schedule(
        PassSettings(4, 32, 3, _DEEP),
        (
            PassSettings(5, 96, 4, _DEEP, noise_scale=0.9, subsampling=2),
            PassSettings(4, 96, 3, _DEEP, *_MIDDLE, subsampling=2),
            PassSettings(4, 96, 3, _DEEP, *_LAST, subsampling=2),
        ),
        2,
    ),
}


def schedule_for(
    effort: str, ndim: int, channels: int, patch: int | None = None, overlap: int | None = None
) -> Schedule:
    """Return an effort's passes, with the user's patch size and overlap in those that refine."""
    schedule = (_VOLUMES if ndim == 3 else _COLOURS if channels > 1 else _PLANES)[effort]
    passes = []
    for settings in schedule.refine:
        side = patch or max(settings.patch, (overlap or 0) + 1)
        step = max(side * settings.step // settings.patch, 1) if overlap is None else side - overlap
        passes.append(replace(settings, patch=side, step=step))
    return replace(schedule, refine=tuple(passes))
