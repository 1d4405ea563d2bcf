"""The forms that the main widget and Compare both have, and passing settings between the two."""

from typing import Any
from weakref import WeakValueDictionary

from napari.components import ViewerModel

from ...denoisers import Denoiser
from ._advanced_form import AdvancedForm
from ._choosers import DenoiserChooser, MethodForm
from ._follow import SelectedLayers
from ._memory import State, remembered, restore, state_of
from ._noise_form import NoiseForm
from ._panel import Panel
from ._scope import ScopeForm
from ._transform_chooser import TransformChooser
from ._transform_pages import Page
from ._window import bring_forward

_FORMS = ("scope", "transform", "denoiser", "method", "noise", "advanced")
_MAIN_WIDGET = "napari-mixgraph", "Denoise and resample"
_main_widgets: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""The open main widget of each viewer, under the viewer's id."""


class SettingsPanel(Panel):
    """A panel with the forms that describe a run on the selected layers.

    A subclass lays the forms out, and connects `_adapt` to their changes.
    """

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.selected = SelectedLayers(self)
        self.transform = TransformChooser(self, self._more_pages)
        self.scope = ScopeForm(self.transform)
        self.denoiser, self.method = DenoiserChooser(), MethodForm()
        self.noise, self.advanced = NoiseForm(self), AdvancedForm()
        self._adapting = False

    @property
    def forms(self) -> dict[str, Any]:
        """The forms that every such panel has, under the names that their state is stored by."""
        return {name: getattr(self, name) for name in _FORMS}

    def main_state(self) -> State:
        """Return what the fields of the main widget hold, or held when it was last open."""
        main = _main_widgets.get(id(self.viewer))
        return remembered() if main is None else state_of(main.forms)

    def send_settings(self, *, denoiser: Denoiser, strength: float, method: str) -> None:
        """Show the main widget with these fields, but this denoiser, strength and method."""
        if id(self.viewer) not in _main_widgets and hasattr(self.viewer, "window"):
            self.viewer.window.add_plugin_dock_widget(*_MAIN_WIDGET)
        if (main := _main_widgets.get(id(self.viewer))) is None:
            raise ValueError("Open Plugins > MixGraph > Denoise and resample first.")
        restore(main.forms, state_of(self.forms))
        main.denoiser.value = denoiser
        main.noise.set_strength(strength)
        main.method.choice.value = str(method)
        main.unfold_changed_sections()
        bring_forward(main.native)

    def _become_main(self) -> None:
        """Be the main widget of the viewer, until the panel is closed."""
        _main_widgets[id(self.viewer)] = self
        self.closed.connect(self._resign)

    def _resign(self) -> None:
        if _main_widgets.get(id(self.viewer)) is self:
            del _main_widgets[id(self.viewer)]

    def _more_pages(self) -> list[Page]:
        """Return new pages for the transforms that only this panel can run."""
        return []

    def _adapt(self) -> None:
        """Call `_on_change`, but not again for the fields that it changes itself."""
        if not self._adapting:
            self._adapting = True
            try:
                self._on_change()
            finally:
                self._adapting = False

    def _on_change(self) -> None:
        """Show the fields that apply to the selected layers and to the other fields."""
        raise NotImplementedError
