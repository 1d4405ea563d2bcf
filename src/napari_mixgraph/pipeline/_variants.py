"""The published method beside its variants, which share its operators and so run together."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..geometry import Grid, whole
from ..noise import NoiseModel
from ..runtime import Progress, step_of
from ..solvers import Strategy, Tile, solve_variants
from ._source import Source, samples


def run_variants(
    source: Source,
    grid: Grid,
    noise: NoiseModel,
    strategy: Strategy,
    names: Sequence[str],
    progress: Progress,
) -> dict[str, NDArray]:
    """Return each variant's result in float64. As in the paper, each plane is solved as it is."""
    axes, batch, channels = source.axes, source.batch_shape, source.channels
    results = {name: np.empty(axes.join(batch, channels, grid.output_shape)) for name in names}
    models = tuple(map(noise.channel, range(channels)))
    planes = list(np.ndindex(batch))
    for done, plane in enumerate(planes):
        (parts,) = source.read([(plane, whole(grid.input_shape))])
        tile = Tile(*samples(parts, axes, np.dtype(np.float64)), grid, models).prefilled()
        found = solve_variants(tile, strategy, step_of(progress, done, len(planes)), tuple(names))
        block = axes.window(plane, channels, whole(grid.output_shape))
        for name, values in found.items():
            axes.channels_first(results[name][block])[...] = values
    return results
