"""What the Compare widget runs in the background."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...evaluation import (
    Candidates,
    Comparison,
    Sweep,
    compare_candidates,
    growing_sweep,
    in_memory,
)
from ...pipeline import Settings
from ...runtime import Progress
from ..layers._request import Request
from ..layers._results import truth_plans
from ..layers._snapshot import Snapshot


def compared(
    request: Request,
    candidates: Candidates,
    clean: Snapshot | None,
    sigma: float | None,
    progress: Progress,
) -> Comparison:
    """Return the candidates' results, scored against `clean` or, with `sigma`, the image itself."""
    scoring: dict[str, Any] = {"added_noise": sigma}
    if clean is not None:
        finest = replace(request, source=replace(request.source, levels=request.source.levels[:1]))
        (truth,) = truth_plans(finest, finest.plans(), replace(clean, levels=clean.levels[:1]))
        scoring["truth" if truth.settings.transform is None else "reference"] = clean.data
    base = in_memory(request.source.data, request.settings, request.missing)
    return compare_candidates(base, candidates, progress=progress, **scoring)


def swept(
    request: Request, methods: list[str], variances: list[float], preset: Any, progress: Progress
) -> Iterator[Sweep]:
    """Yield the curves of a sweep as they grow."""
    settings = request.settings
    if preset:
        settings = Settings(channel_axis=settings.channel_axis, alpha=settings.alpha)
    image, missing = request.source.data, request.missing
    return growing_sweep(image, settings, variances, methods, preset, None, missing, progress)
