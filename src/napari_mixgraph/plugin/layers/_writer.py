"""Save layers with their true pixel sizes, axes, channels and recipe. File > Save comes here."""

import gc
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Labels, Layer

from ...io import images
from ...runtime import Progress, silent
from ._arrays import as_dask, sliceable
from ._file import RECORD_IN_FILE
from ._lineage import METADATA, lineage_of, update_report
from ._snapshot import Snapshot
from ._world import NEGLIGIBLE, is_identity, unwrapped

_SESSION_KEYS = ("source_id", "missing_id")
"""Parts of a layer's record that mean nothing once the viewer has closed."""


class NotSaved(OSError):
    """Layers cannot be saved as asked. napari would hide the message of a ValueError."""


def write_layers(path: str, layer_data: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write layers as napari's writer plugins do. Its dialog has asked about overwriting."""
    try:
        work = saving(path, [_layer_of(*entry) for entry in layer_data], overwrite=True)
        if "qtpy.QtWidgets" in sys.modules:
            from ..background import with_dialog

            notes = with_dialog(work, f"Saving {Path(path).name}…")
        else:
            notes = work(silent)
    except ValueError as error:
        raise NotSaved(str(error)) from error
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return [path]


def saving(
    path: str | os.PathLike[str], layers: Sequence[Layer], overwrite: bool = False
) -> Callable[[Progress], tuple[str, ...]]:
    """Read the layers, and return the work that writes them, which any thread may do.

    The work takes a progress callback, and returns sentences on what could not be kept. Several
    layers become the channels of one image, and one in colour gives three. The path's ending
    decides the format.
    """
    path, layers = Path(path), [unwrapped(layer) for layer in layers]
    if not layers or not all(isinstance(layer, Image | Labels) for layer in layers):
        raise ValueError("Only Image and Labels layers can be saved as images. Select those.")
    if len({isinstance(layer, Labels) for layer in layers}) > 1:
        raise ValueError(
            "Labels cannot be a channel of an image. Save them to a file of their own."
        )
    sources = [_for_file(Snapshot.of(layer)) for layer in layers]  # type: ignore[arg-type]
    for source in sources:
        _check_not_read_from(path, source)
    first = sources[0]
    in_colour = first.rgb and len(sources) == 1
    axes = first.calibration.axes + "S" * in_colour
    records = [layer.metadata.get(METADATA, layer.metadata.get(RECORD_IN_FILE)) for layer in layers]
    image = images.Image(
        None,
        axes if len(sources) == 1 else _stacked_axes(sources),
        _steps(first),
        () if in_colour else tuple(channel for source in sources for channel in _channels(source)),
        alpha=in_colour and first.data.shape[-1] == 4,
        labels=isinstance(layers[0], Labels),
        record=_record(records),
    )
    return partial(_write, path, image, sources, records, overwrite)


def _write(
    path: Path,
    image: images.Image,
    sources: list[Snapshot],
    records: list[Any],
    overwrite: bool,
    progress: Progress,
) -> tuple[str, ...]:
    arrays = [sliceable(source.data) for source in sources]
    if "qtpy.QtCore" in sys.modules:
        from ..background import with_viewed_chunks

        arrays = [with_viewed_chunks(a) if isinstance(a, da.Array) else a for a in arrays]
    data = arrays[0]
    if len(arrays) > 1:
        lazy = [as_dask(array) for array in arrays]
        axis = sources[0].calibration.channel_axis
        if axis is None:
            pairs = zip(lazy, sources, strict=True)
            lazy = [da.moveaxis(array, -1, 0) if each.rgb else array[None] for array, each in pairs]
        data = da.concatenate(lazy, axis or 0)

    def final_record() -> dict[str, Any]:
        for record, source in zip(records, sources, strict=True):
            update_report(record, source.data)
        return _record(records) or {}

    notes = images.write_image(
        path,
        replace(image, data=data),
        overwrite=overwrite,
        progress=progress,
        final_record=final_record if image.record else None,
    )
    return (*notes, *_not_kept(sources[0]))


def _layer_of(data: Any, state: dict[str, Any], kind: str) -> Layer:
    """Return the layer whose data and state napari has passed to the writer.

    A copy will do for a result. For any other layer, only the original knows the file that it came
    from, and so its calibration.
    """
    copy = Layer.create(data, {**state, "visible": False}, kind)
    if lineage_of(copy) is not None:
        return copy
    # The layer may be in any viewer, or in none, and napari keeps no list of those.
    living = (
        thing for thing in gc.get_objects() if type(thing) is type(copy) and thing is not copy
    )
    return next(
        (one for one in living if getattr(one, "metadata", None) is state["metadata"]), copy
    )


def _for_file(source: Snapshot) -> Snapshot:
    """Name the unnamed axes in OME's order, and give labels a type that a TIFF can hold."""
    letters = source.calibration.axes
    unnamed = [axis for axis, letter in enumerate(letters) if letter == images.UNNAMED]
    free = [letter for letter in "ZTC" if letter not in letters][: len(unnamed)]
    names = dict(zip(reversed(unnamed), sorted(free, key="ZCT".index), strict=False))
    data, narrow = source.data, np.iinfo(np.int32)
    wide = isinstance(data, np.ndarray) and data.dtype.kind in "iu" and data.itemsize > 4
    if wide and data.size and narrow.min <= data.min() and data.max() <= narrow.max:
        data = data.astype(np.int32)
    return replace(source, levels=(data,), calibration=source.calibration.naming(names))


def _check_not_read_from(path: Path, source: Snapshot) -> None:
    file = source.calibration.file
    lazy = not isinstance(source.data, np.ndarray)
    if lazy and file and path.exists() and os.path.exists(file) and path.samefile(file):
        raise ValueError(
            f"“{source.name}” is still being read from {path.name}. Choose another name."
        )


def _stacked_axes(sources: list[Snapshot]) -> str:
    """Return the axes of the image whose channels these layers are, or raise if they are not."""
    first = sources[0]
    axis, every = first.calibration.channel_axis, tuple(range(-len(first.shape), 0))
    kept = tuple(along for along in every if along != axis)
    for source in sources:
        if source.rgb and source.data.shape[-1] == 4:
            raise ValueError(
                f"“{source.name}” has an alpha channel, so it needs a file of its own."
            )
        alike = len(source.shape) == len(every) and source.calibration.channel_axis == axis
        if not alike or source.sizes(kept) != first.sizes(kept):
            raise ValueError(
                f"“{source.name}” has the shape {source.shape}, and “{first.name}” has "
                f"{first.shape}, so they cannot be channels of one file. Select only the layers "
                "that belong together."
            )
        if not is_identity(source.placement.indices_in(first.placement, kept), 1e-3):
            raise ValueError(
                f"“{source.name}” has another scale or position than “{first.name}”, so they "
                "cannot be channels of one file. Resample it onto that layer, or save it alone."
            )
    return first.calibration.axes if axis is not None else "C" + first.calibration.axes


def _steps(source: Snapshot) -> dict[str, images.AxisStep]:
    """Return the step along each calibrated axis, by its letter."""
    calibration, true = source.calibration, source.true_placement
    matrix, steps = true.matrix, {}
    for axis in range(-len(source.shape), 0):
        letter, unit = calibration.axes[axis], calibration.units[axis]
        # Rounding gives the axes of an isotropic result the very same size.
        size = images.rounded(true.spacing((axis,))[0], 10)
        unset = size == 1 and unit == "pixel"
        if letter in "TZYX" and not unset and not calibration.lacks_step(axis):
            steps[letter] = images.make_step(letter, size, unit, float(matrix[axis - 1, -1]))
    # If one spatial size has no unit, it is relative to the others, so their 1 is written too.
    if any(letter in steps and steps[letter].unit is None for letter in images.SPACE):
        for letter in "YX":
            steps.setdefault(letter, images.make_step(letter, 1.0, None))
    return steps


def _channels(source: Snapshot) -> list[images.ChannelDisplay]:
    """Return a layer's channels. One that is a single channel gives its name and its colours."""
    if source.rgb:
        return [
            images.ChannelDisplay(f"{source.name}, {name}", images.COLOUR_NAMES[name])
            for name in ("red", "green", "blue")
        ]
    known, axis = source.calibration.channels, source.calibration.channel_axis
    if axis is not None and source.shape[axis] > 1:
        count = source.shape[axis]
        return list(known) if len(known) == count else [images.ChannelDisplay("", "")] * count
    name = _channel_name(source)
    if "contrast_limits" not in source.display:
        return [images.ChannelDisplay(name, "")]
    colormap = source.display["colormap"]
    colour = "".join(f"{round(255 * float(part)):02X}" for part in colormap.colors[-1][:3])
    if colormap.name == "gray" and len(known) == 1:
        colour = known[0].colour or colour
    low, high = source.display["contrast_limits"]
    return [images.ChannelDisplay(name, colour, (float(low), float(high)))]


def _channel_name(source: Snapshot) -> str:
    """Return the file's name for a layer's one channel, unless the user has renamed the layer."""
    known, file = source.calibration.channels, source.calibration.file
    own = known[0].name if len(known) == 1 else ""
    # Readers name a layer after its file, as "image: channel", or by its number.
    if own and (
        Path(file or "").name.partition(".")[0] in source.name or f": {own}" in source.name
    ):
        return own
    return "" if file and re.search(r"(^|: )channel[_ ]\d+\b", source.name) else source.name


def _record(records: list[Any]) -> dict[str, Any] | None:
    """Return the first result's record, with those of all the channels if there are several."""
    kept = [
        {key: value for key, value in record.items() if key not in _SESSION_KEYS}
        if isinstance(record, dict)
        else None
        for record in records
    ]
    first = next(filter(None, kept), None)
    return first if first is None or len(kept) == 1 else {**first, "channels": kept}


def _not_kept(source: Snapshot) -> list[str]:
    """Return a note if the layer is shown in a way that pixel sizes and a position cannot say."""
    linear = source.placement.matrix[:-1, :-1]
    only_scaled = np.diag(np.abs(np.diag(linear)))
    if np.allclose(linear, only_scaled, atol=NEGLIGIBLE * np.abs(linear).max()):
        return []
    return [
        f"“{source.name}” is shown turned, flipped or sheared, which the file cannot say. To keep "
        "that, resample it onto another layer first."
    ]
