"""Write the Python that repeats a run in napari's console."""

from dataclasses import replace
from numbers import Real
from typing import Any

from napari.layers import Layer

from ...geometry import Transform
from ...pipeline import Settings, python_keywords
from ._geometry import steps_of
from ._run import Run
from ._snapshot import Snapshot
from ._transforms import LayerTransform


def script_of(run: Run, transform: Any, point: tuple[float, ...], seen_on: Any = ()) -> str:
    """Return the script. `transform` is the one that was chosen, and `point` is the sliders'."""
    request, maps, steps = run.requests[0], run.maps, steps_of(transform)
    source, settings = request.source, request.settings
    images = [_layer(request.source.name) for request in run.requests]
    arguments = ["viewer", _listed(images)]
    names = sorted({type(step).__name__ for step in steps if isinstance(step, LayerTransform)})
    if names:
        settings = replace(settings, transform=None)
        arguments.append(_listed([_transform(step) for step in steps]))
    if len(images) > 1 and source.rgb:  # Each layer finds these for itself.
        settings = replace(settings, channel_axis=None, alpha=False, dtype=None)
    arguments += python_keywords(settings)
    carried = ", ".join(_layer(annotation.state["name"]) for annotation in run.carried)
    seen = ", ".join(
        f"{_layer(each.name)}: {_layer(on.name)}" for each, on in dict(seen_on).items()
    )
    extras = {
        "seen_on": seen and f"{{{seen}}}",
        "carry": carried and f"[{carried}]",
        **{name: _entry(value) for name, value in request.entries.items()},
        "current_slice": bool(source.position),
        "level": source.level,
        "missing": isinstance(request.excluded, Snapshot) and _layer(request.excluded.name),
        "noise_units": maps.removed_noise and maps.in_noise_units,
        "joint_minus_sequential": maps.joint_minus_sequential,
        "reference": maps.reference is not None and _layer(maps.reference.name),
    }
    arguments += [f"{name}={value}" for name, value in extras.items() if value]
    if not maps.removed_noise:
        arguments.append("removed_noise=False")
    return "\n".join(
        [
            "# For napari's console, where `viewer` is defined.",
            "import napari_mixgraph as mg",
            f"from napari_mixgraph.plugin import {', '.join([*names, 'run_on_layer'])}",
            "",
            *([f"viewer.dims.point = {tuple(map(float, point))}"] if source.position else []),
            "layers = run_on_layer(",
            *(f"    {argument}," for argument in arguments),
            ")",
            "result = layers[0].data",
            "",
        ]
    )


def _transform(step: Any) -> str:
    """Return a transform, or an argument of one, as Python."""
    if isinstance(step, LayerTransform):
        given = [value for value in vars(step).values() if value is not None]
        return f"{type(step).__name__}({', '.join(map(_transform, given))})"
    if not isinstance(step, Transform):
        return _layer(step.name) if isinstance(step, Layer) else repr(step)
    along_time = Settings(step, time_axis=0 if step.per_frame else None)
    return python_keywords(along_time)[0].removeprefix("transform=")


def _entry(value: Any) -> str:
    """Return `axes`, `scale` or `units` as Python. Units become their names."""
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return repr(str(value))
    return repr(tuple(float(part) if isinstance(part, Real) else str(part) for part in value))


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"


def _layer(name: str) -> str:
    return f"viewer.layers[{name!r}]"
