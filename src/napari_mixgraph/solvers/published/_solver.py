"""The paper's experiment: the joint solution on patches made square by dummy pixels.

Θ gets random rows until it is M x M, and Ψ a random block for them. Eliminating the dummy pixels
leaves an ordinary joint system with another Θ and K, which all channels share.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...denoisers import Method, PatchDenoiser, Weights
from ...geometry import Grid, Interpolator, Window, shape_of
from ...runtime import Doubles, Progress, run_all, serial_blas
from .._operators import PatchOperators
from .._tile import Strategy, Tile
from ..patchwise._lattice import Indices, Lattice, checked_layout, indices_of, window_of
from ..patchwise._solver import filtered
from ._filters import dummy_denoiser, published_denoiser

VARIANTS = (Method.PUBLISHED, Method.JOINT, Method.SEQUENTIAL)
"""With one Θ and one Ψ: joint with the dummy pixels, joint without them, and Ψ Θ y."""

PATCH_SIZE = 10
# The dummy pixels' system costs the cube of this; a larger one would hold up Cancel.
_MOST_INPUTS = 1200
# Positions are rounded to this many decimals, so that a whole number stays whole in every tile.
_DECIMALS = 6


def serves(strategy: Strategy) -> bool:
    """Return whether this is the solver for a strategy."""
    return strategy.method == Method.PUBLISHED


def check(strategy: Strategy, grid: Grid) -> None:
    """Raise ValueError if the procedure cannot run, as far as the central patch shows."""
    if grid.ndim != 2 or not isinstance(strategy.denoiser, PatchDenoiser):
        raise ValueError(
            'method="published" is the paper\'s experiment, on planes, with Gaussian, Bilateral, '
            'NonLocalMeans or LinearDenoiser. Choose one of those, or use method="joint".'
        )
    size = _layout(strategy)[0]
    centre = np.maximum(np.subtract(grid.output_shape, size), 0) // 2
    _inputs_of(grid, window_of(centre[None], tuple(min(size, n) for n in grid.output_shape)))


def margins(strategy: Strategy, ndim: int) -> tuple[int, int]:
    """Return the context that a tile needs on the input grid and on the output grid."""
    return 1, _layout(strategy)[0]


def solve(tile: Tile, strategy: Strategy, progress: Progress) -> NDArray[np.floating]:
    """Return the published estimate of a tile. It is bilinear, whatever the order."""
    return solve_variants(tile, strategy, progress, (Method.PUBLISHED,))[Method.PUBLISHED]


def solve_variants(
    tile: Tile, strategy: Strategy, progress: Progress, variants: tuple[str, ...] = VARIANTS
) -> dict[str, NDArray[np.floating]]:
    """Return each variant's estimate of a tile, all from the same operators."""
    grid = tile.grid
    lattice = Lattice(grid.output_shape, tile.origin, *_layout(strategy))
    plain = Interpolator(grid, 1, antialias=False).apply(tile.data)

    def work(corner: Indices) -> tuple[Window, Doubles] | None:
        window = window_of(corner, lattice.shape)
        if not grid.contains(grid.coordinates(window)).any():
            return None
        patch = _Patch.at(tile, strategy, window)
        estimates = [
            patch.estimates(tile, strategy, channel, variants) for channel in range(len(plain))
        ]
        return window, np.swapaxes(estimates, 0, 1).reshape(len(variants), -1, *lattice.shape)

    changes = np.zeros((len(variants), *plain.shape))
    with serial_blas():
        for window, estimates in filter(None, run_all(work, lattice.blocks(1), progress)):
            changes[:, :, *window] += (estimates - plain[:, *window]) * lattice.taper
    results = (plain + changes / lattice.coverage()).astype(tile.data.dtype, copy=False)
    return dict(zip(variants, results, strict=True))


def patch_operators(
    tile: Tile, strategy: Strategy, pixel: tuple[int, ...], channel: int
) -> PatchOperators:
    """Return the operators of the patch around an output pixel; `joint` is the published filter."""
    lattice = Lattice(tile.grid.output_shape, tile.origin, *_layout(strategy))
    window = window_of(lattice.corner_around(pixel)[None], lattice.shape)
    patch = _Patch.at(tile, strategy, window)
    denoiser = patch.denoiser(tile, strategy, channel)
    # Beyond the edge several inputs are one pixel.
    points, same = np.unique(patch.points, axis=0, return_inverse=True)
    merge = np.eye(len(points))[same.ravel()]
    joint, sequential = (
        filtered(denoiser, patch.systems[name][0], patch.systems[name][1] @ merge)
        for name in (Method.PUBLISHED, Method.SEQUENTIAL)
    )
    return PatchOperators.of_filters(
        points,
        indices_of(window),
        pixel,
        interpolator=patch.systems[Method.SEQUENTIAL][1] @ merge,
        denoiser=denoiser,
        mu=(strategy.weights or Weights()).mu,
        joint=joint,
        sequential=sequential,
        estimate=patch.estimates(tile, strategy, channel, (Method.PUBLISHED,))[0],
    )


@dataclass(frozen=True)
class _Patch:
    shape: tuple[int, ...]
    points: Indices
    """(M, 2) input pixels. The edge is extended, so some may repeat."""
    systems: dict[str, tuple[Doubles | None, Doubles]]
    """ρ K and Θ of each variant."""

    @classmethod
    def at(cls, tile: Tile, strategy: Strategy, window: Window) -> "_Patch":
        positions, box = _inputs_of(tile.grid, window)
        points = indices_of(box)
        interpolator = np.maximum(1 - abs(positions[:, :, None] - points.T[:, None]), 0).prod(0)
        rho = (strategy.weights or Weights()).rho
        covariance = rho * interpolator @ interpolator.T
        corner = np.add([part.start for part in window], tile.origin or 0)
        generator = np.random.default_rng([strategy.seed, *corner.tolist()])
        return cls(
            shape_of(window),
            np.clip(points, 0, np.subtract(tile.grid.input_shape, 1)),
            {
                Method.PUBLISHED: _with_dummies(covariance, interpolator, rho, generator),
                Method.JOINT: (covariance, interpolator),
                Method.SEQUENTIAL: (None, interpolator),
            },
        )

    def denoiser(self, tile: Tile, strategy: Strategy, channel: int) -> Doubles:
        plain = self.systems[Method.SEQUENTIAL][1] @ tile.data[channel, *self.points.T]
        return published_denoiser(strategy.denoiser, plain.reshape(self.shape), tile.noise[channel])

    def estimates(
        self, tile: Tile, strategy: Strategy, channel: int, variants: tuple[str, ...]
    ) -> list[Doubles]:
        denoiser = self.denoiser(tile, strategy, channel)
        noisy = tile.data[channel, *self.points.T].astype(np.float64)
        systems = (self.systems[name] for name in variants)
        return [filtered(denoiser, noise, interpolator @ noisy) for noise, interpolator in systems]


def _with_dummies(
    covariance: Doubles, interpolator: Doubles, rho: float, generator: np.random.Generator
) -> tuple[Doubles, Doubles]:
    """Return the ρ K and Θ that the real pixels see once the dummy pixels are eliminated."""
    outputs, inputs = interpolator.shape
    if outputs == inputs:
        return covariance, interpolator
    rows = generator.random((inputs - outputs, inputs))
    rows /= rows.sum(axis=1, keepdims=True)
    denoiser = dummy_denoiser(len(rows), generator)
    roughness = np.eye(len(rows)) - denoiser
    system = denoiser + rho * rows @ rows.T @ roughness
    coupling = rho * interpolator @ rows.T
    pull = np.linalg.solve(system.T, (coupling @ roughness).T).T
    return covariance - pull @ coupling.T, interpolator - pull @ rows


def _layout(strategy: Strategy) -> tuple[int, int]:
    return checked_layout(strategy.patch_size or PATCH_SIZE, strategy.overlap or 0, ndim=2)


def _inputs_of(grid: Grid, window: Window) -> tuple[Doubles, Window]:
    """Return a patch's sample positions (2, N) and their bounding box, which is its input."""
    positions = grid.coordinates(window).reshape(2, -1).round(_DECIMALS)
    first, last = np.floor(positions.min(axis=1)), np.ceil(positions.max(axis=1))
    inputs, outputs = (last - first + 1).prod(), positions.shape[1]
    if inputs < outputs:
        raise ValueError(
            'method="published" needs at least as many input pixels as output pixels in every '
            f"patch, but this transform enlarges the image: {inputs:.0f} inputs for {outputs} "
            'outputs. Use method="joint", which has no such limit.'
        )
    if inputs > _MOST_INPUTS:
        raise ValueError(
            f'method="published" would need {inputs - outputs:.0f} dummy pixels in one patch, as '
            'this transform shrinks the image so much. Use a smaller patch_size or method="joint".'
        )
    return positions, tuple(slice(int(a), int(b) + 1) for a, b in zip(first, last, strict=True))
