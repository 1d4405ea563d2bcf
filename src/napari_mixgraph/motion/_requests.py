"""Transforms that are measured on the image, and their place in a list of transforms."""

from typing import Any, TypeVar

from ..geometry import Demosaic, Transform, as_transform
from ._channels import AlignChannels, ChannelOffsets
from ._drift import Drift
from ._stabilise import Stabilise

Step = TypeVar("Step")


def stabilise_in(transform: Transform | None) -> Stabilise | None:
    """Return the `Stabilise` among a transform's steps, if there is one."""
    found = _first(transform, Stabilise)
    if transform and found and sum(step.per_frame for step in transform.steps) > 1:
        raise ValueError(
            "Stabilise measures all the drift of the raw frames, so another Stabilise or a Drift "
            "in the same list would correct it twice. Keep one."
        )
    return found


def drift_in(transform: Transform | None) -> Drift | None:
    """Return the first `Drift` among a transform's steps, if there is one."""
    return _first(transform, Drift)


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

    def own(step: Transform) -> Transform:
        moves = isinstance(step, ChannelOffsets) and channel < len(step.matrices)
        return step.at_channel(channel) if moves else step  # type: ignore[attr-defined]

    return as_transform([own(step) for step in transform.steps])


def _first(transform: Transform | None, kind: type[Step]) -> Step | None:
    steps: Any = transform.steps if transform else ()
    return next((step for step in steps if isinstance(step, kind)), None)
