"""The patchwise solver, for every denoiser whose Ψ follows from one patch.

Each patch is z = Ψ (Ψ + ρ K (I − Ψ))⁻¹ Θ y. The methods differ only in the grid that the patches
lie on and in the noise covariance K that they assume.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...denoisers import Method, PatchDenoiser, Patches, Weights, batches
from ...geometry import Grid, Interpolator, Window, resolve
from ...runtime import Doubles, Progress, part_of, run_all, serial_blas, silent
from .._operators import PatchOperators
from .._tile import Strategy, Tile
from ._guide import shared_colours
from ._lattice import Indices, Lattice, checked_layout, indices_of, members_of, window_of
from ._noise import noise_covariances, separable_terms

# The patch size, and the share of it that overlaps, by number of axes. Larger patches average more
# widely, at the cube of their pixels in time; more overlap hides their edges better.
_LAYOUT = {2: (8, 0.375), 3: (5, 0.4)}
# Where the image may be enlarged, a patch holds fewer inputs and needs more of both.
_ENLARGING_LAYOUT = {2: (10, 0.5), 3: (5, 0.4)}
# Matrix entries in one job. More spreads Python's share thinner, and Cancel waits longer.
_BLOCK_ENTRIES = 600_000
# Near a horizon the distance between neighbours has no bound.
_LONGEST_STEP = 1e6


def _layout(strategy: Strategy, ndim: int, enlarging: bool) -> tuple[int, int]:
    size, share = (_ENLARGING_LAYOUT if enlarging else _LAYOUT)[ndim]
    if strategy.overlap is None:
        size = strategy.patch_size or size
        return checked_layout(size, int(size * share), ndim)
    size = strategy.patch_size or max(size, strategy.overlap + 1)
    return checked_layout(size, strategy.overlap, ndim)


def serves(strategy: Strategy) -> bool:
    """Return whether this is the solver for a strategy."""
    return isinstance(strategy.denoiser, PatchDenoiser)


def check(strategy: Strategy, grid: Grid) -> None:
    """Raise ValueError if the patches are too large, or overlap wholly."""
    _layout(strategy, grid.ndim, enlarging=True)


def margins(strategy: Strategy, ndim: int) -> tuple[int, int]:
    """Return the context that a tile needs on the input grid and on the output grid."""
    assert isinstance(strategy.denoiser, PatchDenoiser)
    margin = _layout(strategy, ndim, enlarging=True)[0] + strategy.denoiser.reach
    own = (margin, 0) if strategy.method == Method.SEPARABLE else (0, margin)
    first = _first_pass(strategy)
    more = margins(first, ndim) if first else (0, 0)
    return own[0] + more[0], own[1] + more[1]


def solve(tile: Tile, strategy: Strategy, progress: Progress) -> NDArray[np.floating]:
    """Return the joint, sequential or separable estimate of a tile whose holes are prefilled."""
    separable, first = strategy.method == Method.SEPARABLE, _first_pass(strategy)
    on_grid = tile
    if separable:
        on_grid = replace(tile, grid=resolve(None, tile.grid.input_shape), origin=tile.input_origin)
    start, stop = 0.3 if first else 0.0, 0.95 if separable else 1.0
    problem = _PatchSystems(on_grid, strategy, part_of(progress, 0, start))
    result = problem.solve(part_of(progress, start, stop))
    if separable:
        result = Interpolator(tile.grid, strategy.order).apply(result, part_of(progress, stop, 1))
    return result.astype(tile.data.dtype, copy=False)


def patch_operators(
    tile: Tile, strategy: Strategy, pixel: tuple[int, ...], channel: int
) -> PatchOperators:
    """Return the operators of the patch around an output pixel.

    The separable method's graph lies on the input, so ask for it with a tile that has no transform.
    Its filter then takes the joint one's place.
    """
    problems: dict[str, _PatchSystems] = {
        m: _PatchSystems(tile, replace(strategy, method=m))
        for m in (Method.JOINT, Method.SEQUENTIAL)
    }
    if strategy.method == Method.SEPARABLE:
        problems[Method.JOINT] = _PatchSystems(tile, strategy)
    own = problems.get(strategy.method, problems[Method.JOINT])
    corner = own.lattice.corner_around(pixel)[None]
    window = window_of(corner, own.lattice.shape)
    interpolator, source = own.interpolator.matrix(window)
    systems = {name: next(problem.systems(corner)[channel]) for name, problem in problems.items()}
    filters = {name: filtered(*system, interpolator[None])[0] for name, system in systems.items()}
    estimate = own.estimates(corner)[channel]
    denoiser = systems.get(strategy.method, systems[Method.JOINT])[0][0]
    return PatchOperators.of_filters(
        indices_of(source),
        indices_of(window),
        pixel,
        interpolator=interpolator,
        denoiser=denoiser,
        mu=(strategy.weights or Weights()).mu,
        estimate=estimate.ravel(),
        **filters,
    )


def filtered(denoisers: Doubles, covariances: Doubles | None, sides: Doubles) -> Doubles:
    """Return Ψ (Ψ + K (I − Ψ))⁻¹ sides, for stacks of matrices. None stands for K = I."""
    if covariances is None:
        return denoisers @ sides
    # Both are symmetric, so this is the system's transpose: the order that LAPACK reads fastest.
    system = denoisers @ covariances
    np.subtract(covariances, system, out=system)
    system += denoisers
    return denoisers @ np.linalg.solve(system.swapaxes(-1, -2), sides)


def _first_pass(strategy: Strategy) -> Strategy | None:
    """Return how to make the denoiser's pilot: on the input, unless the method ignores it."""
    assert isinstance(strategy.denoiser, PatchDenoiser)
    if strategy.denoiser.pilot is None:
        return None
    method = Method.SEQUENTIAL if strategy.method == Method.SEQUENTIAL else Method.SEPARABLE
    return replace(strategy, denoiser=strategy.denoiser.pilot, method=method)


def _scales(grid: Grid, centres: Doubles) -> tuple[Doubles, Doubles]:
    """Return `Patches.steps`, and how many input pixels each output pixel averages, if over one.

    Shrinking divides the noise's variance by about that number.
    """
    jacobians = np.clip(grid.jacobians(centres.T).T, -_LONGEST_STEP, _LONGEST_STEP)
    shrinks = np.maximum(abs(np.linalg.det(jacobians)), 1)
    return np.linalg.norm(jacobians, axis=2) / shrinks[:, None] ** (1 / grid.ndim), shrinks


class _PatchSystems:
    """The patches of one tile, on its output grid."""

    def __init__(self, tile: Tile, strategy: Strategy, progress: Progress = silent) -> None:
        assert isinstance(strategy.denoiser, PatchDenoiser)
        grid = tile.grid
        tile = replace(tile, data=tile.data.astype(np.float64, copy=False))
        self.tile, self.denoiser, self.method = tile, strategy.denoiser, strategy.method
        self.weights = strategy.weights
        least_step = np.linalg.norm(grid.jacobian(np.zeros(grid.ndim)), axis=0).min()
        layout = _layout(strategy, grid.ndim, enlarging=not grid.is_affine or least_step < 0.9)
        self.lattice = Lattice(grid.output_shape, tile.origin, *layout)
        self.interpolator = Interpolator(grid, strategy.order)
        self.plain = self.interpolator.apply(tile.data)
        self.terms = [separable_terms(noise.autocorrelation(grid.ndim)) for noise in tile.noise]

        first, reach = _first_pass(strategy), self.denoiser.reach
        self._patches = self._cut(self.plain, 0)
        self._bordered = self._cut(self.plain, reach)
        self._factors = None
        if tile.noise_factor is not None:
            self._factors = self._cut(Interpolator(grid, 1).apply(tile.noise_factor), 0)
        self._pilot = self._cut(solve(tile, first, progress), reach) if first else None

    def solve(self, progress: Progress) -> Doubles:
        """Return the blend of all patches. Those that miss the image are left as interpolated."""
        lattice = self.lattice
        inside = sliding_window_view(self.interpolator.inside(), lattice.shape)
        taper = lattice.taper.ravel()

        def work(corners: Indices) -> tuple[Window, Doubles] | None:
            corners = corners[inside[tuple(corners.T)].reshape(len(corners), -1).any(axis=1)]
            if not len(corners):
                return None
            window = window_of(corners, lattice.shape)
            members = members_of(corners, lattice.shape, window).ravel()
            changes = (self.estimates(corners) - self._values(corners)) * taper
            size = self.plain[0][window].size
            return window, np.array([np.bincount(members, c.ravel(), size) for c in changes])

        result = np.zeros_like(self.plain)
        blocks = lattice.blocks(_BLOCK_ENTRIES // math.prod(lattice.shape) ** 2)
        with serial_blas():
            for window, sums in filter(None, run_all(work, blocks, progress)):
                part = result[:, *window]
                part += sums.reshape(part.shape)
        result /= lattice.coverage()
        result += self.plain
        return result

    def estimates(self, corners: Indices) -> Doubles:
        """Return the estimates (C, B, N) of the patches with these corners."""
        values = self._values(corners)
        for own, systems in zip(values[..., None], self.systems(corners), strict=True):
            for batch, system in zip(batches(*own.shape[:2]), systems, strict=True):
                own[batch] = filtered(*system, own[batch])
        return values

    def systems(self, corners: Indices) -> list[Iterator[tuple[Doubles, Doubles | None]]]:
        """Return, for each channel, its batches of Ψ and ρ K."""
        tile, shape = self.tile, self.lattice.shape
        values = self._bordered[:, *corners.T]
        shown = values if self._pilot is None else self._pilot[:, *corners.T]
        guides = np.array([n.stabilise(v) for n, v in zip(tile.noise, shown, strict=True)], float)
        if self._factors is not None:
            factors = self._factors[:, *corners.T].mean(tuple(range(2, guides.ndim)), keepdims=True)
            guides /= np.sqrt(factors)
        if self.denoiser.compares_values and self._pilot is None and len(guides) > 1:
            guides = shared_colours(guides)
        steps, shrinks = _scales(tile.grid, corners + (np.array(shape) - 1) / 2)
        guides *= np.sqrt(shrinks).reshape(-1, *[1] * len(shape))
        systems: list[Iterator[tuple[Doubles, Doubles | None]]] = []
        for channel, guide in enumerate(guides):
            patches = Patches(shape, values[channel], guide, steps, self.method)
            covariances = self._covariances(corners, channel, self._rho(patches, shrinks))
            systems.append(zip(self.denoiser.matrices(patches), covariances, strict=False))
        return systems

    def _cut(self, image: NDArray[np.floating], border: int) -> Doubles:
        """Return a view of the patch at every corner, (C, *corners, *shape with its border)."""
        shape = [size + 2 * border for size in self.lattice.shape]
        if border:
            image = np.pad(image, [(0, 0)] + [(border, border)] * len(shape), "symmetric")
        return sliding_window_view(image, shape, tuple(range(1, image.ndim)))

    def _values(self, corners: Indices) -> Doubles:
        return self._patches[:, *corners.T].reshape(len(self.plain), len(corners), -1)

    def _rho(self, patches: Patches, shrinks: Doubles) -> Doubles:
        if self.method == Method.JOINT and self.weights:
            return np.full_like(shrinks, self.weights.rho)
        if self.method == Method.JOINT and self.denoiser.rho:
            return self.denoiser.rho(patches) * shrinks
        return np.ones_like(shrinks)

    def _covariances(
        self, corners: Indices, channel: int, rho: Doubles
    ) -> Iterator[Doubles | None]:
        """Yield batches of ρ K, or None for the identity.

        Shot noise does not enter: weighting pixels by their own noisy level would darken the
        result. It widens the kernel instead, through the guide.
        """
        tile, shape = self.tile, self.lattice.shape
        noise = tile.noise[channel]
        observed = None if tile.observed is None else tile.observed[channel]
        if self.method == Method.SEQUENTIAL or (
            self.method == Method.SEPARABLE and observed is None
        ):
            yield from repeat(None if noise.is_white else noise.covariance(shape))
        window = window_of(corners, shape)
        members = members_of(corners, shape, window)
        # On an identity grid the nearest pixel is the whole kernel.
        interpolator = Interpolator(tile.grid, 0) if tile.grid.is_identity else self.interpolator
        indices, weights = interpolator.taps(window)
        indices, weights = indices[members], weights[members]
        weights[..., 0, :] *= np.sqrt(rho)[:, None, None, None]
        yield from noise_covariances(indices, weights, self.terms[channel], observed)
