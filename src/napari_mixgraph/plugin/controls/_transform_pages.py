"""The fields of each transform that the widgets offer."""

from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, PushButton, TextEdit, Widget
from napari.layers import Image, Labels, Points, Shapes
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from ...geometry import (
    BAYER_PATTERNS,
    Affine,
    Demosaic,
    Deskew,
    Homography,
    Rotate,
    Transform,
    Zoom,
)
from ...io import parse_matrix, read_matrix
from ..layers._source import Snapshot
from ..layers._transforms import FourCorners, Isotropic, LayerTransform, OntoLayer
from ._follow import LayerChoice
from ._forms import Choice, DataclassForm, NumberEdit
from ._panel import Column, Form, Note, Panel


class Page(Column):
    """The fields of one transform. This one has none, and stands for no transform."""

    title = "None (denoise only)"
    kinds: tuple[type, ...] = (type(None),)
    """The transforms that `load` takes."""

    def __init__(self, *fields: Widget, hint: str = "") -> None:
        self.hint = Note(hint)
        super().__init__(Form(*fields), self.hint)

    def suits(self, source: Snapshot) -> bool:
        """Return whether the transform has a meaning for `source`."""
        return True

    def adapt(self, source: Snapshot, ndim: int) -> None:
        """Show the fields that apply to `source`, taken as planes (2) or as a volume (3)."""

    def required_ndim(self, source: Snapshot) -> int | None:
        """Return the number of spatial axes that the fields call for, if they do."""
        try:
            return getattr(self.read(), "ndim", None)
        except ValueError:  # Half typed. Run will say so.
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
        spacing = source.placement.spacing(source.spatial_axes(ndim))
        sizes = " × ".join(f"{size:.4g}" for size in spacing)
        unit = source.placement.units[-1]
        outcome = f"become {min(spacing):.4g}" if len(set(spacing)) > 1 else "are isotropic already"
        self.hint.say(f"Sizes of {sizes} {unit:~P} {outcome}.")

    def required_ndim(self, source: Snapshot) -> int | None:
        square = len(set(source.placement.spacing(source.spatial_axes(2)))) == 1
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
            placeholder="the layer's z scale",
            label="Stage step",
            tooltip="The stage's travel between two planes, in the unit of the layer's x axis.",
        )
        self.axis = Choice(
            [("x", -1), ("y", -2)],
            label="Drift along",
            tooltip="The way in which the sample moves as you step through the planes.",
        )
        self._spacing: tuple[float, ...] = (1.0, 1.0, 1.0)
        super().__init__(self.angle, self.step, self.axis)

    def suits(self, source: Snapshot) -> bool:
        return source.may_be_volume

    def adapt(self, source: Snapshot, ndim: int) -> None:
        self._spacing = source.placement.spacing(source.spatial_axes(3))
        self.step.label = f"Stage step ({source.placement.units[-1]:~P})"
        self.step.native.setPlaceholderText(f"{self._spacing[0]:.4g}, from the layer's scale")

    def required_ndim(self, source: Snapshot) -> int:
        return 3

    def read(self) -> Transform:
        step = self._spacing[0] if self.step.number is None else self.step.number
        if step <= 0:
            raise ValueError("The stage step must be above 0. To reverse it, negate the angle.")
        return Deskew(self.angle.value, (step, *self._spacing[1:]), axis=self.axis.value)

    def load(self, transform: Any) -> None:
        self.angle.value, self.axis.value = transform.angle, transform.axis
        step = transform.spacing[0]
        self.step.number = None if step == self._spacing[0] else step


class OntoPage(Page):
    title, kinds = "Onto another layer's grid", (OntoLayer,)

    def __init__(self, panel: Panel) -> None:
        self.reference = LayerChoice(
            panel,
            (Image, Labels),
            nothing="choose a layer",
            label="Reference",
            tooltip="The result takes the shape and the pixel size of this layer.",
        )
        hint = "Move this layer into place first, by hand or with a registration plugin."
        super().__init__(self.reference, hint=hint)

    def read(self) -> LayerTransform:
        if self.reference.layer is None:
            raise ValueError("Choose the layer to align to, in “Reference”.")
        return OntoLayer(self.reference.layer)

    def load(self, transform: Any) -> None:
        self.reference.layer = transform.reference


class CornersPage(Page):
    title, kinds = "Rectify from four corners", (FourCorners,)

    def __init__(self, panel: Panel) -> None:
        self.marks = LayerChoice(
            panel,
            (Points, Shapes),
            nothing="choose a layer",
            label="Corners",
            tooltip="A Points layer with four points, or a Shapes layer with a four-sided shape.",
        )
        hint = "Click the four corners in a Points layer, in any order, then select the image."
        super().__init__(self.marks, hint=hint)

    def required_ndim(self, source: Snapshot) -> int:
        return 2

    def read(self) -> LayerTransform:
        if self.marks.layer is None:
            raise ValueError("Mark four corners in a Points layer, and choose it in “Corners”.")
        return FourCorners(self.marks.layer)

    def load(self, transform: Any) -> None:
        self.marks.layer = transform.marks


class MatrixPage(Page):
    title, kinds = "Matrix or homography", (Affine, Homography)
    failed = Signal(Exception)

    def __init__(self) -> None:
        self.rows = TextEdit(
            value=_written(np.eye(3)),
            label="Matrix (px)",
            tooltip="From input to output pixels, a row a line: 3 × 3, or 4 × 4 for a volume.",
        )
        self.rows.native.setAcceptRichText(False)
        self.rows.native.setTabChangesFocus(True)
        self.rows.native.setFixedHeight(5 * self.rows.native.fontMetrics().lineSpacing())
        self.order = Choice(
            [("y, x (napari, NumPy)", "yx"), ("x, y (OpenCV, ImageJ)", "xy")],
            label="Axis order",
            tooltip="The order of the coordinates that the matrix acts on.",
        )
        self.open_button = PushButton(text="Load matrix…", tooltip="Read it from a text file.")
        # After magicgui's own signal, which clears the status line as any change does.
        self.open_button.native.clicked.connect(self._open)
        super().__init__(self.rows, self.order, self.open_button)

    def read(self) -> Transform:
        try:
            matrix: Any = parse_matrix(self.rows.value, self.order.value)
        except ValueError as error:
            raise ValueError(f"Correct the “Matrix”, or load one: {error}") from None
        affine = np.array_equal(matrix[-1], np.eye(len(matrix))[-1])
        return Affine(matrix) if affine else Homography(matrix)

    def load(self, transform: Any) -> None:
        self.rows.value, self.order.value = _written(transform.matrix), "yx"

    def _open(self) -> None:
        kinds = "Text files (*.txt *.csv *.tsv *.mat);;All files (*)"
        if path := QFileDialog.getOpenFileName(self.native, "Load a matrix", "", kinds)[0]:
            try:
                self.rows.value = _written(read_matrix(Path(path)))
            except ValueError as error:
                self.failed.emit(error)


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
    box = FloatSpinBox(value=value, min=-360, max=360, step=1, label="Angle", tooltip=tooltip)
    box.native.setDecimals(3)
    box.native.setSuffix("°")
    return box


def _written(matrix: Any) -> str:
    rows = np.asarray(matrix, float).tolist()
    return "\n".join("  ".join(str(value).removesuffix(".0") for value in row) for row in rows)
