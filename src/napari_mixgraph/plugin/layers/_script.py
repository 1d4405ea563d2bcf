"""Write the Python that repeats a run in napari's console."""

from dataclasses import replace
from typing import Any

from ...pipeline import python_keywords
from ._request import Request
from ._run import Maps
from ._source import Snapshot
from ._transforms import LayerTransform


def script(request: Request, transform: Any, maps: Maps, point: tuple[float, ...]) -> str:
    """Return the script. `transform` is the one that was chosen, and `point` is the sliders'."""
    source, settings = request.source, request.settings
    names, arguments = ["run_on_layer"], ["viewer", _layer(source)]
    if isinstance(transform, LayerTransform):
        settings = replace(settings, transform=None)
        names.insert(0, type(transform).__name__)
        arguments.append(f"{names[0]}({', '.join(map(_layer, vars(transform).values()))})")
    arguments += python_keywords(settings)
    extras = {
        "current_slice": bool(source.position),
        "level": source.level,
        "missing": isinstance(request.excluded, Snapshot) and _layer(request.excluded),
        "joint_minus_sequential": maps.joint_minus_sequential,
        "reference": maps.reference is not None and _layer(maps.reference),
    }
    arguments += [f"{name}={value}" for name, value in extras.items() if value]
    if not maps.removed_noise:
        arguments.append("removed_noise=False")
    return "\n".join(
        [
            "# For napari's console, where `viewer` is defined.",
            "import napari_mixgraph as mg",
            f"from napari_mixgraph.plugin import {', '.join(names)}",
            "",
            *([f"viewer.dims.point = {tuple(map(float, point))}"] if source.position else []),
            "layers = run_on_layer(",
            *(f"    {argument}," for argument in arguments),
            ")",
            "result = layers[0].data",
            "",
        ]
    )


def _layer(layer: Any) -> str:
    return f"viewer.layers[{layer.name!r}]"
