"""The fields that choose the difference maps."""

from typing import Any

from magicgui.widgets import CheckBox

from ..controls._follow import LayerChoice
from ..controls._layout import Form, Section
from ..controls._panel import Panel
from ..layers._results import Maps

_REMOVED_HELP = (
    "Plain interpolation minus the result, in units of the expected noise. "
    "After a good run it is evenly grainy."
)


class MapsForm(Section):
    """The check boxes of the difference maps."""

    def __init__(self, panel: Panel) -> None:
        self.removed = CheckBox(
            value=Maps.removed_noise,
            text="Removed noise",
            tooltip=_REMOVED_HELP,
        )
        # Off at first: with a map for each channel, the layer list would be three times as long.
        self.removed_each = CheckBox(text="Removed noise of each image", tooltip=_REMOVED_HELP)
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
            required="Choose a “Reference” under Difference maps, or untick the error map.",
            label="Reference",
            tooltip="A clean version of the image, or a layer on the result's grid.",
        )
        fields = Form(self.removed, self.removed_each, self.joint, self.error, self.reference)
        super().__init__("Difference maps", fields)
        self.adapt(several=False)

    def adapt(self, *, several: bool) -> None:
        """Show the boxes for a run on one image, or on several."""
        self._several = self.removed_each.visible = several
        self.removed.visible = not several

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare_run` takes from this form."""
        removed = self.removed_each if self._several else self.removed
        return {
            "maps": Maps(removed.value, self.joint.value),
            "reference": self.reference.layer if self.error.value else None,
        }

    def _update_fields(self) -> None:
        self.reference.visible = self.error.value
