"""Which axes of an array are a batch, which the channels, and which space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from ..geometry import Window
from ._settings import Settings, spatial_ndim_of


@dataclass(frozen=True)
class Axes:
    """The part that each axis of an array plays. A plane is one index along the batch axes."""

    batch: tuple[int, ...]
    channel: int | None
    spatial: tuple[int, ...]
    time: int | None = None
    """The batch axis along which the planes are the frames of a time-lapse."""

    @classmethod
    def of(cls, shape: tuple[int, ...], settings: Settings) -> Self:
        """Return the axes of an input image."""
        channel = _axis("channel_axis", settings.channel_axis, shape)
        time = _axis("time_axis", settings.time_axis, shape)
        count = spatial_ndim_of(settings)
        if channel is not None:
            if settings.mosaic:
                raise ValueError("Demosaic takes a raw mosaic with no channels: drop channel_axis.")
            if settings.alpha and shape[channel] < 2:
                raise ValueError("alpha=True needs at least one channel besides the alpha.")
            if channel == time:
                raise ValueError(f"Axis {time} cannot be both the time_axis and the channel_axis.")
        others = [axis for axis in range(len(shape)) if axis not in (channel, time)]
        if len(others) < count:
            named = {"channel_axis": channel, "time_axis": time}
            besides = " and ".join(f"its {name}" for name in named if named[name] is not None)
            raise ValueError(
                f"The image needs {count} spatial axes{besides and ' besides '}{besides}, but its "
                f"shape is {shape}. Check spatial_ndim and the transform, or add an axis with "
                "image[None]."
            )
        spatial = tuple(others[-count:])
        batch = tuple(axis for axis in range(len(shape)) if axis not in (channel, *spatial))
        return cls(batch, channel, spatial, time)

    @property
    def ndim(self) -> int:
        """The number of axes in all."""
        return len(self.batch) + (self.channel is not None) + len(self.spatial)

    def part(self, items: Sequence[Any]) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """Return the batch items and the spatial items of a sequence of one item per axis."""
        return tuple(items[a] for a in self.batch), tuple(items[a] for a in self.spatial)

    def join(self, batch: Sequence[Any], channel: Any, spatial: Sequence[Any]) -> tuple[Any, ...]:
        """Return the items in the array's axis order, without `channel` if there is none."""
        items = dict(zip(self.batch + self.spatial, (*batch, *spatial), strict=True))
        return tuple(items.get(axis, channel) for axis in range(self.ndim))

    def frame_of(self, plane: Sequence[int]) -> int:
        """Return a plane's index along the time axis, or 0 if there is none."""
        return 0 if self.time is None else plane[self.batch.index(self.time)]

    def at_frame(self, plane: Sequence[int], frame: int) -> tuple[int, ...]:
        """Return the same plane at another time."""
        pairs = zip(self.batch, plane, strict=True)
        return tuple(frame if axis == self.time else at for axis, at in pairs)

    def channel_count(self, shape: Sequence[int]) -> int:
        """Return the number of channels, which is 1 without a channel axis."""
        return 1 if self.channel is None else shape[self.channel]

    def window(self, plane: Sequence[int], channels: int, spatial: Window) -> Window:
        """Return the index, over all axes, of a spatial window of one plane."""
        return self.join([slice(at, at + 1) for at in plane], slice(0, channels), spatial)

    def channels_first(self, block: NDArray) -> NDArray:
        """Return a view (C, *spatial) of a block that `window` selected."""
        channel = () if self.channel is None else (self.channel,)
        view = block.transpose(*self.batch, *channel, *self.spatial)[(0,) * len(self.batch)]
        return view if channel else view[None]


def _axis(name: str, axis: int | None, shape: tuple[int, ...]) -> int | None:
    if axis is not None and not -len(shape) <= axis < len(shape):
        raise ValueError(f"An image of shape {shape} has no {name} {axis}.")
    return None if axis is None else axis % len(shape)
