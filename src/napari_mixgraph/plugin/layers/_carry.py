"""Carry Labels, Points and Shapes through the transform of an image."""

import math
import uuid
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Layer
from numpy.typing import NDArray

from ...geometry import Window, resolve, shape_of, split, transform_points, whole
from ...io.images import UNNAMED
from ...runtime import Progress
from ._arrays import layer_data, levels_of
from ._calibration import STAGE_POSITION, Calibration
from ._geometry import Seen
from ._lineage import METADATA
from ._request import Request
from ._selection import ANNOTATIONS
from ._snapshot import Snapshot
from ._world import LayerAxes, Matrix, Placement, matching_axes, projected, unwrapped

_ELLIPSE_VERTICES = 64
"""An ellipse under a perspective or a warp becomes a polygon with this many."""
_PIECE = 512
"""The side of a piece of a plane. Larger ones need more memory for their coordinates."""
_IN_MEMORY = 1 << 30
"""Bytes. Larger labels come out lazy, and can then no longer be painted on."""
_TIE = 1e-6
"""Added to positions, so that one midway between two pixels always takes the later one."""


@dataclass(frozen=True, eq=False)
class Annotation:
    """A copy of a Labels, Points or Shapes layer, and how it lies on an image.

    Attributes
    ----------
    data
        The levels of labels, or a copy of the points or shapes that later edits leave alone.
    axes
        Its axes that the transform acts on. A flat annotation on a volume has only y and x.
    to_image
        Gives, for a frame, the homogeneous matrix from its indices to the image's along `axes`.
    time_axis, to_frame
        Its axis along the image's time, if any, and the step and the start that turn an index
        along that into a frame.
    placement, calibration
        Those of the carried layer, which has the result's pixels along `axes`.
    """

    kind: str
    layer_id: str
    data: Any
    state: dict[str, Any]
    axes: LayerAxes
    to_image: Callable[[int], Matrix]
    time_axis: int | None
    to_frame: tuple[float, float]
    placement: Placement
    calibration: Calibration

    @classmethod
    def of(cls, layer: Any, request: Request) -> "Annotation":
        """Copy from `layer`, or raise if it cannot follow the image of `request`."""
        layer, source = unwrapped(layer), request.source
        if not isinstance(layer, ANNOTATIONS):
            what = f"“{layer.name}”" if isinstance(layer, Layer) else f"a {type(layer).__name__}"
            raise TypeError(f"carry takes Labels, Points and Shapes layers, which {what} is not.")
        kept = matching_axes(layer, source.shape, source.channel_axis)
        # For each axis of the image that the annotation has too, the annotation's own axis.
        own = {axis: at - len(kept) for at, axis in enumerate(kept) if len(kept) - at <= layer.ndim}
        axes = tuple(own[axis] for axis in request.axes if axis in own)
        seen = request.seen.get(str(layer.unique_id))
        placement = Placement.of(layer)
        image = (seen.result if seen else source).placement.part(kept)
        if placement.mixes(axes) or image.mixes(axes):
            raise ValueError(
                f"“{layer.name}” or “{source.name}” is tilted out of the axes that are resampled. "
                "Process the image as one volume (spatial_ndim=3)."
            )
        if len(axes) < len(request.axes) and not _keeps_planes(request):
            raise ValueError(
                f"“{layer.name}” has no z axis, and this transform moves each plane differently. "
                "Leave it out, or give it the image's axes."
            )
        time = None if source.time_axis is None else own.get(source.time_axis)
        to_image = partial(_to_image, placement.indices_in(image, axes), seen, request)
        to_image(0)  # What cannot be traced back is refused before any work is done.
        data, state, kind = layer.as_layer_data_tuple()
        placed = placement.with_axes_of(request.result.placement.part(kept), axes)
        return cls(
            kind,
            str(layer.unique_id),
            levels_of(data) if kind == "labels" else deepcopy(data),
            _display_state(state, layer),
            axes,
            to_image,
            time,
            (0, 0) if time is None else tuple(placement.indices_in(image, (time,))[0]),
            placed,
            _calibration(placed, own, request),
        )

    def frames(self, indices: Any, image: Snapshot) -> NDArray[np.intp]:
        """Return the nearest frame of `image` for each row of indices along all the layer's axes.

        An annotation with no time axis belongs to the first frame.
        """
        if self.time_axis is None or image.time_axis is None:
            return np.zeros(len(indices), np.intp)
        step, start = self.to_frame
        frames = np.rint(step * indices[:, self.time_axis] + start).astype(np.intp)
        return frames.clip(0, image.shape[image.time_axis] - 1)


def _to_image(relation: Matrix, seen: Seen | None, request: Request, frame: int) -> Matrix:
    """Follow `relation` onto the layer that was drawn on, and from a result back to the source."""
    if seen is None:
        return relation
    return seen.to_image(request.source, request.axes[1 - len(relation) :], frame) @ relation


def carried(
    annotation: Annotation, request: Request, shapes: list[tuple[int, ...]], progress: Progress
) -> tuple[Any, dict[str, Any]]:
    """Return the data and the keywords of the carried layer.

    Any drift in `request` must be measured. `shapes` are the spatial shapes of the result's levels.
    """
    state = {**annotation.state, **vars(annotation.placement)}
    if annotation.kind == "labels":
        levels = _labels(annotation, request, shapes, progress)
        return layer_data(levels), {**state, "multiscale": len(levels) > 1}
    # Sizes are in pixels, and are to look the same on pixels of another size.
    growth = abs(float(annotation.state["scale"][-1] / annotation.placement.scale[-1]))
    if annotation.kind == "points":
        state["size"] = state["size"] * growth
        if not state["border_width_is_relative"]:
            state["border_width"] = state["border_width"] * growth
        return _moved(annotation.data, annotation, request), state
    outlines, kinds = list(annotation.data), list(state["shape_type"])
    if not _grid(request).is_affine or annotation.to_image(0)[-1, :-1].any():
        for at, kind in enumerate(kinds):
            outlines[at] = _ellipse(outlines[at]) if kind == "ellipse" else outlines[at]
            kinds[at] = "polygon" if kind in ("ellipse", "rectangle") else kind
    if outlines:
        ends = np.cumsum([len(outline) for outline in outlines])[:-1]
        outlines = np.split(_moved(np.concatenate(outlines), annotation, request), ends)
        state.update(shape_type=kinds, edge_width=[w * growth for w in state["edge_width"]])
    return outlines, state


def _moved(points: NDArray[Any], annotation: Annotation, request: Request) -> NDArray[np.float64]:
    """Return points (N, all the annotation's axes) in the pixels of the result."""
    moved, axes = np.array(points, float), list(annotation.axes)
    shape = request.source.sizes(request.axes)
    # A column for the frame, and then one for each of the image's spatial axes.
    rows = np.zeros((len(moved), 1 + len(shape)))
    rows[:, 0] = annotation.frames(moved, request.source)
    for frame in np.unique(rows[:, 0]):
        own = rows[:, 0] == frame
        rows[own, -len(axes) :] = projected(annotation.to_image(int(frame)), moved[own][:, axes])
    found = transform_points(rows, request.settings.transform, shape, spatial_ndim=len(shape))
    if lost := np.isnan(found).any(axis=1).sum():
        raise ValueError(
            f"{lost} of the points in “{annotation.state['name']}” have no place in the result: "
            "the transform does not reach them. Delete them, or leave that layer out."
        )
    moved[:, axes] = found[:, -len(axes) :]
    return moved


def _grid(request: Request) -> Any:
    return resolve(request.settings.transform, request.source.sizes(request.axes))


def _keeps_planes(request: Request) -> bool:
    """Return whether a volume's transform does the same to y and x in every plane."""
    matrix = _grid(request).matrix
    return matrix is not None and not matrix[1:, 0].any()


def _display_state(state: dict[str, Any], layer: Any) -> dict[str, Any]:
    """Return the keywords that make a layer look like `layer`, with its features."""
    # `features` holds the properties too, and the planes belong to the old pixels.
    dropped = {"properties", "property_choices", "plane", "experimental_clipping_planes"}
    own = {name: value for name, value in state.items() if name not in dropped}
    own |= {name: value.copy() for name, value in own.items() if isinstance(value, np.ndarray)}
    stale = METADATA, STAGE_POSITION
    metadata = {key: value for key, value in layer.metadata.items() if key not in stale}
    return {**own, "features": layer.features.copy(), "metadata": metadata, "visible": True}


def _calibration(placed: Placement, own: dict[int, int], request: Request) -> Calibration:
    """Return the true calibration of a carried layer. `own` maps the image's axes to its own."""
    result, letters = request.result.calibration, [UNNAMED] * len(placed.scale)
    scale, translate, units = placed.scale.copy(), placed.translate.copy(), list(placed.units)
    for axis, mine in own.items():
        to_true = result.scale[axis] / request.result.placement.scale[axis]
        shift = placed.translate[mine] - request.result.placement.translate[axis]
        letters[mine] = result.axes[axis]
        if to_true != 1 or result.units[axis] != request.result.placement.units[axis]:
            scale[mine], units[mine] = scale[mine] * to_true, result.units[axis]
            translate[mine] = result.translate[axis] + shift * to_true
    true = replace(placed, scale=scale, translate=translate, units=tuple(units))
    return replace(result.placed_as(true), axes="".join(letters), channels=(), file=None)


def _ellipse(corners: NDArray[Any]) -> NDArray[np.float64]:
    """Return points round the ellipse that napari stores as the four corners of its box."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_VERTICES, endpoint=False)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second


def _labels(
    annotation: Annotation, request: Request, shapes: list[tuple[int, ...]], progress: Progress
) -> list[Any]:
    """Return the carried labels: a level for each of the result's if they are multiscale.

    They are lazy if the old ones are, or if they are very large.
    """
    old, axes, new = annotation.data, annotation.axes, []
    bare = replace(annotation, state={})  # A lazy array may be sent to other processes.
    for at, spatial in enumerate(shapes if len(old) > 1 else shapes[:1]):
        level = old[min(at, len(old) - 1)]
        sizes = dict(zip(axes, spatial[-len(axes) :], strict=True))
        every = range(-len(level.shape), 0)
        shape = tuple(sizes.get(axis, level.shape[axis]) for axis in every)
        chunks = tuple(_PIECE if axis in axes[-2:] else 1 for axis in every)
        piece, dtype = partial(_nearest_labels, bare, request, level, shape), np.dtype(level.dtype)
        if isinstance(level, np.ndarray) and math.prod(shape) * dtype.itemsize <= _IN_MEMORY:
            labels, windows = np.empty(shape, dtype), split(whole(shape), chunks)
            for done, window in enumerate(windows):
                progress(done / len(windows))
                labels[window] = piece(window)
        else:
            labels = da.map_blocks(
                partial(_block, piece),
                chunks=da.core.normalize_chunks(chunks, shape),
                meta=np.empty((0,) * len(shape), dtype),
                dtype=dtype,
                name=f"labels-{uuid.uuid4().hex}",
            )
        new.append(labels)
    return new


def _block(piece: Callable[[Window], NDArray[Any]], block_info: Any = None) -> NDArray[Any]:
    return piece(tuple(slice(*ends) for ends in block_info[None]["array-location"]))


def _nearest_labels(
    annotation: Annotation, request: Request, level: Any, shape: tuple[int, ...], window: Window
) -> NDArray[Any]:
    """Return a window of new labels of this `shape`, from one `level` of the old ones.

    Each pixel copies the nearest label, so that no value is blended, rounded or invented. The
    window is one pixel long outside the axes that are resampled.
    """
    axes, count = list(annotation.axes), len(annotation.axes)
    coarser = np.divide(annotation.data[0].shape, level.shape)
    corner = np.array([[part.start for part in window]]) * coarser
    frame = int(annotation.frames(corner, request.source)[0])
    transform = request.settings.transform
    grid = resolve(transform and transform.at_frame(frame), request.source.sizes(request.axes))
    along = [
        (np.arange(window[axis].start, window[axis].stop) + 0.5) * (finest / shape[axis]) - 0.5
        for axis, finest in zip(axes, grid.output_shape[-count:], strict=True)
    ]
    # Flat labels on a volume are the same in every plane.
    on_image = grid.locate([*[np.zeros(())] * (grid.ndim - count), *np.ix_(*along)])
    on_image[: grid.ndim - count] = 0
    from_image: Any = np.linalg.inv(annotation.to_image(frame))
    on_finest = projected(from_image, np.moveaxis(on_image[-count:], 0, -1))
    position = (on_finest + 0.5) / coarser[axes] - 0.5
    limits = np.take(level.shape, axes)
    on_labels = (np.abs(position - (limits - 1) / 2) <= limits / 2 + _TIE).all(axis=-1)
    inside = grid.contains(on_image) & on_labels
    out = np.zeros(inside.shape, level.dtype)
    if inside.any():
        index = np.floor(position[inside] + (0.5 + _TIE)).astype(np.intp).clip(0, limits - 1)
        first, last, box = index.min(axis=0), index.max(axis=0), list(window)
        for axis, start, stop in zip(axes, first, last + 1, strict=True):
            box[axis] = slice(int(start), int(stop))
        read = np.asarray(level[tuple(box)]).reshape(last + 1 - first)
        out[inside] = read[tuple((index - first).T)]
    return out.reshape(shape_of(window))
