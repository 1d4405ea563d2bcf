"""The request to measure a time-lapse's drift and undo it."""

from dataclasses import dataclass
from numbers import Integral

from ..geometry import Grid, Transform, resolve
from ._refine import check_motion_name


@dataclass(frozen=True)
class Stabilise(Transform):
    """Measure the drift of a time-lapse, and move every frame back onto frame 0.

    It needs a `time_axis`, and keeps the input's shape. The drift is measured on the raw frames,
    as by `estimate_drift`, wherever this stands in a list of transforms.

    Parameters
    ----------
    motion : {"shift", "rigid", "similarity", "affine"}
        What the stage may do. "rigid" adds a turn in the y-x plane, "similarity" a scale in it, and
        "affine" any stretch or shear. More freedom needs more structure in the image.
    channel : int, optional
        The channel on which the drift is measured; the others follow it. None uses them all.

    Raises
    ------
    ValueError, TypeError
        If `motion` is none of the four, or `channel` is not a whole number.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> from skimage import data
    >>> frames = np.array([data.camera()[100 + t : 164 + t, 200:264] for t in (0, 3, 5)])
    >>> still = mg.interpolate(frames, mg.Stabilise(), time_axis=0)
    >>> bool(np.abs(still[2, 8:] - frames[0, 8:]).mean() < 1)
    True
    """

    motion: str = "shift"
    channel: int | None = None

    def __post_init__(self) -> None:
        check_motion_name(self.motion)
        if self.channel is not None:
            if isinstance(self.channel, bool) or not isinstance(self.channel, Integral):
                raise TypeError(f"channel must be None or an index, not {self.channel!r:.80}.")
            self._set(channel=int(self.channel))

    @property
    def per_frame(self) -> bool:
        return True

    def at_frame(self, frame: int) -> Transform:
        """Refuse: a frame's transform is known only once `estimate_drift` has measured it."""
        raise ValueError(
            "Stabilise has not seen the image, so it cannot say where a frame lies. "
            "Use the Drift that estimate_drift returns in its place."
        )

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        return resolve(None, shape)
