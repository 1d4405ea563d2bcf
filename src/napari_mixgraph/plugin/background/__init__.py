"""Keep the window alive while lazy layers are viewed or saved. Internal, and it needs Qt."""

from ._chunks import with_viewed_chunks
from ._dialog import with_dialog
from ._slicing import slice_in_background

__all__ = ["slice_in_background", "with_dialog", "with_viewed_chunks"]
