"""The fields that say what a layer's axes mean, and which part of it to process."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image

from ...io.images import UNNAMED
from ...pipeline import Settings, spatial_ndim_of
from ..layers._calibration import Calibration, Origin
from ..layers._put_on_layer import put_on_layer
from ..layers._selection import ids_of, layer_with_id
from ..layers._snapshot import Snapshot, channel_names
from ._calibration_form import CalibrationForm
from ._forms import Choice
from ._layout import Button, Column, Form, Note, Row
from ._transform_chooser import TransformChooser

_NO_CHANNELS = 0  # The layer's axes count from the end, so they are all below zero.
_TREATMENTS = {
    (2, False): "separate planes (2-D)",
    (3, False): "a volume (3-D)",
    (2, True): "a time-lapse",
    (3, True): "a time-lapse of volumes",
}
"""The entries of "Treat as", by the number of spatial axes and whether frames are used together."""
_MEANINGS = {words: meaning for meaning, words in _TREATMENTS.items()}


class ScopeForm(Column):
    """Shows only the questions that a layer raises: a single plane raises none.

    The axes limit what `transforms` offers, and the chosen transform limits the axes in turn.
    """

    def __init__(self, transforms: TransformChooser) -> None:
        self._transforms, self._viewer = transforms, transforms.viewer
        self.calibration = CalibrationForm(self._put_on_layers)
        self.channels = Choice(
            [("none", _NO_CHANNELS)],
            label="Channels",
            tooltip="The axis that holds channels. Each gets its own noise estimate.",
        )
        self.dimensions = Choice(
            _MEANINGS,
            label="Treat as",
            tooltip="A volume is denoised and resampled along z too, and each frame of a "
            "time-lapse is denoised with its neighbours. Both are cleaner, but slower.",
        )
        self.part = Choice(
            [("all slices", False), ("this slice", True)],
            label="Apply to",
            tooltip="Every position of the sliders, or only the one on screen.",
        )
        self.level = Choice(
            [("finest", 0)], label="Resolution", tooltip="The level of the pyramid to start from."
        )
        self.question = Note()
        self.channels_button = Button(
            "Channels", "They are never mixed.", partial(self._answer, "C")
        )
        self.depth_button = Button(
            "Planes along z", "They may be resampled.", partial(self._answer, "Z")
        )
        self._asking = Column(self.question, Row(self.channels_button, self.depth_button))
        self._last_axes: object = None
        self._time_axis: int | None = None
        self._doubtful_axis: int | None = None
        self._problem = ""
        self._used: Calibration | None = None
        """The calibration that a run will use, with the answers of this form."""
        self._layer_ids: list[str] = []
        fields = self.channels, self.dimensions, self.part, self.level
        super().__init__(self.calibration, Form(*fields), self._asking)
        for part in (self.calibration, *fields, self._asking):
            part.hide()

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return _MEANINGS[self.dimensions.value][0]

    @property
    def time_axis(self) -> int | None:
        """The axis along which frames are denoised together, counted from the end."""
        return self._time_axis if _MEANINGS[self.dimensions.value][1] else None

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare` takes from this form. Reading it raises while a question is open."""
        if self._doubtful_axis is not None:
            raise ValueError("Say first whether that short axis holds channels or planes along z.")
        return self.axes_keywords

    @property
    def axes_keywords(self) -> dict[str, Any]:
        """The same as `keywords`, even while a question is open."""
        if self._problem:
            raise ValueError(self._problem)
        return {
            "channel_axis": self.channels.value or None,
            "spatial_ndim": self.ndim,
            "time_axis": self.time_axis,
            "current_slice": self.part.value,
            "level": self.level.value,
            **self.calibration.entries,
        }

    def adapt(self, layer: Image, others: Sequence[Image] = ()) -> None:
        """Offer what suits `layer` and the chosen transform, and let the transforms do the same.

        `others` are further channels, in layers of their own.
        """
        self._layer_ids = ids_of([layer, *others])
        self.calibration.visible = True
        found = self.calibration.follow(layer)
        self._problem = self.calibration.problem
        unlike = any(other.data.shape != layer.data.shape for other in others)
        if unlike and "scale" in self.calibration.entries:
            self._problem = (
                "The typed pixel sizes cannot hold for images of different shapes. Select one "
                "image at a time, and press “Put on the layer”."
            )
        shapes = [level.shape for level in layer.data] if layer.multiscale else [layer.data.shape]
        self.level.offer((" × ".join(map(str, shape)), at) for at, shape in enumerate(shapes))
        self.level.visible = len(shapes) > 1
        # Answers hold from one layer to the next for as long as the axes look alike.
        axes = found.axes, shapes[0][: layer.ndim - 2]
        new_axes, self._last_axes = axes != self._last_axes, axes
        self._offer_channels(layer, found, shapes[0], new_axes)
        source = self._offer_treatments(layer, found, new_axes)
        names = [each.name for each in (layer, *others)] if others else []
        self._transforms.drift.adapt(self.time_axis is not None, channel_names(source) or names)
        batch = source.free_axes[: -self.ndim]
        self.part.visible = many = any(source.shape[axis] > 1 for axis in batch)
        if not many:
            self.part.value = False
        self._ask(source)
        roles = {source.channel_axis: "C", source.time_axis: "T"}
        if self.ndim == 3 and self._doubtful_axis is None:
            roles[source.free_axes[-3]] = "Z"
        named = found.naming({axis: role for axis, role in roles.items() if axis is not None})
        self._used = found if named == found else replace(named, axes_from=Origin.USER)
        self.calibration.describe(layer, self._used)

    def load(self, settings: Settings, layer: Image) -> None:
        """Take a recipe's axes. If `layer` cannot have them, raise and change nothing."""
        found, ndim = self.calibration.follow(layer), spatial_ndim_of(settings)
        channels = self.channels.value or None
        if found.channel_axis is None:
            channels = _unnamed_axis(settings.channel_axis, found) or channels
        source = Snapshot.of(layer, 0, channels, found)
        time = None if found.time_axis else _unnamed_axis(settings.time_axis, found)
        renamed = time not in (None, channels, _frames_axis(source))
        if time is not None and renamed:
            source = Snapshot.of(layer, 0, channels, found.naming({time: "T"}))
        source.spatial_axes(ndim)
        treatment = ndim, settings.time_axis is not None
        if treatment not in _treatments(layer, source):
            raise ValueError(
                f"This recipe is for {_TREATMENTS[treatment]}, which “{layer.name}” is not. Select "
                "another image, or press “Edit” to correct its axes."
            )
        self._transforms.value = None  # The old transform may restrict the choice of axes.
        if renamed:
            self.calibration.axes.value = source.calibration.axes
        self.channels.value = channels or _NO_CHANNELS
        self.dimensions.value = _TREATMENTS[treatment]

    def _offer_channels(
        self, layer: Image, found: Calibration, shape: tuple[int, ...], new_axes: bool
    ) -> None:
        axes = () if layer.rgb or layer.ndim < 3 else range(-layer.ndim, 0)
        # `prepare` uses a known channel axis if it is given none, so "none" is not offered then.
        known = found.channel_axis
        self.channels.offer(
            ([] if known else [("none", _NO_CHANNELS)])
            + [(f"axis {layer.axis_labels[axis]} ({shape[axis]} long)", axis) for axis in axes]
        )
        if new_axes:
            self.channels.value = known or _NO_CHANNELS
        self.channels.visible = bool(axes) and known is None and UNNAMED in found.axes

    def _offer_treatments(self, layer: Image, found: Calibration, new_axes: bool) -> Snapshot:
        """Fill in "Treat as", and return the layer with the axes that the choice gives it."""
        plain = Snapshot.of(layer, self.level.value, self.channels.value or None, found)
        self._time_axis, possible = _frames_axis(plain), _treatments(layer, plain)
        ndim, timed = _MEANINGS[self.dimensions.value]
        if new_axes:
            timed = found.time_axis is not None
            ndim = 3 if "Z" in found.axes and plain.shape[found.axes.index("Z")] > 1 else 2
        series = Snapshot.of(layer, plain.level, plain.channel_axis, found, self._time_axis)
        widest = series if series.may_be_volume else plain
        self._transforms.adapt(widest, ndim if widest.may_be_volume else 2)
        required = self._transforms.required_ndim(widest)
        fitting = [each for each in possible if required in (None, each[0])] or possible
        if self._transforms.needs_time:
            fitting = [(axes, has_time) for axes, has_time in fitting if has_time] or fitting
        # Take the treatment that is nearest to the one in use.
        ndim, timed = min(fitting, key=lambda each: (each[0] != ndim, each[1] != timed))
        self.dimensions.offer(_TREATMENTS[each] for each in fitting)
        self.dimensions.value = _TREATMENTS[ndim, timed]
        self.dimensions.enabled = len(fitting) > 1
        self.dimensions.visible = len(possible) > 1
        self._transforms.adapt(widest, ndim)
        return series if timed else plain

    def _ask(self, source: Snapshot) -> None:
        """Ask about an axis that would be resampled as z, if it may hold channels."""
        # A user who picks "a volume" for three axes has said that all three are space.
        evident = len(source.shape) == 3 and self._transforms.required_ndim(source) is None
        self._doubtful_axis = source.doubtful_axis if self.ndim == 3 and not evident else None
        self._asking.visible = self._doubtful_axis is not None
        if (axis := self._doubtful_axis) is not None:
            self.question.say(
                f"Axis {source.placement.axis_labels[axis]} is only {source.shape[axis]} long, and "
                "channels must not be resampled. What does it hold?"
            )

    def _answer(self, letter: str) -> None:
        """Give the axis that was asked about this letter."""
        if self._used is not None and self._doubtful_axis is not None:
            treatment = self.dimensions.value
            self.calibration.axes.value = self._used.naming({self._doubtful_axis: letter}).axes
            self.dimensions.choose(treatment)

    def _put_on_layers(self) -> None:
        used, layers = self._used, [layer_with_id(self._viewer, each) for each in self._layer_ids]
        for layer in filter(None, layers):
            # Layers of another shape are not further channels, and keep their own sizes.
            if used and layers[0] and layer.data.shape == layers[0].data.shape:
                put_on_layer(self._viewer, layer, used)
        self.calibration.clear()


def _unnamed_axis(axis: int | None, calibration: Calibration) -> int | None:
    """Return a recipe's axis, counted from the end, if this layer has no other use for it.

    The last axis of a recipe that was made on RGB must not turn this layer's x into channels.
    """
    count = len(calibration.axes)
    if axis is None or not -count <= axis < count or calibration.axes[axis] != UNNAMED:
        return None
    return axis % count - count


def _frames_axis(source: Snapshot) -> int | None:
    """Return the axis that a time-lapse would run along: the known one, or else the outermost."""
    letters = source.calibration.axes
    long = [axis for axis in source.free_axes if source.shape[axis] > 1]
    if source.calibration.time_axis in source.free_axes:
        return source.calibration.time_axis if source.calibration.time_axis in long else None
    outer = [axis for axis in source.free_axes[:-2] if axis in long]
    return min(outer, key=lambda axis: letters[axis] != UNNAMED, default=None)


def _treatments(layer: Image, source: Snapshot) -> list[tuple[int, bool]]:
    """Return the keys of `_TREATMENTS` that the axes of `source` allow."""
    possible = [(2, False)] + [(3, False)] * source.may_be_volume
    if (axis := _frames_axis(source)) is not None and len(source.free_axes) > 2:
        series = Snapshot.of(layer, 0, source.channel_axis, source.calibration, axis)
        possible += [(2, True)] + [(3, True)] * series.may_be_volume
    return possible
