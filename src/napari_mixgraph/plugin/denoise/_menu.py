"""The main widget's menu: folders, recipes, Python and Reset."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QApplication, QFileDialog, QMenu

from ...pipeline import Recipe
from ..controls._save_dialog import export

if TYPE_CHECKING:
    from ._widget import DenoiseWidget

_RECIPE_FILES = "Recipes (*.json);;All files (*)"


class MoreMenu(PushButton):
    """A button that opens the list of commands. Their errors go to the widget's status line."""

    def __init__(self, widget: "DenoiseWidget") -> None:
        super().__init__(text="More", tooltip="Folders, recipes, Python and Reset.")
        self._owner = widget
        self._commands: dict[Any, Callable[[], None]] = {}
        self.native.setMenu(QMenu(self.native))
        self.native.menu().setToolTipsVisible(True)
        # PySide would hold a function for each action for good, and the widget with it.
        self.native.menu().triggered.connect(self._on_triggered)
        add, choose_folder = self._add, widget.folder.choose_input
        self.folder = add(
            "Process folder…", "Run these settings on every image in it.", choose_folder
        )
        self.save = add("Save recipe…", "Save these settings.", self._save)
        self.load = add("Load recipe…", "Load saved settings.", self._load)
        self.copy = add("Copy as Python", "A script that repeats this run.", self._copy)
        self.reset = add("Reset", "Put every field back to its default.", widget.reset)

    def enable(self, *, has_image: bool, can_run: bool) -> None:
        """Enable the commands that can be carried out."""
        self.folder.setEnabled(can_run)
        for action in (self.save, self.load, self.copy):
            action.setEnabled(has_image)

    def _add(self, text: str, tooltip: str, command: Callable[[], None]) -> Any:
        action = self.native.menu().addAction(text)
        action.setToolTip(tooltip)
        self._commands[action] = command
        return action

    def _on_triggered(self, action: Any) -> None:
        with self._owner.job.reporting():
            self._commands[action]()

    def _save(self) -> None:
        export(self._owner.recipe().save, "recipe.json", [".json"], self._owner.job.status)

    def _load(self) -> None:
        if path := QFileDialog.getOpenFileName(self.native, "Load a recipe", "", _RECIPE_FILES)[0]:
            self._owner.load(Recipe.load(path))
            self._owner.job.say(f"Loaded {Path(path).name}.")

    def _copy(self) -> None:
        QApplication.clipboard().setText(self._owner.script())  # type: ignore[union-attr]
        self._owner.job.say("Copied. Paste it into napari's console, or into a script.")
