"""The fields of a matrix that is typed, or read from a file."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit, TextEdit
from napari.layers import Image, Labels
from qtpy.QtWidgets import QFileDialog, QTextEdit

from ...geometry import Affine, Homography, Registration, Transform
from ...io import MATRIX_SUFFIXES, matrix_file_of, open_matrix_file
from ...motion import Drift
from ...pipeline import Recipe
from ..layers._snapshot import Snapshot
from ..layers._transforms import LayerTransform, OntoLayer
from ._follow import LayerChoice
from ._forms import Choice, HeldRecipe, number_in
from ._panel import Panel
from ._transform_pages import Page

_FILES = f"Matrices ({' '.join(f'*{suffix}' for suffix in MATRIX_SUFFIXES)});;All files (*)"


class MatrixPage(Page):
    """One matrix in a text box, or a file's matrix for each frame in `frames`."""

    def __init__(self, panel: Panel) -> None:
        self.frames = HeldRecipe(self)
        self._source_sizes: dict[int, tuple[float, ...]] = {}
        self._itk_file: Any = None
        """A loaded file whose matrix is in physical units, and so needs pixel sizes."""
        super().__init__(
            "Matrix or homography",
            Affine,
            rows=TextEdit(
                value=_written(np.eye(3)),
                nullable=True,  # Without this, magicgui's TextEdit never emits `changed`.
                label="Matrix (px)",
                tooltip="From input to output pixels, a row a line: 3 × 3, or 4 × 4 for a volume.",
            ),
            order=Choice(
                [("y, x (napari, NumPy)", "yx"), ("x, y (OpenCV, ImageJ)", "xy")],
                label="Axis order",
                tooltip="The order of the coordinates that the matrix acts on.",
            ),
            registers=Choice(
                [("a registration", True), ("a change of pixel size", False)],
                label="It is",
                tooltip="A registration corrects the picture, so the result has the pixel size and "
                "the position of the reference.\nOtherwise a matrix that enlarges gives smaller "
                "pixels.",
            ),
            reference=LayerChoice(
                panel,
                (Image, Labels),
                nothing="this layer's own grid",
                label="Onto",
                tooltip="The layer whose pixels the matrix leads to. The result overlays it.",
            ),
            _itk_sizes=LineEdit(
                label="ITK's pixel sizes",
                tooltip="The pixel sizes as the registration saw them: y and x, or z, y and x. "
                "Type 1 if it worked in pixels.",
            ),
            open_button=panel.button(
                "Load matrix…", "Read text, NumPy, ITK or pystackreg files.", self._open
            ),
        )
        self.rows.native.setAcceptRichText(False)
        self.rows.native.setTabChangesFocus(True)
        self.rows.native.setLineWrapMode(QTextEdit.LineWrapMode.NoWrap)
        self.rows.native.setFixedHeight(5 * self.rows.native.fontMetrics().lineSpacing())
        # This comes first, or a loaded file's matrix would be put back over what is typed.
        self.rows.changed.connect(self._on_typed, priority=1)

    def adapt(self, source: Snapshot, ndim: int) -> None:
        counts = (2, 3) if source.may_be_volume else (2,)
        self._source_sizes = {n: source.spacing(source.spatial_axes(n)) for n in counts}

    def required_ndim(self, source: Snapshot) -> int | None:
        try:
            return self._as_given().ndim
        except ValueError:  # Run reports an invalid field.
            return None

    def read(self) -> Transform | LayerTransform:
        given = self._as_given()
        if self.frames.value is not None or not self.registers.value:
            return given
        reference = self.reference.layer
        return (
            Registration(given.matrix) if reference is None else OntoLayer(reference, given.matrix)
        )

    def _as_given(self) -> Any:
        if self.frames.value is not None:
            drift: Any = self.frames.value.transform
            return Drift.from_xy(drift.matrices) if self.order.value == "xy" else drift
        if self._itk_file is not None:
            return self._itk_transform()
        try:
            file = matrix_file_of(self.rows.value)
        except ValueError as error:
            raise ValueError(f"Correct the “Matrix”, or load one: {error}") from None
        if file.physical:
            raise ValueError("This is ITK's format, which needs pixel sizes. Use “Load matrix…”.")
        return file.transform(self.order.value)

    def takes(self, transform: Any) -> bool:
        kinds = Affine, Homography, Registration, OntoLayer
        return type(transform) in kinds and transform.matrix is not None

    def load(self, transform: Any) -> None:
        self._forget_file()
        self.rows.value, self.order.value = _written(transform.matrix), "yx"
        self.registers.value = isinstance(transform, Registration | OntoLayer)
        self.reference.layer = getattr(transform, "reference", None)

    def _update_fields(self) -> None:
        drift: Any = self.frames.value and self.frames.value.transform
        self.rows.native.setPlaceholderText(
            f"A matrix for each of {len(drift.matrices)} frames. Type to replace them."
            if drift
            else ""
        )
        self.registers.visible = not drift
        self.reference.visible = not drift and self.registers.value
        self._itk_sizes.visible = self._itk_file is not None
        if self._itk_file is not None:  # Show the matrix in pixels that the file stands for.
            in_pixels = self.read_if_valid()
            with self.rows.changed.blocked():
                self.rows.value = _written(in_pixels.matrix) if in_pixels else ""

    def _open(self) -> None:
        if path := QFileDialog.getOpenFileName(self.native, "Load a matrix", "", _FILES)[0]:
            self._take(open_matrix_file(path), Path(path).name)

    def _take(self, file: Any, name: str) -> None:
        frames = (
            Recipe(Drift(file.values, failed=file.failed), time_axis=0) if file.is_drift else None
        )
        self.rows.value = "" if file.is_drift or file.physical else _written(file.values)
        self._forget_file()
        self.order.value = "yx" if file.physical else file.order or self.order.value
        self.order.visible = not file.states_order
        if file.physical:
            sizes = self._source_sizes.get(len(file.values) - 1, (1,))
            self._itk_sizes.value = "  ".join(f"{size:.10g}" for size in sizes)
            self._itk_file = file
        self.frames.value = frames  # This brings the other fields up to date too.
        check = [] if file.order else ["Check the axis order: it does not say."]
        self.hint.say(" ".join([f"From {name}.", *file.notes, *check]))

    def _itk_transform(self) -> Any:
        ndim = len(self._itk_file.values) - 1
        sizes = [number_in(word) for word in self._itk_sizes.value.replace(", ", " ").split()]
        if len(sizes) not in (1, ndim) or not all(size and size > 0 for size in sizes):
            raise ValueError(f"Type one or {ndim} sizes above 0 in “{self._itk_sizes.label}”.")
        spacing: Any = sizes * (ndim // len(sizes))
        of_reference, reference = spacing, self.reference.layer if self.registers.value else None
        # A registration that saw this layer's true pixel sizes saw those of the reference too.
        own = self._source_sizes.get(ndim)
        if reference is not None and reference.ndim >= ndim and own and np.allclose(own, spacing):
            of_reference = Snapshot.of(reference).spacing(tuple(range(-ndim, 0)))
        return self._itk_file.transform("xy", spacing, reference_spacing=of_reference)

    def _on_typed(self) -> None:
        """Say so if the numbers are not taken as they stand, as MATLAB's are not."""
        self._forget_file()
        with suppress(ValueError):  # Run reports an invalid field.
            self.hint.say(" ".join(matrix_file_of(self.rows.value).notes))

    def _forget_file(self) -> None:
        self._itk_file, self.order.visible, self.frames.value = None, True, None
        self.hint.say("")


def _written(matrix: Any) -> str:
    rows = np.asarray(matrix, float).tolist()
    return "\n".join("  ".join(str(value).removesuffix(".0") for value in row) for row in rows)
