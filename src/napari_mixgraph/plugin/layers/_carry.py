"""Carry Labels, Points and Shapes through the transform of an image."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from numpy.typing import NDArray

from ...geometry import Transform, resolve, transform_points
from ...io.images import UNNAMED
from ...runtime import Progress
from ._calibrate import STAGE_POSITION
from ._calibration import Calibration
from ._labels import LabelSampler
from ._lineage import METADATA
from ._request import Request
from ._seen import Seen, projected
from ._selection import ANNOTATIONS
from ._world import LayerAxes, Matrix, Placement, matching_axes, unwrapped

_ELLIPSE_VERTICES = 64
"""An ellipse under a perspective or a warp becomes a polygon with this many."""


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
        placed = placement.with_axes_of(request.placement.part(kept), axes)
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
    result, letters = request.calibration, [UNNAMED] * len(placed.scale)
    scale, translate, units = placed.scale.copy(), placed.translate.copy(), list(placed.units)
    for axis, mine in own.items():
        to_true = result.scale[axis] / request.placement.scale[axis]
        shift = placed.translate[mine] - request.placement.translate[axis]
        letters[mine] = result.axes[axis]
        if to_true != 1 or result.units[axis] != request.placement.units[axis]:
            scale[mine], units[mine] = scale[mine] * to_true, result.units[axis]
            translate[mine] = result.translate[axis] + shift * to_true
    true = replace(placed, scale=scale, translate=translate, units=tuple(units))
    return replace(result.placed_as(true), axes="".join(letters), channels=(), file=None)


def _outline(corners: NDArray[Any]) -> NDArray[np.float64]:
    """Return points round the ellipse that napari stores as the four corners of its box."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_VERTICES, endpoint=False)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second
