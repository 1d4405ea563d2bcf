"""What a panel does to the window that it is docked in, and to the other panels."""

import gc
import threading
import weakref
from dataclasses import dataclass, fields

import pytest
from magicgui.widgets import RadioButtons
from qtpy.QtCore import QEvent, QObject, QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow, QMessageBox

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings
from napari_mixgraph.plugin.compare._widget import CompareWidget
from napari_mixgraph.plugin.controls import _advanced_form
from napari_mixgraph.plugin.controls._memory import restore
from napari_mixgraph.plugin.controls._panel import Panel
from napari_mixgraph.plugin.denoise._widget import DenoiseWidget
from napari_mixgraph.plugin.inspector._widget import InspectorWidget


def listeners(viewer):
    parts = viewer, viewer.layers, viewer.layers.selection, viewer.dims, viewer.scene.camera
    groups = [part.events for part in (*parts, viewer.canvas)]
    emitters = [emitter for group in groups for emitter in (group, *group.emitters.values())]
    counts = [len(emitter.callbacks) for emitter in emitters]
    return counts, set(viewer.keymap), list(viewer.mouse_drag_callbacks)


@pytest.mark.parametrize("kind", [DenoiseWidget, CompareWidget, InspectorWidget])
def test_a_closed_panel_leaves_nothing_connected(viewer, qtbot, noisy, kind):
    viewer.add_image(noisy)
    before = listeners(viewer)
    panel = kind(viewer)
    qtbot.addWidget(panel.native)
    if kind is DenoiseWidget:
        panel.preview.box.value = True
    assert listeners(viewer) != before
    panel.close()
    assert listeners(viewer) == before


def test_closed_docks_free_their_panels(make_napari_viewer, qtbot):
    """PySide keeps more alive than PyQt does, so this tells most when it runs on that."""
    viewer = make_napari_viewer()
    panels = [kind(viewer) for kind in (DenoiseWidget, CompareWidget, InspectorWidget)]
    docks = [viewer.window.add_dock_widget(one, name=type(one).__name__) for one in panels]
    qtbot.waitUntil(lambda: bool(docks[0].parent().tabifiedDockWidgets(docks[0])))
    references = list(map(weakref.ref, panels))
    while docks:
        docks.pop().destroyOnClose()
    del panels
    qtbot.wait(50)
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


def test_the_space_bar_after_run_presses_no_button(make_napari_viewer, qtbot, wait, noisy):
    viewer = make_napari_viewer(show=True)
    viewer.add_image(noisy)
    panel = DenoiseWidget(viewer)
    dock = viewer.window.add_dock_widget(panel)
    wait(panel.native.isVisible)
    panel.denoiser.kind.value = "Gaussian"
    panel.run_button.native.setFocus()
    qtbot.mouseClick(panel.run_button.native, Qt.MouseButton.LeftButton)
    wait(lambda: not panel.job.running)
    focused = dock.window().focusWidget()
    assert focused is panel.native
    qtbot.keyClick(focused, Qt.Key.Key_Space)
    assert dock.isVisible()


def test_a_panel_behind_another_tab_takes_its_layers_away(make_napari_viewer, wait, noisy):
    viewer = make_napari_viewer(show=True)
    source, panel = viewer.add_image(noisy), DenoiseWidget(viewer)
    viewer.window.add_dock_widget(panel, name="main")
    panel.denoiser.kind.value = "Gaussian"
    panel.preview.box.value = True
    wait(lambda: len(viewer.layers) == 2)
    other, hidings = Panel(viewer), []
    other.hidden.connect(lambda: hidings.append(None))
    viewer.window.add_dock_widget(other, name="other")
    wait(lambda: panel.native.visibleRegion().isEmpty())
    assert not hidings
    assert (list(viewer.layers), panel.preview.box.value) == ([source], False)


def test_no_field_flashes_up_as_a_window(make_napari_viewer, qtbot, noisy):
    class Windows(QObject):
        def eventFilter(self, watched, event):
            if event.type() == QEvent.Type.Show and watched.isWidgetType() and watched.isWindow():
                flashed.append(watched)
            return False

    viewer, flashed, spy = make_napari_viewer(show=True), [], Windows()
    QApplication.instance().installEventFilter(spy)
    try:
        other = Panel(viewer)
        other.body.append(RadioButtons(choices=["one", "two"]))
        for panel in (other, DenoiseWidget(viewer)):
            viewer.window.add_dock_widget(panel, name=type(panel).__name__)
            qtbot.wait(10)
        for _ in range(2):
            viewer.add_image(noisy)
        qtbot.wait(10)
    finally:
        QApplication.instance().removeEventFilter(spy)
    assert flashed == []


def test_the_forms_ask_for_every_setting(viewer, widget):
    asked = {"transform", "denoiser", "alpha"}
    for form in (widget.scope, widget.noise, widget.advanced):
        asked |= form.keywords.keys()
    assert {field.name for field in fields(Settings)} <= asked


def test_a_new_setting_gets_its_field_and_default(qtbot, monkeypatch):
    @dataclass(frozen=True)
    class Longer(Settings):
        extra_rounds: int = 7

    monkeypatch.setattr(_advanced_form, "Settings", Longer)
    form = _advanced_form.AdvancedForm()
    qtbot.addWidget(form.native)
    assert (form.inputs["extra_rounds"].label, form.keywords["extra_rounds"]) == ("Extra rounds", 7)


def test_another_panel_takes_the_settings_and_sends_a_choice_back(viewer, qtbot, noisy):
    viewer.add_image(noisy)
    other, main = DenoiseWidget(viewer), DenoiseWidget(viewer)
    for panel in (other, main):
        qtbot.addWidget(panel.native)
    recipe = mg.Recipe(
        mg.Zoom(3), mg.Gaussian(2), noise=mg.NoiseModel(2, 0.5), spatial_ndim=2, hot_pixels=False
    )
    main.load(recipe)
    restore(other.forms, other.main_state())
    assert vars(other.request().settings) == vars(recipe)
    other.transform.value = mg.Rotate(5)
    choice = {"denoiser": mg.Bilateral(), "strength": 1.5, "method": "published"}
    other.send_settings(**choice)
    assert main.transform.value == mg.Rotate(5)
    assert choice.items() <= vars(main.request().settings).items()
    main.close()
    with pytest.raises(ValueError, match="Open Plugins"):
        other.send_settings(**choice)


def test_the_wheel_is_left_to_the_scroll_bar(viewer, widget, noisy):
    viewer.add_image(noisy)
    widget.native.show()
    before, at = widget.request().settings, QPointF(5, 5)
    for field in (widget.transform.kind, widget.noise.strength, widget.method.choice):
        field.native.setFocus()
        still = (
            Qt.MouseButton.NoButton,
            Qt.KeyboardModifier.NoModifier,
            Qt.ScrollPhase.NoScrollPhase,
        )
        turn = QWheelEvent(at, at, QPoint(), QPoint(0, -120), *still, False)
        QApplication.sendEvent(field.native, turn)
        assert not turn.isAccepted()
    assert widget.request().settings == before


@pytest.mark.parametrize("answer", ["Cancel", "Discard"])
def test_closing_the_window_during_a_save_asks_first(viewer, widget, noisy, monkeypatch, answer):
    viewer.add_image(noisy)
    window, dock, asked, written = QMainWindow(), QDockWidget(), [], threading.Event()
    dock.setWidget(widget.native)
    window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
    button = getattr(QMessageBox.StandardButton, answer)
    monkeypatch.setattr(QMessageBox, "warning", lambda *given: asked.append(given[2]) or button)
    widget.job.start(lambda _: written.wait(), print, writes="cells.ome.tif")
    try:
        assert window.close() == (answer == "Discard")
        assert "cells.ome.tif" in asked[0]
        widget.job.cancel()
        assert window.close()
        assert len(asked) == 1
    finally:
        written.set()
        widget.native.setParent(None)
