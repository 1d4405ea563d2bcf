"""Carry Labels, Points and Shapes through the transform of an image."""

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Labels, Layer
from numpy.typing import NDArray

from ...geometry import Transform, Window, resolve, shape_of, split, transform_points, whole
from ...io.images import UNNAMED
from ...runtime import Progress
from ._calibration import STAGE_POSITION, Calibration
from ._geometry import Seen, projected
from ._lineage import METADATA
from ._request import Request
from ._selection import ANNOTATIONS
from ._world import LayerAxes, Matrix, Placement, matching_axes, unwrapped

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
    axes
        Its axes that the transform acts on. A flat annotation on a volume has only y and x.
    to_image
        Gives, for a frame, the homogeneous matrix from its indices to the image's along `axes`.
    time
        Its time axis, with the step and the start that turn an index along it into a frame.
    placement, calibration
        Those of the carried layer, which has the result's pixels along `axes`.
    """

    kind: str
    layer_id: str
    data: Any
    state: dict[str, Any]
    axes: LayerAxes
    to_image: Callable[[int], Matrix]
    time: tuple[int, float, float] | None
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
        own = {axis: at - len(kept) for at, axis in enumerate(kept) if len(kept) - at <= layer.ndim}
        axes = tuple(own[axis] for axis in request.axes if axis in own)
        seen = request.seen.get(str(layer.unique_id))
        placement, image = (
            Placement.of(layer),
            (seen.result if seen else source).placement.part(kept),
        )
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
        time = None
        if source.time_axis in own:
            along = own[source.time_axis]
            step, start = placement.indices_in(image, (along,))[0]
            time = along, step, start
        to_image = partial(_to_image, placement.indices_in(image, axes), seen, request)
        to_image(0)  # What cannot be traced back is refused before any work is done.
        data, state, kind = layer.as_layer_data_tuple()
        placed = placement.with_axes_of(request.result.placement.part(kept), axes)
        return cls(
            kind,
            str(layer.unique_id),
            _copied(data, layer),
            _display_state(state, layer),
            axes,
            to_image,
            time,
            placed,
            _calibration(placed, own, request),
        )

    def frames(self, indices: Any) -> NDArray[np.intp]:
        """Return the frame at indices along the time axis. With no such axis, that is the first."""
        _, step, start = self.time or (0, 0, 0)
        return np.rint(step * np.asarray(indices) + start).astype(np.intp)


def _to_image(relation: Matrix, seen: Seen | None, request: Request, frame: int) -> Matrix:
    """Follow `relation` onto the layer that was drawn on, and from a result back to the source."""
    if seen is None:
        return relation
    return seen.to_image(request.source, request.axes[1 - len(relation) :], frame) @ relation


def carried(
    annotation: Annotation, request: Request, levels: list[tuple[int, ...]], progress: Progress
) -> tuple[Any, dict[str, Any]]:
    """Return the data and the keywords of the carried layer.

    The drift of `request`, if it has one, is measured. `levels` are the result's spatial shapes.
    """
    state = {**annotation.state, **vars(annotation.placement)}
    if annotation.kind == "labels":
        data = _labels(annotation, request, levels, progress)
        return data, {**state, "multiscale": isinstance(data, list)}
    # Sizes are in pixels, and are to look the same on pixels of another size.
    growth = float(annotation.state["scale"][-1] / annotation.placement.scale[-1])
    if annotation.kind == "points":
        state["size"] = state["size"] * abs(growth)
        if not state["border_width_is_relative"]:
            state["border_width"] = state["border_width"] * abs(growth)
        return _moved(annotation.data, annotation, request), state
    shapes, kinds = list(annotation.data), list(state["shape_type"])
    if not _grid(request).is_affine or annotation.to_image(0)[-1, :-1].any():
        for at, kind in enumerate(kinds):
            shapes[at] = _outline(shapes[at]) if kind == "ellipse" else shapes[at]
            kinds[at] = "polygon" if kind in ("ellipse", "rectangle") else kind
    if shapes:
        ends = np.cumsum([len(shape) for shape in shapes])[:-1]
        shapes = np.split(_moved(np.concatenate(shapes), annotation, request), ends)
        state.update(shape_type=kinds, edge_width=[w * abs(growth) for w in state["edge_width"]])
    return shapes, state


def _labels(
    annotation: Annotation, request: Request, shapes: list[tuple[int, ...]], progress: Progress
) -> Any:
    """Return the carried labels: a level for each of the result's if they are multiscale."""
    levels, axes = annotation.data, annotation.axes
    finest, found = levels[0], []
    for at, shape in enumerate(shapes if len(levels) > 1 else shapes[:1]):
        level = levels[min(at, len(levels) - 1)]
        coarser = np.divide(finest.shape, level.shape)
        frames = np.zeros(1, np.intp)
        if annotation.time and (time := request.source.time_axis) is not None:
            along = annotation.time[0]
            frames = annotation.frames(np.arange(level.shape[along]) * coarser[along])
            frames = frames.clip(0, request.source.shape[time] - 1)
        sampler = LabelSampler(
            level,
            axes,
            shape[-len(axes) :],
            annotation.to_image,
            coarser[list(axes)],
            request.settings.transform,
            tuple(request.source.shape[axis] for axis in request.axes),
            annotation.time[0] if annotation.time else None,
            frames,
        )
        found.append(sampler.sample(progress))
    return found if len(found) > 1 else found[0]


def _moved(points: NDArray[Any], annotation: Annotation, request: Request) -> NDArray[np.float64]:
    """Return points (N, all the annotation's axes) in the pixels of the result."""
    moved, axes = np.array(points, float), list(annotation.axes)
    shape = [request.source.shape[axis] for axis in request.axes]
    # A column for the frame, and then one for each of the image's spatial axes.
    rows = np.zeros((len(moved), 1 + len(shape)))
    if annotation.time and (time := request.source.time_axis) is not None:
        frames = annotation.frames(moved[:, annotation.time[0]])
        rows[:, 0] = frames.clip(0, request.source.shape[time] - 1)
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
    transform: Transform | None = request.settings.transform
    return resolve(transform, [request.source.shape[axis] for axis in request.axes])


def _keeps_planes(request: Request) -> bool:
    """Return whether a volume's transform does the same to y and x in every plane."""
    matrix = _grid(request).matrix
    return matrix is not None and not matrix[1:, 0].any()


def _copied(data: Any, layer: Any) -> Any:
    """Return the data in a form that later edits of the layer's points and shapes leave alone."""
    if isinstance(layer, Labels):
        return list(data) if layer.multiscale else [data]
    return [np.array(shape) for shape in data] if isinstance(data, list) else np.array(data)


def _display_state(state: dict[str, Any], layer: Any) -> dict[str, Any]:
    """Return the keywords that make a layer look like `layer`, with its features."""
    # `features` holds the properties too, and the planes belong to the old pixels.
    dropped = {"properties", "property_choices", "plane", "experimental_clipping_planes"}
    own = {name: value for name, value in state.items() if name not in dropped}
    own |= {name: v.copy() for name, v in own.items() if isinstance(v, np.ndarray)}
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


def _outline(corners: NDArray[Any]) -> NDArray[np.float64]:
    """Return points round the ellipse that napari stores as the four corners of its box."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_VERTICES, endpoint=False)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second


@dataclass(frozen=True, eq=False)
class LabelSampler:
    """Labels on the pixels of a result.

    Attributes
    ----------
    axes, sizes
        The labels' axes that are resampled, and their new sizes. Sizes other than the result's
        give a coarser level of it.
    to_image, coarser
        The first gives, for a frame, the homogeneous matrix from the finest level's indices to the
        image's along `axes`. The pixels of `labels` are `coarser` times as large as that level's.
    transform, image_shape
        The image's, along its spatial axes.
    frames
        The image's frame at each index along `time_axis`, or the one frame for all.
    """

    labels: Any
    axes: LayerAxes
    sizes: tuple[int, ...]
    to_image: Callable[[int], Matrix]
    coarser: Matrix
    transform: Transform | None
    image_shape: tuple[int, ...]
    time_axis: int | None
    frames: NDArray[np.intp]

    def sample(self, progress: Progress) -> Any:
        """Return the new labels, which are lazy if the old ones are or if they are very large."""
        shape, chunks = list(self.labels.shape), [1] * len(self.labels.shape)
        for axis, size in zip(self.axes, self.sizes, strict=True):
            shape[axis] = size
        for axis in self.axes[-2:]:
            chunks[axis] = _PIECE
        dtype = np.dtype(self.labels.dtype)
        if (
            not isinstance(self.labels, np.ndarray)
            or math.prod(shape) * dtype.itemsize > _IN_MEMORY
        ):
            return da.map_blocks(
                self._block,
                chunks=da.core.normalize_chunks(tuple(chunks), tuple(shape)),
                meta=np.empty((0,) * len(shape), dtype),
                dtype=dtype,
                name=f"labels-{uuid.uuid4().hex}",
            )
        out, windows = np.empty(shape, dtype), split(whole(shape), chunks)
        for done, window in enumerate(windows):
            progress(done / len(windows))
            out[window] = self._piece(window)
        return out

    def _block(self, block_info: Any = None) -> NDArray[Any]:
        return self._piece(tuple(slice(*ends) for ends in block_info[None]["array-location"]))

    def _piece(self, window: Window) -> NDArray[Any]:
        """Return a window of the new labels that is one pixel long outside `axes`."""
        count = len(self.axes)
        frame = self.frames[0 if self.time_axis is None else window[self.time_axis].start]
        grid = resolve(self.transform and self.transform.at_frame(int(frame)), self.image_shape)
        steps = np.divide(grid.output_shape[-count:], self.sizes)
        along = [
            (np.arange(window[axis].start, window[axis].stop) + 0.5) * step - 0.5
            for axis, step in zip(self.axes, steps, strict=True)
        ]
        # Flat labels on a volume are the same in every plane.
        on_image = grid.locate([*[np.zeros(())] * (grid.ndim - count), *np.ix_(*along)])
        on_image[: grid.ndim - count] = 0
        from_image: Any = np.linalg.inv(self.to_image(int(frame)))
        on_finest = projected(from_image, np.moveaxis(on_image[-count:], 0, -1))
        position = (on_finest + 0.5) / self.coarser - 0.5
        limits = np.array([self.labels.shape[axis] for axis in self.axes])
        on_labels = (np.abs(position - (limits - 1) / 2) <= limits / 2 + _TIE).all(axis=-1)
        inside = grid.contains(on_image) & on_labels
        out = np.zeros(inside.shape, self.labels.dtype)
        if inside.any():
            index = np.floor(position[inside] + (0.5 + _TIE)).astype(np.intp).clip(0, limits - 1)
            first, last, box = index.min(axis=0), index.max(axis=0), list(window)
            for axis, start, stop in zip(self.axes, first, last + 1, strict=True):
                box[axis] = slice(int(start), int(stop))
            read = np.asarray(self.labels[tuple(box)]).reshape(last + 1 - first)
            out[inside] = read[tuple((index - first).T)]
        return out.reshape(shape_of(window))
