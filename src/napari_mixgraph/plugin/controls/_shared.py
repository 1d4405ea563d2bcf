"""Pass settings between the main widget and another panel that has the same forms."""

from typing import Any
from weakref import WeakValueDictionary

from ...denoisers import Denoiser
from ._memory import State, remembered, restore, state_of
from ._panel import Panel
from ._window import bring_forward

_FORMS = ("scope", "transform", "denoiser", "method", "noise", "advanced")
_MAIN_WIDGET = "napari-mixgraph", "Denoise and resample"
_main_widgets: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""The open main widget of each viewer, under the viewer's id."""


def announce(panel: Panel) -> None:
    """Make `panel` the main widget of its viewer, until it is closed."""
    viewer, identity = id(panel.viewer), id(panel)
    _main_widgets[viewer] = panel

    def withdraw() -> None:
        if id(_main_widgets.get(viewer)) == identity:
            del _main_widgets[viewer]

    panel.closed.connect(withdraw)


def main_state(viewer: Any) -> State:
    """Return what the fields of a viewer's main widget hold, or held when it was last open."""
    main = _main_widgets.get(id(viewer))
    return remembered() if main is None else state_of(_forms(main))


def take_settings(panel: Panel) -> bool:
    """Copy the fields of the main widget, open or remembered. Return whether there were any."""
    state = main_state(panel.viewer)
    restore(_forms(panel), state)
    return bool(state)


def send_settings(panel: Panel, *, denoiser: Denoiser, strength: float, method: str) -> None:
    """Show the main widget with the settings of `panel`, but this denoiser, strength and method."""
    if id(panel.viewer) not in _main_widgets and hasattr(panel.viewer, "window"):
        panel.viewer.window.add_plugin_dock_widget(*_MAIN_WIDGET)
    if (main := _main_widgets.get(id(panel.viewer))) is None:
        raise ValueError("Open Plugins > MixGraph > Denoise and resample first.")
    restore(_forms(main), state_of(_forms(panel)))
    main.denoiser.value = denoiser
    main.noise.set_strength(strength)
    main.method.choice.value = str(method)
    main.unfold_changed_sections()
    bring_forward(main.native)


def _forms(panel: Panel) -> dict[str, Any]:
    return {name: getattr(panel, name) for name in _FORMS}
