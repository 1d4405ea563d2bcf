"""Work off the interface's thread, so that the window stays alive. Internal, and it needs Qt."""

from ._chunks import with_viewed_chunks
from ._dialog import with_dialog
from ._napari import make_canvas_current
from ._slicing import share_drawn, slice_in_background
from ._task import Task, Work

__all__ = [
    "Task",
    "Work",
    "make_canvas_current",
    "share_drawn",
    "slice_in_background",
    "with_dialog",
    "with_viewed_chunks",
]
