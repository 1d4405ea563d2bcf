"""The fields of each transform, as a page that shows while the transform is chosen."""

from collections.abc import Callable
from contextlib import suppress
from types import NoneType
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox
from napari.layers import Image, Labels, Points, Shapes

from ...geometry import BAYER_PATTERNS, Demosaic, Deskew, Rotate, Transform, Zoom
from ...pipeline import Recipe
from ..layers._snapshot import Snapshot
from ..layers._transforms import FourCorners, Isotropic, OntoLayer
from ._follow import LayerChoice
from ._forms import Choice, HeldRecipe, NumberEdit, read_fields, spin_box, write_fields
from ._layout import Column, Form, Note
from ._panel import Panel

NO_REFERENCE = "Choose the layer to align to, in “Reference”."
_PLANES = [("y, x (about z)", "yx"), ("z, x (about y)", "zx"), ("z, y (about x)", "zy")]


class Page(Column):
    """The fields of one kind of transform. With no `kind`, it stands for no transform.

    Each of `inputs` becomes an attribute, and gives the transform's argument of that name. A page
    whose fields are not just the arguments overrides `read` and `load`. The title and the names of
    the fields are stored with the widget's settings, so they must stay as they are.

    Parameters
    ----------
    ndim
        The number of spatial axes that the transform needs, whatever the fields hold.
    suits
        Tells whether the transform has a meaning for an image.
    """

    def __init__(
        self,
        title: str,
        kind: type = NoneType,
        *,
        hint: str = "",
        ndim: int | None = None,
        suits: Callable[[Snapshot], bool] = lambda source: True,
        **inputs: Any,
    ) -> None:
        self.title, self.kind, self.suits, self.hint = title, kind, suits, Note(hint)
        self._ndim, self._inputs = ndim, inputs
        vars(self).update(inputs)
        super().__init__(*([Form(*inputs.values())] if inputs else []), self.hint)

    def adapt(self, source: Snapshot, ndim: int) -> None:
        """Show the fields that apply to `source`, taken as planes (2) or as a volume (3)."""

    def required_ndim(self, source: Snapshot) -> int | None:
        """Return the number of spatial axes that the fields call for, if they do."""
        return self._ndim or getattr(self.read_if_valid(), "ndim", None)

    def read(self) -> Any:
        """Return the transform, or raise if a field is invalid."""
        return self.kind(**read_fields(self._inputs))

    def read_if_valid(self) -> Any:
        """Return the transform, or None if a field is invalid. Run will report that."""
        with suppress(ValueError):
            return self.read()

    def takes(self, transform: Any) -> bool:
        """Return whether `transform` is of a kind that `load` takes."""
        return type(transform) is self.kind

    def load(self, transform: Any) -> None:
        """Fill in the fields, as far as they can hold `transform`."""
        write_fields(self._inputs, {name: getattr(transform, name) for name in self._inputs})


def onto_page(panel: Panel) -> Page:
    """Return the page of `OntoLayer`."""
    return Page(
        "Onto another layer's grid",
        OntoLayer,
        hint="Move this layer into place first, by hand or with a registration plugin.",
        reference=LayerChoice(
            panel,
            (Image, Labels),
            required=NO_REFERENCE,
            label="Reference",
            tooltip="The result takes the shape and the pixel size of this layer.",
        ),
    )


def corners_page(panel: Panel) -> Page:
    """Return the page of `FourCorners`."""
    return Page(
        "Rectify from four corners",
        FourCorners,
        hint="Click the four corners in a Points layer, in any order, then select the image.",
        ndim=2,
        marks=LayerChoice(
            panel,
            (Points, Shapes),
            required="Mark four corners in a Points layer, and choose it in “Corners”.",
            takes_the_only=True,
            label="Corners",
            tooltip="A Points layer with four points, or a Shapes layer with a four-sided shape.",
        ),
    )


def demosaic_page() -> Page:
    """Return the page of `Demosaic`."""
    return Page(
        "Demosaic a colour sensor",
        Demosaic,
        suits=lambda source: not source.rgb and source.channel_axis is None,
        pattern=Choice(
            BAYER_PATTERNS,
            value=Demosaic.pattern,
            label="Pattern",
            tooltip="The colours of the top left 2 × 2 pixels, row by row.",
        ),
    )


class LoadedPage(Page):
    """Holds a recipe's transform that no page can show in full, so that it runs as it was saved."""

    def __init__(self) -> None:
        self.held = HeldRecipe(self)
        super().__init__("As loaded", Transform, suits=lambda _: self.held.value is not None)

    def read(self) -> Transform | None:
        return None if self.held.value is None else self.held.value.transform

    def load(self, transform: Any) -> None:
        self.held.value = Recipe(transform, time_axis=0 if transform.per_frame else None)

    def _update_fields(self) -> None:
        steps = transform.steps if (transform := self.read()) else ()
        self.hint.say(", then ".join(f"{step!r:.200}" for step in steps))


class RotatePage(Page):
    def __init__(self) -> None:
        super().__init__(
            "Rotate",
            Rotate,
            angle=_degrees(20, "Anticlockwise, about the centre. Unequal pixel sizes count."),
            plane=Choice(_PLANES, label="Plane", tooltip="The plane in which a volume is turned."),
            resize=CheckBox(
                value=Rotate.resize,
                text="Enlarge to keep the corners",
                tooltip="Unticked, the result has the size of the input, and loses its corners.",
            ),
        )

    def adapt(self, source: Snapshot, ndim: int) -> None:
        self.plane.offer(_PLANES if source.may_be_volume else _PLANES[:1])
        self.plane.visible = source.may_be_volume

    def read(self) -> Transform:
        first, second = ("zyx".index(axis) for axis in self.plane.value)
        return Rotate(self.angle.value, self.resize.value, axes=(first, second))

    def load(self, transform: Any) -> None:
        self.angle.value = transform.angle if abs(transform.angle) <= 360 else transform.angle % 360
        self.plane.choose("".join("zyx"[axis] for axis in transform.axes))
        self.resize.value = transform.resize


class ZoomPage(Page):
    _volume = False

    def __init__(self) -> None:
        super().__init__(
            "Zoom",
            Zoom,
            factor=NumberEdit(
                2,
                label="Factor (×)",
                tooltip="2 gives pixels of half the size; 0.5, twice the size.",
            ),
            depth=NumberEdit(
                placeholder="the same",
                label="Along z (×)",
                tooltip="1 keeps the planes as they are.",
                visible=False,
            ),
        )

    def adapt(self, source: Snapshot, ndim: int) -> None:
        self._volume = self.depth.visible = ndim == 3

    def required_ndim(self, source: Snapshot) -> None:
        return None

    def read(self) -> Transform:
        factor, depth = self.factor.number, self.depth.number if self._volume else None
        return Zoom(factor if depth is None else (depth, factor, factor))

    def load(self, transform: Any) -> None:
        factors = np.atleast_1d(transform.factor).tolist()
        self.factor.number = factors[-1]
        self.depth.number = factors[0] if len(factors) == 3 else None


class IsotropicPage(Page):
    def __init__(self) -> None:
        super().__init__("Make isotropic", Isotropic)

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


class DeskewPage(Page):
    _spacing: tuple[float, ...] = (1.0, 1.0, 1.0)
    _lacks_step = False

    def __init__(self) -> None:
        super().__init__(
            "Deskew (light sheet)",
            Deskew,
            ndim=3,
            suits=lambda source: source.may_be_volume,
            angle=_degrees(
                30, "Between the light sheet and the scan. Negative for a scan the other way."
            ),
            step=NumberEdit(
                placeholder="the z step",
                label="Stage step",
                tooltip="The stage's travel between two planes, in the unit of the x axis.",
            ),
            axis=Choice(
                [("x", -1), ("y", -2)],
                label="Skew along",
                tooltip="The way in which the sample moves as you step through the planes.",
            ),
            coverslip=CheckBox(
                value=Deskew.coverslip,
                text="Onto the coverslip",
                tooltip="Also turn the volume, so that z is the height above the glass.",
            ),
        )

    def adapt(self, source: Snapshot, ndim: int) -> None:
        axes = source.spatial_axes(3)
        self._spacing = source.spacing(axes)
        self._lacks_step = source.calibration.lacks_step(axes[0])
        self.step.label = f"Stage step ({source.calibration.units[axes[-1]]:~P})"
        known = f"{self._spacing[0]:.4g}, the z step"
        self.step.native.setPlaceholderText("not in the file" if self._lacks_step else known)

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


def _degrees(value: float, tooltip: str) -> FloatSpinBox:
    return spin_box("°", value=value, min=-360, max=360, step=1, label="Angle", tooltip=tooltip)
