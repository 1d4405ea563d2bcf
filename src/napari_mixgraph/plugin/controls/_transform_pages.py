"""The fields of each transform that is described by a few numbers."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Widget

from ...geometry import BAYER_PATTERNS, Demosaic, Deskew, Rotate, Transform, Zoom
from ...pipeline import Recipe
from ..layers._snapshot import Snapshot
from ..layers._transforms import Isotropic, LayerTransform
from ._forms import Choice, DataclassForm, HeldRecipe, NumberEdit, spin_box
from ._layout import Column, Form, Note


class Page(Column):
    """The fields of one transform. This one has none, and stands for no transform."""

    title = "None (denoise only)"
    kinds: tuple[type, ...] = (type(None),)
    """The transforms that `load` takes."""

    def __init__(self, *fields: Widget, hint: str = "") -> None:
        self.hint = Note(hint)
        super().__init__(*([Form(*fields)] if fields else []), self.hint)

    def suits(self, source: Snapshot) -> bool:
        """Return whether the transform has a meaning for `source`."""
        return True

    def adapt(self, source: Snapshot, ndim: int) -> None:
        """Show the fields that apply to `source`, taken as planes (2) or as a volume (3)."""

    def required_ndim(self, source: Snapshot) -> int | None:
        """Return the number of spatial axes that the fields call for, if they do."""
        try:
            return getattr(self.read(), "ndim", None)
        except ValueError:  # Run reports an invalid field.
            return None

    def read(self) -> Transform | LayerTransform | None:
        """Return the transform, or raise if a field is invalid."""
        return None

    def load(self, transform: Any) -> None:
        """Fill in the fields, as far as they can hold `transform`."""


class PlainPage(Page):
    """The page of a transform that needs nothing but numbers and switches."""

    def __init__(self, kind: type) -> None:
        self.title, self.kinds, self.form = kind.__name__, (kind,), DataclassForm(kind)
        super().__init__()
        self.append(self.form)

    def read(self) -> Transform:
        return self.form.value

    def load(self, transform: Any) -> None:
        self.form.value = transform


class LoadedPage(Page):
    """Holds a recipe's transform that no page can show in full, so that it runs as it was saved."""

    title, kinds = "As loaded", ()

    def __init__(self) -> None:
        self.held = HeldRecipe()
        super().__init__()
        self.held.changed.connect(self._describe)

    def suits(self, source: Snapshot) -> bool:
        return self.held.value is not None

    def read(self) -> Transform | None:
        return None if self.held.value is None else self.held.value.transform

    def load(self, transform: Any) -> None:
        self.held.value = Recipe(transform, time_axis=0 if transform.per_frame else None)

    def _describe(self) -> None:
        steps = transform.steps if (transform := self.read()) else ()
        self.hint.say(", then ".join(f"{step!r:.200}" for step in steps))
        self.changed.emit(self)


class RotatePage(Page):
    title, kinds = "Rotate", (Rotate,)

    def __init__(self) -> None:
        self.angle = _degrees(20, "Anticlockwise, about the centre. Unequal pixel sizes count.")
        self.plane = Choice(label="Plane", tooltip="The plane in which a volume is turned.")
        self.resize = CheckBox(
            value=Rotate.resize,
            text="Enlarge to keep the corners",
            tooltip="Unticked, the result has the size of the input, and loses its corners.",
        )
        super().__init__(self.angle, self.plane, self.resize)
        self._offer_planes(True)

    def adapt(self, source: Snapshot, ndim: int) -> None:
        self._offer_planes(source.may_be_volume)

    def _offer_planes(self, volume: bool) -> None:
        planes = [("y, x (about z)", "yx"), ("z, x (about y)", "zx"), ("z, y (about x)", "zy")]
        self.plane.offer(planes if volume else planes[:1])
        self.plane.visible = volume

    def read(self) -> Transform:
        first, second = ("zyx".index(axis) for axis in self.plane.value)
        return Rotate(self.angle.value, self.resize.value, axes=(first, second))

    def load(self, transform: Any) -> None:
        self.angle.value, self.resize.value = transform.angle % 360, transform.resize
        if abs(transform.angle) <= 360:
            self.angle.value = transform.angle
        if (plane := "".join("zyx"[axis] for axis in transform.axes)) in self.plane.choices:
            self.plane.value = plane


class ZoomPage(Page):
    title, kinds = "Zoom", (Zoom,)

    def __init__(self) -> None:
        self.factor = NumberEdit(
            2, label="Factor (×)", tooltip="2 gives pixels of half the size; 0.5, twice the size."
        )
        self.depth = NumberEdit(
            placeholder="the same", label="Along z (×)", tooltip="1 keeps the planes as they are."
        )
        self._volume = False
        super().__init__(self.factor, self.depth)
        self.depth.hide()

    def adapt(self, source: Snapshot, ndim: int) -> None:
        self._volume = self.depth.visible = ndim == 3

    def required_ndim(self, source: Snapshot) -> None:
        return None

    def read(self) -> Transform:
        factor: Any = self.factor.number
        depth = self.depth.number if self._volume else None
        return Zoom(factor if depth is None else (depth, factor, factor))

    def load(self, transform: Any) -> None:
        factors = np.atleast_1d(transform.factor).tolist()
        self.factor.number = factors[-1]
        self.depth.number = factors[0] if len(factors) == 3 else None


class IsotropicPage(Page):
    title, kinds = "Make isotropic", (Isotropic,)

    def adapt(self, source: Snapshot, ndim: int) -> None:
        axes = source.spatial_axes(ndim)
        spacing, unit = source.spacing(axes), source.calibration.units[axes[-1]]
        sizes = " × ".join(f"{size:.4g}" for size in spacing)
        if len(set(spacing)) > 1 and not any(map(source.calibration.lacks_step, axes)):
            self.hint.say(f"Sizes of {sizes} {unit:~P} become {min(spacing):.4g}.")
        else:
            self.hint.say("No unequal pixel sizes are known. Press “Edit” above to give them.")

    def required_ndim(self, source: Snapshot) -> int | None:
        square = len(set(source.spacing(source.spatial_axes(2)))) == 1
        return 3 if source.may_be_volume and square else None

    def read(self) -> LayerTransform:
        return Isotropic()


class DeskewPage(Page):
    title, kinds = "Deskew (light sheet)", (Deskew,)

    def __init__(self) -> None:
        self.angle = _degrees(
            30, "Between the light sheet and the scan. Negative for a scan the other way."
        )
        self.step = NumberEdit(
            placeholder="the z step",
            label="Stage step",
            tooltip="The stage's travel between two planes, in the unit of the x axis.",
        )
        self.axis = Choice(
            [("x", -1), ("y", -2)],
            label="Skew along",
            tooltip="The way in which the sample moves as you step through the planes.",
        )
        self.coverslip = CheckBox(
            value=Deskew.coverslip,
            text="Onto the coverslip",
            tooltip="Also turn the volume, so that z is the height above the glass.",
        )
        self._spacing: tuple[float, ...] = (1.0, 1.0, 1.0)
        self._lacks_step = False
        super().__init__(self.angle, self.step, self.axis, self.coverslip)

    def suits(self, source: Snapshot) -> bool:
        return source.may_be_volume

    def adapt(self, source: Snapshot, ndim: int) -> None:
        axes = source.spatial_axes(3)
        self._spacing = source.spacing(axes)
        self._lacks_step = source.calibration.lacks_step(axes[0])
        self.step.label = f"Stage step ({source.calibration.units[axes[-1]]:~P})"
        known = f"{self._spacing[0]:.4g}, the z step"
        self.step.native.setPlaceholderText("not in the file" if self._lacks_step else known)

    def required_ndim(self, source: Snapshot) -> int:
        return 3

    def read(self) -> Transform:
        if self.step.number is None and self._lacks_step:
            raise ValueError(
                "The file does not say how far the stage moved. Type the “Stage step”."
            )
        step = self._spacing[0] if self.step.number is None else self.step.number
        if step <= 0:
            raise ValueError("The stage step must be above 0. To reverse it, negate the angle.")
        spacing = (step, *self._spacing[1:])
        return Deskew(self.angle.value, spacing, self.coverslip.value, axis=self.axis.value)

    def load(self, transform: Any) -> None:
        self.angle.value, self.axis.value = transform.angle, transform.axis
        self.coverslip.value, step = transform.coverslip, transform.spacing[0]
        self.step.number = None if step == self._spacing[0] and not self._lacks_step else step


class DemosaicPage(Page):
    title, kinds = "Demosaic a colour sensor", (Demosaic,)

    def __init__(self) -> None:
        self.pattern = Choice(
            [(pattern, pattern) for pattern in BAYER_PATTERNS],
            value=Demosaic.pattern,
            label="Pattern",
            tooltip="The colours of the top left 2 × 2 pixels, row by row.",
        )
        super().__init__(self.pattern)

    def suits(self, source: Snapshot) -> bool:
        return not source.rgb and source.channel_axis is None

    def read(self) -> Transform:
        return Demosaic(self.pattern.value)

    def load(self, transform: Any) -> None:
        self.pattern.value = transform.pattern


def _degrees(value: float, tooltip: str) -> FloatSpinBox:
    return spin_box("°", value=value, min=-360, max=360, step=1, label="Angle", tooltip=tooltip)
