"""The operators of one patch's last pass, as dense matrices."""

from dataclasses import replace

import numpy as np

from ...denoisers import Method, Weights
from ...geometry import Window
from ...runtime import ROUNDING, Doubles, silent
from .._operators import PatchOperators
from .._tile import Strategy, Tile
from ..patchwise._lattice import indices_of
from ._methods import TileProblems
from ._problem import Problem
from ._within import WienerFilter

# Added to C, in noise variances, so that its inverse exists where a group spans too few directions.
_FLOOR = 1e-6


def patch_operators(
    tile: Tile, strategy: Strategy, pixel: tuple[int, ...], channel: int
) -> PatchOperators:
    """Return the operators of the group whose reference patch is centred on an output pixel.

    The weights are those of the last pass, with its graph held fixed. The offsets hold the rest:
    the group's mean, the earlier passes and the other channels. In a flat area, which the solver
    takes from the half-size estimate, these are the operators that the pass would have had.
    """
    problems = TileProblems(tile, strategy)
    method = Method.SEQUENTIAL if strategy.method == Method.SEQUENTIAL else Method.JOINT
    problem = problems.on_output(method, silent)
    channels = _channels_with(problem, pixel, channel)
    own = _Group(problem, pixel, channel, channels)
    other = Method.JOINT if method == Method.SEQUENTIAL else Method.SEQUENTIAL
    groups = {
        method: own,
        other: _Group(problems.on_output(other, silent), pixel, channel, channels),
    }

    offset, scale = problems.units.offsets[channel], problems.units.scales[channel]
    interpolator, source = problems.interpolator.matrix(own.window)
    samples = tile.data[channel][source].ravel().astype(np.float64)
    weights = {name: group.filter @ interpolator for name, group in groups.items()}
    offsets = {
        name: group.expected * scale + offset - weights[name] @ samples
        for name, group in groups.items()
    }
    operators = PatchOperators.of_filters(
        indices_of(source),
        indices_of(own.window),
        pixel,
        denoiser=own.denoiser,
        mu=(strategy.weights or Weights()).mu,
        interpolator=interpolator,
        estimate=own.estimate * scale + offset,
        **weights,
    )
    return replace(
        operators,
        joint_offset=offsets[Method.JOINT],
        sequential_offset=offsets[Method.SEQUENTIAL],
        group=own.corners,
    )


class _Group:
    """One group of a problem's last pass, both from the kernel and in dense form."""

    def __init__(
        self, problem: Problem, pixel: tuple[int, ...], channel: int, channels: list[int]
    ) -> None:
        last = len(problem.schedule.refine) - 1
        pilot = problem.after(last, silent)[channels]
        problem, channel = problem.only(channels), channels.index(channel)
        settings = problem.schedule.refine[last]
        patch_pass, noisy = problem.refinement(last, pilot)
        canvas, patch = patch_pass.canvas, patch_pass.patch
        corner = np.clip(
            np.subtract(pixel, np.array(patch) // 2), 0, np.subtract(canvas.shape, patch)
        )
        self.window: Window = tuple(map(slice, corner.tolist(), (corner + patch).tolist()))
        group = patch_pass.groups(canvas.address(corner[None]))
        self.corners = canvas.points(group[0])

        size = int(np.prod(patch))
        within = WienerFilter(patch_pass, noisy, pilot, problem.missing, problem.noise)
        index, part = next((i, part) for i, part in enumerate(within.parts) if channel in part)
        mine = slice(part.index(channel) * size, (part.index(channel) + 1) * size)
        members = group[0, :, None] + canvas.offsets(patch, part)
        learned, data = (canvas.draw(image)[members].astype(np.float64) for image in (pilot, noisy))
        self.estimate = within.estimates(index, group[0])[0, mine]

        variances = canvas.draw(problem.noise.variance(pilot))[members].astype(np.float64)
        deviations = settings.noise_scale * np.sqrt(variances.mean(axis=0))
        kind = problem.noise.kinds(corner[None])[0]
        noise = problem.noise.covariances(patch, part)[kind] * np.outer(deviations, deviations)
        centred = learned - learned.mean(axis=0)
        prior = centred.T @ centred / len(centred)
        # The kernel's own guard against rounding.
        prior += np.diag(deviations**2) * ROUNDING * np.sum(np.diag(prior) / deviations**2)
        passed = _wiener(prior, noise)
        mean = data.mean(axis=0)
        self.expected = (mean + passed @ (data[0] - mean))[mine]
        self.filter = settings.share * passed[mine, mine]
        white = np.eye(len(prior)) * np.mean(deviations[mine] ** 2)
        self.denoiser = _wiener(prior + _FLOOR * white, white)[mine, mine]


def _channels_with(problem: Problem, pixel: tuple[int, ...], channel: int) -> list[int]:
    """Return the channels of the set that gives most of a pixel; or else the channel alone."""
    best, channels = 0.0, [channel]
    for each in problem.channel_sets:
        if channel in each.channels:
            share = float(each.shares[(each.channels.index(channel), *pixel)])
            best, channels = max((best, channels), (share, each.channels), key=lambda pair: pair[0])
    return channels


def _wiener(prior: Doubles, noise: Doubles) -> Doubles:
    """Return C (C + K)⁻¹."""
    return np.linalg.solve(prior + noise, prior).T.astype(np.float64)
