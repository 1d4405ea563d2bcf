"""The fields that say what a layer's axes mean, and which part of it to process."""

from typing import Any

from napari.layers import Image

from ...pipeline import Settings, spatial_ndim_of
from ..layers._source import Snapshot, labelled_channel_axis
from ._forms import Choice
from ._panel import Form
from ._transform_chooser import TransformChooser

_NO_CHANNELS = 0  # The layer's axes count from the end, so they are all below zero.


class ScopeForm(Form):
    """Shows only the questions that a layer raises: a single plane raises none."""

    def __init__(self) -> None:
        self.channels = Choice(
            [("none", _NO_CHANNELS)],
            label="Channels",
            tooltip="The axis that holds channels. Each gets its own noise estimate.",
        )
        self.dimensions = Choice(
            [("separate planes (2-D)", 2), ("a volume (3-D)", 3)],
            label="Treat as",
            tooltip="A volume is denoised and resampled along z too, which is cleaner but slower.",
        )
        self.part = Choice(
            [("all slices", False), ("this slice", True)],
            label="Apply to",
            tooltip="Every position of the sliders, or only the one on screen.",
        )
        self.level = Choice(
            [("finest", 0)], label="Resolution", tooltip="The level of the pyramid to start from."
        )
        self._axes: object = None
        super().__init__(self.channels, self.dimensions, self.part, self.level)
        for field in self:
            field.hide()

    def adapt(self, layer: Image, transforms: TransformChooser) -> None:
        """Offer what suits `layer` and the chosen transform, and let the transforms do the same."""
        shapes = [level.shape for level in layer.data] if layer.multiscale else [layer.data.shape]
        self.level.offer((" × ".join(map(str, shape)), at) for at, shape in enumerate(shapes))
        self.level.visible = len(shapes) > 1
        self._offer_channels(layer, shapes[0])
        source = Snapshot.of(layer, self.level.value, self.channels.value or None)
        if not source.may_be_volume:
            self.dimensions.value = 2
        transforms.adapt(source, self.dimensions.value)
        required = transforms.page.required_ndim(source)
        if required is not None and required <= len(source.free_axes):
            self.dimensions.value = required
            transforms.adapt(source, required)
        self.dimensions.enabled = required is None
        self.dimensions.visible = source.may_be_volume
        batch = source.free_axes[: -self.dimensions.value]
        self.part.visible = many = any(source.shape[axis] > 1 for axis in batch)
        if not many:
            self.part.value = False

    def _offer_channels(self, layer: Image, shape: tuple[int, ...]) -> None:
        axes = () if layer.rgb or layer.ndim < 3 else range(-layer.ndim, 0)
        labelled = labelled_channel_axis(layer)  # `prepare` takes it where it is given none.
        self.channels.offer(
            ([] if labelled else [("none", _NO_CHANNELS)])
            + [(f"axis {layer.axis_labels[axis]} ({shape[axis]} long)", axis) for axis in axes]
        )
        self.channels.visible = bool(axes)
        # Answers hold from one layer to the next for as long as the axes look alike.
        if self._axes != (alike := (layer.axis_labels, shape[: layer.ndim - 2])):
            self._axes = alike
            self.channels.value = labelled or _NO_CHANNELS
            source = Snapshot.of(layer, channel_axis=self.channels.value or None)
            labels = [layer.axis_labels[axis].lower() for axis in source.free_axes]
            self.dimensions.value = 3 if labels[-3:-2] == ["z"] else 2

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return self.dimensions.value

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare` takes from this form."""
        return {
            "channel_axis": self.channels.value or None,
            "spatial_ndim": self.dimensions.value,
            "current_slice": self.part.value,
            "level": self.level.value,
        }

    def answers_in(self, settings: Settings, layer: Image) -> tuple[int, int]:
        """Return a recipe's `channels` and `dimensions`, or raise if `layer` has too few axes."""
        axis = self.channels.value or None
        if (saved := settings.channel_axis) is not None:
            saved -= layer.ndim if saved >= 0 else 0
            # The last axis of a recipe made on RGB must not turn this layer's x into channels.
            axis = saved if saved < -2 and saved in self.channels.choices else axis
        ndim = spatial_ndim_of(settings)
        Snapshot.of(layer, channel_axis=axis).spatial_axes(ndim)
        return axis or _NO_CHANNELS, ndim
