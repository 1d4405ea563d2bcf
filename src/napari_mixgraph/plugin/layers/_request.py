"""Turn a layer and the user's choices into one frozen request, which any thread may run."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from ...denoisers import Denoiser
from ...geometry import Transform
from ...pipeline import Plan, Recipe, Settings, plan, pyramid, spatial_ndim_of
from ._missing import painted_mask
from ._selection import active_image, checked_image, layer_with_id
from ._source import Snapshot, labelled_channel_axis, slider_point
from ._transforms import LayerTransform, OntoLayer, placement_after
from ._world import LayerAxes, Placement, unwrapped

METADATA = "mixgraph"
"""The key in a result layer's metadata under which it says how it was made."""


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that decides a result layer. It holds arrays, but no layer.

    Attributes
    ----------
    placement
        The calibration of the result.
    excluded
        The missing samples: a painted layer, a mask, or None.
    onto
        The name of the layer whose grid the result takes, if there is one.
    """

    source: Snapshot
    settings: Settings
    axes: LayerAxes
    placement: Placement
    excluded: Any = None
    onto: str | None = None

    @property
    def rgb(self) -> bool:
        """Whether the result is a colour layer."""
        return self.source.rgb or bool(self.settings.mosaic)

    @property
    def missing(self) -> Any:
        """The mask of missing samples, or None."""
        painted = isinstance(self.excluded, Snapshot)
        return painted_mask(self.excluded, self.source) if painted else self.excluded

    def plan(self) -> Plan:
        """Return the plan of the level that was asked for."""
        return plan(self.source.data, self.settings, self.missing)

    def plans(self) -> list[Plan]:
        """Return a plan for each level of the result. There is one unless it is multiscale."""
        coarser = self.source.levels[1:]
        return pyramid(self.plan(), coarser) if coarser else [self.plan()]


def prepare(
    viewer: ViewerModel,
    layer: Image | None = None,
    transform: Transform | LayerTransform | None = None,
    denoiser: Denoiser | None = None,
    *,
    current_slice: bool = False,
    level: int = 0,
    missing: Any = None,
    **keywords: Any,
) -> Request:
    """Read the viewer, and fill in what the layer knows: its channels and its pixel sizes."""
    viewer = unwrapped(viewer)
    layer = active_image(viewer) if layer is None else checked_image(unwrapped(layer))
    if unknown := keywords.keys() - {field.name for field in fields(Settings)}:
        raise TypeError(f"There is no setting {min(unknown)!r}. See denoise_interpolate for those.")
    given = None if isinstance(transform, LayerTransform) else transform
    settings = _for_layer(Settings(given, denoiser, **keywords), layer)  # type: ignore[arg-type]
    whole = Snapshot.of(layer, level, _channel_axis(settings, layer))
    if isinstance(transform, LayerTransform):
        axes = whole.spatial_axes(settings.spatial_ndim or transform.ndim_for(whole))
        settings = replace(settings, transform=transform.transform_for(whole, axes))
    else:
        axes = whole.spatial_axes(spatial_ndim_of(settings))
        if given is not None:
            settings = replace(
                settings, transform=given.with_spacing(whole.placement.spacing(axes))
            )
    source = whole.cut(_shown_slice(viewer, whole, axes)) if current_slice else whole
    request = _request(source, whole, settings, axes, unwrapped(missing))
    if isinstance(transform, OntoLayer):
        placement = source.placement.with_axes_of(transform.target.placement, axes)
        return replace(request, placement=placement, onto=transform.target.name)
    return request


def request_of(viewer: ViewerModel, result: Layer) -> Request:
    """Return the request that made `result`, from its metadata and the layers that it names."""
    record = result.metadata.get(METADATA)
    if not isinstance(record, dict):
        raise ValueError(f"“{result.name}” is not a result of this plugin. Select one that is.")
    layer, labels = (layer_with_id(viewer, record[key]) for key in ("source_id", "missing_id"))
    if layer is None or (labels is None and record["missing"]):
        lost = record["source"] if layer is None else record["missing"]
        raise ValueError(f"“{result.name}” was made from “{lost}”, which has gone. Run again.")
    settings = record.get("settings") or Recipe.from_dict(record["recipe"])
    whole = Snapshot.of(layer, record["level"], _channel_axis(settings, layer))
    ndim = spatial_ndim_of(settings)
    source = whole.cut({axis - layer.ndim: at for axis, at in record["slice"]})
    request = _request(source, whole, settings, whole.spatial_axes(ndim), labels)
    return replace(request, placement=Placement.of(result))


def _request(
    source: Snapshot, whole: Snapshot, settings: Settings, axes: LayerAxes, missing: Any
) -> Request:
    if isinstance(missing, Labels):
        shapes = [tuple(level.shape) for level in missing.data] if missing.multiscale else []
        missing = Snapshot.of(missing, shapes.index(whole.shape) if whole.shape in shapes else 0)
    elif isinstance(missing, Layer):
        raise TypeError(f"missing must be a Labels layer or a mask, which “{missing.name}” is not.")
    elif source.position and np.ndim(missing) > len(axes):
        if np.shape(missing)[: len(whole.shape)] != whole.shape:
            raise ValueError(f"missing must have the layer's shape, {whole.shape}, or a plane's.")
        missing = source.slice_of(missing, whole.shape)
    placement = placement_after(settings.transform, source, axes)
    return Request(source, settings, axes, placement, missing)


def _for_layer(settings: Settings, layer: Image) -> Settings:
    """Return `settings` with the channels of `layer`, and a dtype in which napari can show them."""
    alpha = layer.rgb and layer.data.shape[-1] == 4
    if layer.rgb:
        if settings.mosaic:
            raise ValueError(f"“{layer.name}” is in colour already. Demosaic takes a raw mosaic.")
        if settings.channel_axis not in (None, -1, layer.ndim):
            raise ValueError(f"The channels of “{layer.name}” are its colours. Drop channel_axis.")
        settings = replace(settings, channel_axis=-1, alpha=alpha)
    elif settings.channel_axis is None and not settings.mosaic:
        settings = replace(settings, channel_axis=labelled_channel_axis(layer))
    # napari takes floating-point opacity, and the colours of a thumbnail or a PNG, to end at 1.
    colour = layer.rgb or bool(settings.mosaic)
    dtype = np.dtype(layer.dtype)
    keeps_dtype = colour and (dtype == np.uint8 or (alpha and dtype.kind in "iu"))
    if keeps_dtype and settings.dtype is None and np.isfinite(settings.fill):
        settings = replace(settings, dtype=dtype.name)
    return settings


def _channel_axis(settings: Settings, layer: Image) -> int | None:
    """Return the layer's axis that holds channels, counted from the end."""
    axis = settings.channel_axis
    if axis is None or layer.rgb:
        return None
    if not -layer.ndim <= axis < layer.ndim:
        raise ValueError(f"“{layer.name}” has {layer.ndim} axes, so no channel_axis {axis}.")
    return axis % layer.ndim - layer.ndim


def _shown_slice(viewer: ViewerModel, source: Snapshot, axes: LayerAxes) -> dict[int, int]:
    """Return the index on screen along each axis that is neither space nor channels."""
    batch = [axis for axis in source.free_axes if axis not in axes]
    if any(axis - viewer.dims.ndim in batch for axis in viewer.dims.displayed):
        raise ValueError(
            "The view runs across the slices, so none is the current one. Go back to the 2-D view "
            "of the last two axes, or process all slices."
        )
    index = source.index_at(slider_point(viewer, source.placement))
    return {axis: index[axis] for axis in batch}
