"""The patchwise solver, for every denoiser whose Ψ follows from one patch.

Each patch is z = Ψ (Ψ + ρ K (I − Ψ))⁻¹ Θ y. The methods differ only in the grid that the patches
lie on and in the noise covariance K that they assume.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._runtime.blas import serial_blas
from .._runtime.threads import Progress, part_of, run_all
from ..denoisers import PatchDenoiser, Patches, Weights
from ..geometry import Interpolator, Window, resolve
from ._operators import PatchOperators
from ._patchwise_guide import guides_of
from ._patchwise_lattice import Indices, Lattice, checked_layout, members_of, points_of, window_of
from ._patchwise_noise import Doubles, noise_covariances, separable_terms
from ._tile import Options, Tile

# By number of axes. Larger patches average more widely, at the cube of their pixels in time.
_PATCH_SIZE = {2: 10, 3: 5}
# The share of a patch's width. More hides the patches' edges better and needs more patches.
_OVERLAP = {2: 0.4, 3: 0.4}
# Matrix entries in one job. More spreads Python's share thinner; fewer stay in the cache.
_BLOCK_ENTRIES = 250_000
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
    return (margin, 0) if options.method == "separable" else (0, margin)


def solve_patchwise(tile: Tile, options: Options, progress: Progress) -> NDArray[np.floating]:
    """Return the joint, sequential or separable estimate of a tile whose holes are prefilled."""
    if options.method != "separable":
        return _Problem(tile, options).solve(progress).astype(tile.data.dtype, copy=False)
    in_place = replace(tile, grid=resolve(None, tile.grid.input_shape), origin=tile.input_origin)
    denoised = _Problem(in_place, options).solve(part_of(progress, 0, 0.95))
    result = Interpolator(tile.grid, options.order).apply(denoised, part_of(progress, 0.95, 1))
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
    systems = {name: problem.system(corner, channel) for name, problem in problems.items()}
    filters = {name: filtered(*system, interpolator[None])[0] for name, system in systems.items()}
    if options.method == "separable":
        estimate = solve_patchwise(tile, options, lambda _: None)[channel][window]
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


class _Problem:
    """The patches of one tile, on its output grid."""

    def __init__(self, tile: Tile, options: Options) -> None:
        assert isinstance(options.denoiser, PatchDenoiser)
        grid = tile.grid
        self.tile, self.denoiser, self.method = tile, options.denoiser, options.method
        self.rho = (options.weights or self.denoiser).rho if self.method == "joint" else 1.0
        self.lattice = Lattice(grid.output_shape, tile.origin, *layout(options, grid.ndim))
        self.interpolator = Interpolator(grid, options.order)
        self.plain = self.interpolator.apply(tile.data.astype(np.float64, copy=False))
        self.terms = [separable_terms(noise.autocorrelation(grid.ndim)) for noise in tile.noise]
        self.noisy = [channel for channel, noise in enumerate(tile.noise) if not noise.is_silent]

        reach, shape = self.denoiser.reach, self.lattice.shape
        axes = tuple(range(1, grid.ndim + 1))
        padded = np.pad(self.plain, [(0, 0)] + [(reach, reach)] * grid.ndim, "symmetric")
        self._bordered = sliding_window_view(padded, [size + 2 * reach for size in shape], axes)
        self._patches = sliding_window_view(self.plain, shape, axes)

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
        for channel, system in zip(self.noisy, self._systems(corners), strict=True):
            values[channel] = filtered(*system, values[channel, ..., None])[..., 0]
        return values

    def system(self, corners: Indices, channel: int) -> tuple[Doubles, Doubles | None]:
        """Return one channel's Ψ and ρ K."""
        if channel not in self.noisy:
            return np.tile(np.eye(math.prod(self.lattice.shape)), (len(corners), 1, 1)), None
        return next(islice(self._systems(corners), self.noisy.index(channel), None))

    def _values(self, corners: Indices) -> Doubles:
        return self._patches[:, *corners.T].reshape(len(self.plain), len(corners), -1)

    def _systems(self, corners: Indices) -> Iterator[tuple[Doubles, Doubles | None]]:
        """Yield Ψ and ρ K for each noisy channel."""
        if not self.noisy:
            return
        tile, shape = self.tile, self.lattice.shape
        values = self._bordered[:, *corners.T][self.noisy]
        guides = guides_of(values, [tile.noise[channel] for channel in self.noisy])
        jacobians = tile.grid.jacobians((corners + (np.array(shape) - 1) / 2).T)
        steps = np.minimum(np.linalg.norm(jacobians, axis=0).T, _LONGEST_STEP)
        known, covariances = None, None
        for channel, own, guide in zip(self.noisy, values, guides, strict=True):
            correlation = tile.noise[channel].correlation
            if tile.observed is not None or correlation != known:
                known, covariances = correlation, self._covariances(corners, channel)
            patches = Patches(shape, own, guide, steps, self.method == "joint")
            yield self.denoiser.matrices(patches), covariances

    def _covariances(self, corners: Indices, channel: int) -> Doubles | None:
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
        weights *= self.rho ** (0.5 / len(shape))
        return noise_covariances(indices, weights, self.terms[channel], observed)
