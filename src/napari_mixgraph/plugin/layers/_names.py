"""Names for new layers.

napari's layer list shortens a name in the middle. So what tells the channels apart comes first, and
what tells the runs apart comes last.
"""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...denoisers import PatchGraph
from ...geometry import Demosaic, Deskew, Rectify, Registration, Rotate, Transform, Zoom
from ...motion import ChannelOffsets
from ._geometry import steps_of
from ._request import Request

_GAPS = " _-.,:"
_VISIBLE = 10
"""About how many of a long name's first letters the layer list shows."""
_MOST_DIFFERENCES = 2
"""How many changed settings a name lists. The layer's metadata has them all."""
_PARTICIPLES: dict[type, str] = {
    ChannelOffsets: "aligned",
    Deskew: "deskewed",
    Rectify: "rectified",
    Demosaic: "demosaiced",
}


def titles(requests: Sequence[Request]) -> list[str]:
    """Return what each layer's results are called after: its name, with its channel in front."""
    names = [request.source.name for request in requests]
    stem, found = _shared_start(names), []
    if len(stem) < _VISIBLE:
        return names
    for request, name in zip(requests, names, strict=True):
        channels = request.source.calibration.channels
        own = (channels[0].name if len(channels) == 1 else "") or name[len(stem) :].strip(_GAPS)
        found.append(f"{own} of {stem}" if own else name)
    return found if len(set(found)) == len(found) else names


def _shared_start(names: list[str]) -> str:
    """Return the whole words that the names of an image's channels begin with."""
    if len(names) == 1:
        split = re.fullmatch(r"(.*) layer \d+", names[0])  # As Split Stack names them.
        return split[1] if split else ""
    shared = os.path.commonprefix(names)  # noqa: RUF071 (these are not paths)
    if any(name[len(shared) : len(shared) + 1].isalnum() for name in names):
        shared = re.sub(r"[^\W_]*$", "", shared)
    return shared.rstrip(_GAPS + "[(").removesuffix(" layer")


def result_name(request: Request, title: str) -> str:
    """Return a name such as "cells denoised, rotated 20°"."""
    denoiser = request.settings.denoiser
    where = ", ".join(str(at) for _, at in request.source.position)
    how = "" if isinstance(denoiser, PatchGraph) else f" ({type(denoiser).__name__})"
    start = f"{title} slice {where}" if where else title
    return ", ".join(filter(None, [f"{start} denoised{how}", what_moved(request)]))


def what_moved(request: Request) -> str:
    """Return what the transform does, in a word or two for each step."""
    words = [_step_name(step, request) for step in steps_of(request.settings.transform)]
    return ", ".join(dict.fromkeys(words))


def differences(recipe: dict[str, Any] | None, earlier: dict[str, Any] | None) -> str:
    """Return the settings in which a stored recipe differs from an earlier one, as for a name."""
    return ", ".join(_changed(recipe or {}, earlier or {})[:_MOST_DIFFERENCES])


def _changed(new: dict[str, Any], old: dict[str, Any]) -> list[str]:
    words = []
    for key, value in new.items():
        name, before = key.replace("_", " "), old.get(key)
        if value == before:
            continue
        if isinstance(value, dict):
            words += _changed(value, before) if isinstance(before, dict) else [f"own {name}"]
        elif key == "time_axis":
            words.append("frame by frame" if value is None else "along time")
        elif key == "grain":
            words.append(
                {"noise": "grain removed", "detail": "grain kept"}.get(value, "auto grain")
            )
        elif key == "spatial_ndim":
            words += [f"{value or 2}-D"] if (value or 2) != (before or 2) else []
        elif isinstance(value, bool):
            words.append(f"{name} {'on' if value else 'off'}")
        elif isinstance(value, int | float):
            words.append(f"{name} {value:g}")
        elif isinstance(value, str):
            words.append(value)
        else:
            words.append(f"auto {name}" if value is None else f"other {name}")
    return words


def _step_name(step: Transform, request: Request) -> str:
    match step:
        case _ if step.per_frame:
            return "stabilised"
        case Rotate(angle):
            return f"rotated {angle:g}°"
        case Zoom(factor) if len(set(np.atleast_1d(factor))) == 1:
            return f"zoomed ×{np.atleast_1d(factor)[0]:.3g}"
        case Zoom() if _is_isotropic(request):
            return "isotropic"
        case Zoom((depth, 1, 1)):
            return f"zoomed ×{depth:.3g} along z"
        case Zoom():
            return "rescaled"
    if type(step) in _PARTICIPLES:
        return _PARTICIPLES[type(step)]
    if request.onto is not None:
        return f"on {request.onto.name}"
    return "registered" if isinstance(step, Registration) else "transformed"


def _is_isotropic(request: Request) -> bool:
    sizes = request.result.true_placement.spacing(request.axes)
    return bool(np.allclose(sizes, sizes[0]))
