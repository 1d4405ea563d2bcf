"""Turn a layer and the user's choices into one frozen request, which any thread may run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from ...denoisers import Denoiser
from ...geometry import as_transform
from ...io.images import SPACE, UNNAMED
from ...motion import Alignment, ChannelOffsets
from ...pipeline import Plan, Recipe, Settings, plan, pyramid, spatial_ndim_of
from ._arrays import levels_of
from ._calibration import Calibration, Origin, calibration_of
from ._geometry import AnyTransform, Seen, Transforms, geometry_of, ndim_of, steps_of
from ._lineage import METADATA
from ._missing import painted_mask
from ._selection import active_image, checked_image, layer_with_id
from ._snapshot import MOST_CHANNELS, Snapshot, slider_point
from ._transforms import Isotropic, LayerTransform, OntoLayer
from ._world import LayerAxes, Placement, unwrapped

_GONE = "“{}” was made from “{}”, which has gone. Run again."


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that decides a result layer. It holds arrays, but no layer.

    Attributes
    ----------
    result
        Where the result is shown, and its calibration. Its pixels are not to be read.
    excluded
        The missing samples: a painted layer, a mask, or None.
    onto
        The layer whose grid the result takes, if there is one.
    entries
        The `axes`, `scale` and `units` that the user gave in place of the layer's.
    chosen
        The settings with `Stabilise` still in them, once `settings` hold the drift it measured.
    warning
        What to tell a script that left open whether a short axis holds channels or planes.
    seen
        By a layer's id, the result on which the user saw that layer.
    channel
        Which of the offsets is this layer's, where channels in separate layers are aligned.
    """

    source: Snapshot
    settings: Settings
    axes: LayerAxes
    result: Snapshot
    excluded: Any = None
    onto: Snapshot | None = None
    entries: dict[str, Any] = field(default_factory=dict)
    chosen: Settings | None = None
    warning: str | None = None
    seen: Mapping[str, Seen] = field(default_factory=dict)
    channel: int | None = None

    @property
    def rgb(self) -> bool:
        """Whether the result is a colour layer."""
        return self.source.rgb or bool(self.settings.mosaic)

    @property
    def missing(self) -> Any:
        """The mask of missing samples, or None."""
        if not isinstance(self.excluded, Snapshot):
            return self.excluded
        return painted_mask(self.excluded, self.source, self.seen.get(self.excluded.layer_id))

    def plan(self) -> Plan:
        """Return the plan of the level that was asked for."""
        settings = self.settings
        if self.channel is not None:
            steps = [_own_offset(step, self.channel) for step in steps_of(settings.transform)]
            settings = replace(settings, transform=as_transform(steps))
        return plan(self.source.data, settings, self.missing)

    def plans(self) -> list[Plan]:
        """Return a plan for each level of the result. There is one unless it is multiscale."""
        coarser = self.source.levels[1:]
        return pyramid(self.plan(), coarser) if coarser else [self.plan()]


def prepare(
    viewer: ViewerModel,
    layer: Image | None = None,
    transform: Transforms = None,
    denoiser: Denoiser | None = None,
    *,
    current_slice: bool = False,
    level: int = 0,
    missing: Any = None,
    axes: str | None = None,
    scale: Any = None,
    units: Any = None,
    seen_on: Mapping[Layer, Image] | None = None,
    **keywords: Any,
) -> Request:
    """Read the viewer, and fill in what the layer or its file knows: its axes and pixel sizes."""
    viewer = unwrapped(viewer)
    layer = active_image(viewer) if layer is None else checked_image(unwrapped(layer))
    if unknown := keywords.keys() - {field.name for field in fields(Settings)}:
        raise TypeError(f"There is no setting {min(unknown)!r}. See denoise_interpolate for those.")
    steps, calibration = steps_of(transform), calibration_of(layer, axes, scale, units)
    given = [step for step in steps if not isinstance(step, LayerTransform)]
    time = keywords.get("time_axis")
    if time is None and any(getattr(step, "per_frame", False) for step in given):
        time = calibration.time_axis
    if isinstance(time, Integral) and -layer.ndim <= int(time) < 0:
        # Counted from the start, it is the same axis of the array, which may end in RGB's colours.
        keywords["time_axis"] = int(time) + layer.ndim
    # A single transform goes to Settings as it is, for a clearer error if it is no transform.
    settings = Settings(given[0] if len(given) == 1 else given, denoiser, **keywords)  # type: ignore[arg-type]
    settings = _for_layer(settings, layer, calibration)
    whole = _snapshot(layer, level, settings, calibration)
    spatial = _spatial_axes(whole, steps, settings)
    is_stated = axes is not None or settings.spatial_ndim is not None
    source = whole.cut(_shown_slice(viewer, whole, spatial)) if current_slice else whole
    seen = {str(each.unique_id): _seen(viewer, on) for each, on in (seen_on or {}).items()}
    resolved, result = geometry_of(steps, source, spatial, seen)
    entries = {"axes": axes, "scale": scale, "units": units}
    return Request(
        source,
        replace(settings, transform=resolved),
        spatial,
        _with_named_axes(result, spatial),
        _excluded(unwrapped(missing), source, whole, spatial),
        next((step.target for step in steps if isinstance(step, OntoLayer)), None),
        {name: value for name, value in entries.items() if value is not None},
        warning=None if is_stated else _depth_warning(whole, steps, spatial),
        seen=seen,
    )


def request_of(viewer: ViewerModel, result: Layer) -> Request:
    """Return the request that made `result`, from its metadata and the layers that it names."""
    settings, whole, source, axes = _origin_of(viewer, result)
    record = result.metadata[METADATA]
    if (labels := layer_with_id(viewer, record["missing_id"])) is None and record["missing"]:
        raise ValueError(_GONE.format(result.name, record["missing"]))
    excluded = _excluded(labels, source, whole, axes)
    placed = replace(source, placement=Placement.of(result), calibration=calibration_of(result))
    return Request(source, settings, axes, placed, excluded, channel=record.get("channel"))


def _own_offset(step: Any, channel: int) -> Any:
    """Return a step as it acts on one channel that is a layer of its own."""
    if not isinstance(step, ChannelOffsets):
        return step
    doubts = tuple(text for text in step.doubts if text.startswith(f"Channel {channel}:"))
    error = step.errors[channel] if step.errors else 0
    return Alignment(step.at_channel(channel).matrix, error=error, doubts=doubts)


def _seen(viewer: ViewerModel, result: Image) -> Seen:
    result = checked_image(unwrapped(result))
    settings, _, source, axes = _origin_of(viewer, result)
    return Seen(Snapshot.of(result), source, settings.transform, axes)


def _origin_of(
    viewer: ViewerModel, result: Layer
) -> tuple[Settings, Snapshot, Snapshot, LayerAxes]:
    """Return a result's settings, its source, the cut of that which was processed, and the axes."""
    record = result.metadata.get(METADATA)
    if not isinstance(record, dict):
        raise ValueError(f"“{result.name}” is not a result of this plugin. Select one that is.")
    if (layer := layer_with_id(viewer, record["source_id"])) is None:
        raise ValueError(_GONE.format(result.name, record["source"]))
    settings = record.get("settings") or Recipe.from_dict(record["recipe"])
    if settings.transform and settings.transform.per_frame and record.get("resolved"):
        settings = replace(settings, transform=Recipe.from_dict(record["resolved"]).transform)
    whole = _snapshot(layer, record["level"], settings, calibration_of(layer))
    source = whole.cut({axis - layer.ndim: at for axis, at in record["slice"]})
    return settings, whole, source, whole.spatial_axes(spatial_ndim_of(settings))


def _snapshot(layer: Image, level: int, settings: Settings, calibration: Calibration) -> Snapshot:
    channel = None if layer.rgb else _from_end("channel_axis", settings.channel_axis, layer)
    time = _from_end("time_axis", settings.time_axis, layer)
    return Snapshot.of(layer, level, channel, calibration, time)


def _spatial_axes(source: Snapshot, steps: list[AnyTransform], settings: Settings) -> LayerAxes:
    """Return the axes to resample, or raise if time would be taken for z."""
    axes = source.spatial_axes(settings.spatial_ndim or ndim_of(steps, source))
    letters = source.calibration.axes
    wants_depth = len(axes) == 3 or any(isinstance(step, Isotropic) for step in steps)
    if wants_depth and source.time_axis is None and "ZT" in letters.replace("C", ""):
        raise ValueError(
            f"The time axis of “{source.name}” lies between z and y, and would be taken for z. "
            f"Say time_axis={letters.index('T')}, or put that axis first."
        )
    return axes


def _depth_warning(source: Snapshot, steps: list[AnyTransform], axes: LayerAxes) -> str | None:
    """Return a warning if the axis that is resampled as z may hold channels."""
    # A 3-D transform for an image of three axes says that all three are space.
    evident = len(source.shape) == 3 and not any(isinstance(s, LayerTransform) for s in steps)
    if evident or (axis := source.doubtful_axis) is None or axis not in axes:
        return None
    return (
        f"Axis {axis} of “{source.name}” is resampled as z, but it is only {source.shape[axis]} "
        f'long and may hold channels. If it does, say channel_axis={axis} or label it "c". If it '
        'is depth, say spatial_ndim=3 or label it "z".'
    )


def _with_named_axes(result: Snapshot, axes: LayerAxes) -> Snapshot:
    """Name the result's axes for the parts that they play in the run."""
    calibration, placement = result.calibration, result.placement
    letters = {result.channel_axis: "C", result.time_axis: "T"}
    for axis, letter in zip(axes, SPACE[-len(axes) :], strict=True):
        if calibration.axes[axis] in UNNAMED + "C" or letter not in calibration.axes:
            letters[axis] = letter
    calibration = calibration.naming({a: letter for a, letter in letters.items() if a is not None})
    if calibration.axes_from not in (Origin.LAYER, Origin.NOWHERE):
        placement = replace(placement, axis_labels=calibration.labels(placement.axis_labels))
    return replace(result, placement=placement, calibration=calibration)


def _excluded(missing: Any, source: Snapshot, whole: Snapshot, axes: LayerAxes) -> Any:
    """Return the missing samples as a `Request` holds them. `source` is a cut of `whole`."""
    if isinstance(missing, Labels):
        shapes = [tuple(level.shape) for level in levels_of(missing.data)]
        return Snapshot.of(missing, shapes.index(whole.shape) if whole.shape in shapes else 0)
    if isinstance(missing, Layer):
        raise TypeError(f"missing must be a Labels layer or a mask, which “{missing.name}” is not.")
    if source.position and np.ndim(missing) > len(axes):
        if np.shape(missing)[: len(whole.shape)] != whole.shape:
            raise ValueError(f"missing must have the layer's shape, {whole.shape}, or a plane's.")
        return source.slice_of(missing, whole.shape)
    return missing


def _for_layer(settings: Settings, layer: Image, calibration: Calibration) -> Settings:
    """Return `settings` with the channels of `layer`, and a dtype in which napari can show them."""
    alpha = layer.rgb and layer.data.shape[-1] == 4
    if layer.rgb:
        if settings.mosaic:
            raise ValueError(f"“{layer.name}” is in colour already. Demosaic takes a raw mosaic.")
        if settings.channel_axis not in (None, -1, layer.ndim):
            raise ValueError(f"The channels of “{layer.name}” are its colours. Drop channel_axis.")
        settings = replace(settings, channel_axis=-1, alpha=alpha)
    elif settings.channel_axis is None and not settings.mosaic:
        settings = replace(settings, channel_axis=_known_channels(settings, layer, calibration))
    # napari takes floating-point opacity, and the colours of a thumbnail or a PNG, to end at 1.
    colour = layer.rgb or bool(settings.mosaic)
    dtype = np.dtype(layer.dtype)
    keeps_dtype = colour and (dtype == np.uint8 or (alpha and dtype.kind in "iu"))
    if keeps_dtype and settings.dtype is None and np.isfinite(settings.fill):
        settings = replace(settings, dtype=dtype.name)
    return settings


def _known_channels(settings: Settings, layer: Image, calibration: Calibration) -> int | None:
    """Return the axis that is named as channels, unless the settings give it another part."""
    axis = calibration.channel_axis
    if axis is None or axis + layer.ndim == settings.time_axis:
        return None
    # Many programs store the planes of a volume as channels. So where a volume is asked for, a
    # file's channels count as its planes if they are many, or if `spatial_ndim` says so.
    if calibration.axes_from == Origin.FILE and layer.ndim == spatial_ndim_of(settings) == 3:
        many = layer.level_shapes[0][axis] > MOST_CHANNELS
        return None if many or settings.spatial_ndim else axis
    return axis


def _from_end(name: str, axis: int | None, layer: Image) -> int | None:
    """Return an axis of the layer, counted from the end."""
    if axis is None:
        return None
    if not -layer.ndim <= axis < layer.ndim:
        raise ValueError(f"“{layer.name}” has {layer.ndim} axes, so no {name} {axis}.")
    return axis % layer.ndim - layer.ndim


def _shown_slice(viewer: ViewerModel, source: Snapshot, axes: LayerAxes) -> dict[int, int]:
    """Return the index on screen along each axis that is not space, channels or the time axis."""
    batch = [axis for axis in source.free_axes if axis not in axes]
    if any(axis - viewer.dims.ndim in batch for axis in viewer.dims.displayed):
        raise ValueError(
            "The view runs across the slices, so none is the current one. Go back to the 2-D view "
            "of the last two axes, or process all slices."
        )
    index = source.index_at(slider_point(viewer, source.placement))
    return {axis: index[axis] for axis in batch}
