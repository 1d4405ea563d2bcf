"""What the readers of the makers' formats share."""

import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._image import TIME_TOLERANCE, ChannelDisplay, Image
from .._units import Stated


def with_metadata(
    image: Image, stated: Stated, channels: Sequence[ChannelDisplay], times: Sequence[float] = ()
) -> Image:
    """Return an image with its calibration and channels, and only the axes that it really has.

    `image` has the axes that the file stores, among T, C, Z, Y, X and S. `times` are those of its
    frames, in seconds.
    """
    # A plane of single lines could not be denoised or viewed, so a line scan's rows are Z or T.
    rows = next((axis for axis in "YZT" if image.size(axis) > 1), "Y")
    single = [axis for axis in image.axes if image.size(axis) == 1 and axis not in (rows, "X")]
    image = image.at(dict.fromkeys(single, 0))
    if rows != "Y":
        size, unit, origin = stated.get("Z", (0, None, 0.0)) if rows == "Z" else (0, None, 0.0)
        stated = {**stated, "Y": (abs(size or 0), unit, origin)}
        image = replace(image, axes=image.axes.replace(rows, "Y")).noting(
            f"It is an X{rows} scan: its rows are saved as Y, but run along {rows}."
        )
    image = image.ordered("TCZYXS").calibrated(stated).with_channels(channels)
    if "T" in image.steps and len(times) > 1:
        # A microscope that cannot keep up with the interval that was asked for still records it.
        nominal = image.steps["T"].converted("second").size
        actual = np.median(np.diff(times))
        if abs(actual - nominal) > TIME_TOLERANCE * nominal and np.ptp(times) > 0:
            image = replace(image, steps={a: step for a, step in image.steps.items() if a != "T"})
    return image.with_frame_times(times)


class SharedFile:
    """A library's open file, for one thread at a time. On a cluster, each worker opens its own."""

    def __init__(self, opener: Callable[[], Any]) -> None:
        self._opener, self._lock = opener, threading.Lock()
        self._file: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFile, (self._opener,)

    @contextmanager
    def borrowed(self) -> Iterator[Any]:
        """Yield the open file. It is closed when no image refers to it any more."""
        with self._lock:
            if self._file is None:
                self._file = self._opener()
                weakref.finalize(self, self._file.close)
            yield self._file


def blank_planes_note(count: int) -> tuple[str, ...]:
    """Return a note on the planes that an acquisition did not record, if there are any."""
    return (f"{count:,} of its planes were not recorded, and are read as blank.",) * (count > 0)
