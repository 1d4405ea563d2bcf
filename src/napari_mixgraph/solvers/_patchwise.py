"""The patchwise solver, for every denoiser whose Ψ follows from one patch.

Each patch is z = Ψ (Ψ + ρ K (I − Ψ))⁻¹ Θ y. The methods differ only in the grid that the patches
lie on and in the noise covariance K that they assume.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._runtime.blas import serial_blas
from .._runtime.threads import Progress, part_of, run_all, silent
from ..denoisers import PatchDenoiser, Patches, Weights
from ..geometry import Interpolator, Window, resolve
from ._operators import PatchOperators
from ._patchwise_guide import shared_colours
from ._patchwise_lattice import Indices, Lattice, checked_layout, members_of, points_of, window_of
from ._patchwise_noise import Doubles, noise_covariances, separable_terms
from ._tile import Options, Tile

# By number of axes. Larger patches average more widely, at the cube of their pixels in time.
_PATCH_SIZE = {2: 10, 3: 5}
# The share of a patch's width. More hides the patches' edges better and needs more patches.
_OVERLAP = {2: 0.3, 3: 0.4}
# Matrix entries in one job. More spreads Python's share thinner; fewer stay in the cache.
_BLOCK_ENTRIES = 150_000
# Near a horizon the distance between neighbours has no bound.
_LONGEST_STEP = 1e6


def layout(options: Options, ndim: int) -> tuple[int, int]:
    """Return the patch size and the overlap, or raise ValueError if they cannot be used."""
    size, overlap = options.patch_size or _PATCH_SIZE[ndim], options.overlap
    if overlap is None:
        overlap = int(size * _OVERLAP[ndim])
    return checked_layout(size, overlap, ndim)


def margins(options: Options, ndim: int) -> tuple[int, int]:
    """Return the context that a tile needs on the input grid and on the output grid."""
    assert isinstance(options.denoiser, PatchDenoiser)
    margin = layout(options, ndim)[0] + options.denoiser.reach
    own = (margin, 0) if options.method == "separable" else (0, margin)
    first = _first_pass(options)
    more = margins(first, ndim) if first else (0, 0)
    return own[0] + more[0], own[1] + more[1]


def solve_patchwise(tile: Tile, options: Options, progress: Progress) -> NDArray[np.floating]:
    """Return the joint, sequential or separable estimate of a tile whose holes are prefilled."""
    separable, first = options.method == "separable", _first_pass(options)
    on_grid = tile
    if separable:
        on_grid = replace(tile, grid=resolve(None, tile.grid.input_shape), origin=tile.input_origin)
    start, stop = 0.3 if first else 0.0, 0.95 if separable else 1.0
    problem = _Problem(on_grid, options, part_of(progress, 0, start))
    result = problem.solve(part_of(progress, start, stop))
    if separable:
        result = Interpolator(tile.grid, options.order).apply(result, part_of(progress, stop, 1))
    return result.astype(tile.data.dtype, copy=False)


def patch_operators(
    tile: Tile, options: Options, pixel: tuple[int, ...], channel: int
) -> PatchOperators:
    """Return the operators of the patch around an output pixel.

    The separable method has no graph on the output grid, so the graph is then the joint method's.
    """
    problems = {m: _Problem(tile, replace(options, method=m)) for m in ("joint", "sequential")}
    own = problems.get(options.method, problems["joint"])
    corner = own.lattice.corner_around(pixel)[None]
    window = window_of(corner, own.lattice.shape)
    interpolator, source = own.interpolator.matrix(window)
    systems = {name: list(problem.systems(corner))[channel] for name, problem in problems.items()}
    filters = {name: filtered(*system, interpolator[None])[0] for name, system in systems.items()}
    if options.method == "separable":
        estimate = solve_patchwise(tile, options, silent)[channel][window]
    else:
        estimate = own.estimates(corner)[channel]
    denoiser = systems[own.method][0][0]
    return PatchOperators.of_filters(
        points_of(source),
        points_of(window),
        pixel,
        interpolator=interpolator,
        denoiser=denoiser,
        mu=(options.weights or Weights()).mu,
        estimate=estimate.ravel(),
        **filters,
    )


def filtered(denoisers: Doubles, covariances: Doubles | None, sides: Doubles) -> Doubles:
    """Return Ψ (Ψ + K (I − Ψ))⁻¹ sides, for stacks of matrices. None stands for K = I."""
    if covariances is None:
        return denoisers @ sides
    system = covariances @ denoisers
    np.subtract(covariances, system, out=system)
    system += denoisers
    return denoisers @ np.linalg.solve(system, sides)


def _first_pass(options: Options) -> Options | None:
    """Return how to make the denoiser's pilot: on the input, unless the method ignores it."""
    assert isinstance(options.denoiser, PatchDenoiser)
    if options.denoiser.pilot is None:
        return None
    method = "sequential" if options.method == "sequential" else "separable"
    return replace(options, denoiser=options.denoiser.pilot, method=method)


class _Problem:
    """The patches of one tile, on its output grid."""

    def __init__(self, tile: Tile, options: Options, progress: Progress = silent) -> None:
        assert isinstance(options.denoiser, PatchDenoiser)
        grid = tile.grid
        tile = replace(tile, data=tile.data.astype(np.float64, copy=False))
        self.tile, self.denoiser, self.method = tile, options.denoiser, options.method
        self.weights = options.weights
        self.lattice = Lattice(grid.output_shape, tile.origin, *layout(options, grid.ndim))
        self.interpolator = Interpolator(grid, options.order)
        self.plain = self.interpolator.apply(tile.data)
        self.terms = [separable_terms(noise.autocorrelation(grid.ndim)) for noise in tile.noise]

        first, reach = _first_pass(options), self.denoiser.reach
        self._patches = self._cut(self.plain, 0)
        self._bordered = self._cut(self.plain, reach)
        self._pilot = self._cut(solve_patchwise(tile, first, progress), reach) if first else None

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
        for channel, system in enumerate(self.systems(corners)):
            values[channel] = filtered(*system, values[channel, ..., None])[..., 0]
        return values

    def systems(self, corners: Indices) -> Iterator[tuple[Doubles, Doubles | None]]:
        """Yield each channel's Ψ and ρ K."""
        tile, shape = self.tile, self.lattice.shape
        values = self._bordered[:, *corners.T]
        shown = values if self._pilot is None else self._pilot[:, *corners.T]
        guides = np.array([noise.stabilise(v) for noise, v in zip(tile.noise, shown, strict=True)])
        if self._pilot is None and len(guides) > 1:
            guides = shared_colours(guides)
        jacobians = tile.grid.jacobians((corners + (np.array(shape) - 1) / 2).T)
        steps = np.minimum(np.linalg.norm(jacobians, axis=0).T, _LONGEST_STEP)
        known, covariances = None, None
        for channel, noise in enumerate(tile.noise):
            patches = Patches(shape, values[channel], guides[channel], steps, self.method)
            if tile.observed is not None or noise.correlation != known:
                known, covariances = noise.correlation, self._covariances(corners, channel, patches)
            yield self.denoiser.matrices(patches), covariances

    def _cut(self, image: NDArray[np.floating], border: int) -> Doubles:
        """Return a view of the patch at every corner, (C, *corners, *shape with its border)."""
        shape = [size + 2 * border for size in self.lattice.shape]
        if border:
            image = np.pad(image, [(0, 0)] + [(border, border)] * len(shape), "symmetric")
        return sliding_window_view(image, shape, tuple(range(1, image.ndim)))

    def _values(self, corners: Indices) -> Doubles:
        return self._patches[:, *corners.T].reshape(len(self.plain), len(corners), -1)

    def _covariances(self, corners: Indices, channel: int, patches: Patches) -> Doubles | None:
        """Return ρ K, or None for the identity.

        Shot noise does not enter: weighting pixels by their own noisy level would darken the
        result. It widens the kernel instead, through the guide.
        """
        tile, shape = self.tile, self.lattice.shape
        noise = tile.noise[channel]
        observed = None if tile.observed is None else tile.observed[channel]
        if self.method == "sequential" or (self.method == "separable" and observed is None):
            return None if noise.is_white else noise.covariance(shape)
        window = window_of(corners, shape)
        members = members_of(corners, shape, window)
        # On an identity grid the nearest pixel is the whole kernel.
        interpolator = Interpolator(tile.grid, 0) if tile.grid.is_identity else self.interpolator
        indices, weights = (part[members] for part in interpolator.taps(window))
        if self.method == "joint":
            rho = self.weights.rho if self.weights else self.denoiser.rho(patches)
            weights[:, :, 0] *= np.sqrt(rho).reshape(-1, 1, 1)
        return noise_covariances(indices, weights, self.terms[channel], observed)
