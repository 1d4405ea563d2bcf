"""The fields of the transforms that are read from another layer."""

from typing import Any

from napari.layers import Image, Labels, Points, Shapes

from ..layers._snapshot import Snapshot
from ..layers._transforms import FourCorners, LayerTransform, OntoLayer
from ._follow import LayerChoice
from ._panel import Panel
from ._transform_pages import Page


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
            takes_the_only=True,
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
