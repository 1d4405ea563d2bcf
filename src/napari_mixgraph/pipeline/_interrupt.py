"""Stop the tiles of a lazy result half way. dask itself can only wait for a task to end."""

from contextvars import ContextVar

from ..runtime import Progress, silent

tile_check: ContextVar[Progress] = ContextVar("tile_check", default=silent)
"""Hears the progress of each lazy tile on this thread. An exception in it stops the tile."""
