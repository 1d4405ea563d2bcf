"""The fields that choose the difference maps."""

from typing import Any

from magicgui.widgets import CheckBox

from ..controls._follow import LayerChoice
from ..controls._panel import Column, Form, Panel, Section
from ..layers._run import Maps


class MapsForm(Column):
    """The check boxes of the difference maps."""

    def __init__(self, panel: Panel) -> None:
        self.removed = CheckBox(
            value=Maps.removed_noise,
            text="Removed noise",
            tooltip="Plain interpolation minus the result. It should show no structure.",
        )
        self.joint = CheckBox(
            value=Maps.joint_minus_sequential,
            text="Joint minus sequential",
            tooltip="How the two methods differ. It takes up to two more runs.",
        )
        self.error = CheckBox(
            text="Error against a reference", tooltip="The result minus a clean image."
        )
        self.reference = LayerChoice(
            panel,
            nothing="choose a layer",
            label="Reference",
            tooltip="A clean version of the image, or a layer on the result's grid.",
        )
        self.error.changed.connect(self._show_reference)
        fields = Form(self.removed, self.joint, self.error, self.reference)
        self.section = Section("Difference maps", fields)
        super().__init__(self.section)
        self._show_reference()

    @property
    def reference_layer(self) -> Any:
        """The layer to measure the error against, if that map is wanted."""
        if self.error.value and self.reference.layer is None:
            raise ValueError("Choose a “Reference” under Difference maps, or untick the error map.")
        return self.reference.layer if self.error.value else None

    def _show_reference(self) -> None:
        self.reference.visible = self.error.value
