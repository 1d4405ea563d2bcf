"""The transforms that ask for a measurement, and their place in a list of transforms."""

from dataclasses import dataclass

from ..geometry import Demosaic, Grid, Transform, as_transform, resolve
from ._channels import ChannelOffsets
from ._checks import check_motion_name, checked_index
from ._drift import Drift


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
            self._set(channel=checked_index(self.channel, "channel must be None or an index"))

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


@dataclass(frozen=True)
class AlignChannels(Transform):
    """Measure how each channel lies on one of them, and move it there.

    It needs a `channel_axis`, and keeps the input's shape. The offsets are measured on each raw
    image, as by `estimate_channel_alignment`, wherever this stands in a list of transforms. That
    needs channels which show the same things. If they do not, measure the offsets on beads.

    Parameters
    ----------
    reference : int
        The channel that stays where it is.
    motion : {"shift", "rigid", "similarity", "affine"}
        How the others may differ from it, as for `estimate_alignment`.

    Raises
    ------
    ValueError, TypeError
        If `motion` is none of the four, or `reference` is not a whole number.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> from skimage import data
    >>> image = np.array([data.camera()[100 + y : 228 + y, 200:328] for y in (0, 3)])
    >>> aligned = mg.interpolate(image, mg.AlignChannels(), channel_axis=0)
    >>> bool(np.abs(aligned[1, 8:] - image[0, 8:]).mean() < 1)
    True
    """

    reference: int = 0
    motion: str = "shift"

    def __post_init__(self) -> None:
        check_motion_name(self.motion)
        self._set(reference=checked_index(self.reference, "reference must be a channel's index"))

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        return resolve(None, shape)


def stabilise_in(transform: Transform | None) -> Stabilise | None:
    """Return the `Stabilise` among a transform's steps, if there is one."""
    moving = [step for step in transform.steps if step.per_frame] if transform else []
    found = next((step for step in moving if isinstance(step, Stabilise)), None)
    if found and len(moving) > 1:
        raise ValueError(
            "Stabilise measures all the drift of the raw frames, so another Stabilise or a Drift "
            "in the same list would correct it twice. Keep one."
        )
    return found


def drift_in(transform: Transform | None) -> Drift | None:
    """Return the first `Drift` among a transform's steps, if there is one."""
    steps = transform.steps if transform else ()
    return next((step for step in steps if isinstance(step, Drift)), None)


def channel_step_in(transform: Transform | None) -> AlignChannels | ChannelOffsets | None:
    """Return the step that moves each channel differently, if there is one."""
    steps = transform.steps if transform else ()
    found = [step for step in steps if isinstance(step, AlignChannels | ChannelOffsets)]
    if len(found) > 1:
        raise ValueError("A list of transforms would align the channels twice. Keep one such step.")
    return found[0] if found else None


def frozen(transform: Transform, measured: Drift | ChannelOffsets) -> Transform:
    """Return `transform` with what was measured in place of the step that asked for it.

    It was measured in the raw pixels, so it goes before every step that moves them. The channels'
    offsets belong to the camera, and so they come before the stage's drift.
    """
    request = Stabilise if isinstance(measured, Drift) else AlignChannels
    steps = [step for step in transform.steps if not isinstance(step, request)]
    first = [step for step in steps[:1] if isinstance(step, Demosaic | ChannelOffsets)]
    return as_transform([*first, measured, *steps[len(first) :]])


def at_channel(transform: Transform, channel: int) -> Transform:
    """Return the transform of one channel. One that has no offset, such as alpha, is not moved."""
    steps = [
        step.at_channel(channel)
        if isinstance(step, ChannelOffsets) and channel < len(step.matrices)
        else step
        for step in transform.steps
    ]
    return as_transform(steps)
