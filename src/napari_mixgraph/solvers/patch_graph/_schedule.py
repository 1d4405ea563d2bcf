"""The passes that each effort makes over an image."""

from dataclasses import dataclass, replace

# A search window loses this many rows and columns at each halving, down to the least below.
_NARROWING = 16
_NARROWEST = 16


@dataclass(frozen=True)
class Stage:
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
    caution: float = 1.0
    """The deviation that the filter assumes, over that of the data's noise."""
    thinning: int = 1
    """Matching compares one in this many pixels of a patch. A smooth guide needs few."""
    enough: float | None = None
    """Every other reference is skipped if the rest give each corner of its patch this much weight.

    Less saves time, and averages fewer estimates. None skips no reference.
    """


@dataclass(frozen=True)
class Schedule:
    """A pass across patches for a pilot, then passes within patches, each on the one before."""

    pilot: Stage
    refine: tuple[Stage, ...]
    levels: int
    """Half-size images that are denoised first, for the noise that is wider than a patch."""

    def halved(self) -> "Schedule":
        """Return the passes for the half-size image.

        Their search is narrower, so that it does not reach far past the margin of a tile.
        """

        def narrowed(stage: Stage) -> Stage:
            window = (max(n - _NARROWING, min(n, _NARROWEST)) for n in stage.window)
            return replace(stage, window=tuple(window))

        return Schedule(narrowed(self.pilot), tuple(map(narrowed, self.refine)), self.levels - 1)


_TINY, _SMALL, _NEAR, _FAR = (16, 16), (24, 32), (32, 32), (48, 48)
_BOX, _DEEP = (5, 16, 16), (7, 16, 16)
# Share and caution, for a pass after the first: each trusts the estimate before it a little more.
_MIDDLE, _LAST = (0.6, 0.7), (0.35, 0.55)

_PLANES = {
    "fast": Schedule(Stage(8, 16, 8, _TINY), (Stage(6, 48, 6, _TINY, thinning=4, enough=1),), 2),
    "balanced": Schedule(
        Stage(8, 32, 6, _NEAR),
        (
            Stage(8, 64, 7, _FAR, thinning=4, enough=12),
            Stage(6, 48, 5, _NEAR, *_LAST, thinning=2, enough=12),
        ),
        2,
    ),
    "best": Schedule(
        Stage(8, 24, 3, _FAR),
        (
            Stage(10, 48, 4, _FAR, caution=0.9, thinning=2),
            Stage(8, 64, 4, _FAR, *_MIDDLE, thinning=2),
            Stage(6, 64, 3, _FAR, *_LAST, thinning=2),
        ),
        2,
    ),
}
# A patch holds every channel, so it is narrower.
_COLOURS = {
    "fast": Schedule(Stage(9, 8, 6, _SMALL), (Stage(4, 64, 4, _NEAR, thinning=2),), 2),
    "balanced": Schedule(
        Stage(11, 16, 5, _NEAR, thinning=2),
        (Stage(5, 64, 4, _FAR, thinning=2), Stage(4, 64, 4, _FAR, *_LAST, thinning=2)),
        2,
    ),
    "best": Schedule(
        Stage(11, 12, 3, _FAR),
        (
            Stage(6, 64, 4, _FAR, caution=0.9, thinning=2),
            Stage(5, 64, 3, _FAR, *_MIDDLE, thinning=2),
            Stage(4, 64, 2, _FAR, *_LAST, thinning=2),
        ),
        2,
    ),
}
_VOLUMES = {
    "fast": Schedule(Stage(4, 16, 4, _BOX), (Stage(4, 64, 4, _BOX, thinning=4, enough=2),), 1),
    "balanced": Schedule(
        Stage(4, 32, 4, _BOX),
        (
            Stage(4, 64, 4, _BOX, thinning=2, enough=3),
            Stage(4, 64, 4, _BOX, *_LAST, thinning=4, enough=3),
        ),
        1,
    ),
    "best": Schedule(
        Stage(4, 32, 3, _DEEP),
        (
            Stage(5, 96, 4, _DEEP, caution=0.9, thinning=2),
            Stage(4, 96, 3, _DEEP, *_MIDDLE, thinning=2),
            Stage(4, 96, 3, _DEEP, *_LAST, thinning=2),
        ),
        2,
    ),
}


def schedule_for(
    effort: str, ndim: int, channels: int, patch: int | None = None, overlap: int | None = None
) -> Schedule:
    """Return an effort's passes, with the user's patch size and overlap in those that refine."""
    schedule = (_VOLUMES if ndim == 3 else _COLOURS if channels > 1 else _PLANES)[effort]
    stages = []
    for stage in schedule.refine:
        side = patch or max(stage.patch, (overlap or 0) + 1)
        step = max(side * stage.step // stage.patch, 1) if overlap is None else side - overlap
        stages.append(replace(stage, patch=side, step=step))
    return replace(schedule, refine=tuple(stages))
