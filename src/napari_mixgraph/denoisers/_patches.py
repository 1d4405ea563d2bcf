"""What a patchwise denoiser is shown, and what it must give."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..runtime import Doubles
from ._base import Denoiser
from ._method import Method

LEAST_EIGENVALUE = 1e-3
"""The floor on Ψ's eigenvalues. Lower removes a little more noise, but makes solves less exact."""
# Matrix entries in a batch. Larger batches need fewer Python calls; smaller ones fit in the cache.
_BATCH_ENTRIES = 50_000
# numpy's solves hold the GIL unless they return more numbers than this.
_GIL_THRESHOLD = 500


def batches(count: int, size: int) -> list[slice]:
    """Cut `count` patches of `size` pixels into runs whose matrices are made and used together."""
    step = max(_BATCH_ENTRIES // size**2, _GIL_THRESHOLD // size + 1)
    return [slice(at, min(at + step, count)) for at in range(0, count, step)]


@dataclass(frozen=True)
class Patches:
    """B noisy patches of one channel, on the grid where they are denoised."""

    shape: tuple[int, ...]
    values: Doubles
    """(B, ...) in the image's units, with a border of the denoiser's `reach`."""
    guide: Doubles
    """The same pixels in units of the noise."""
    steps: Doubles
    """(B, ndim): the distance between neighbours along each axis, in input pixels. A transform
    that shrinks counts as a coarser input."""
    method: str

    def contrasts(self) -> Doubles:
        """Return the variance of each patch's guide, (B,)."""
        return self.guide.reshape(len(self.guide), -1).var(axis=1)


@dataclass(frozen=True)
class Tuned:
    """A setting at its best for each method, so that comparing the methods is fair.

    A pair holds the best value with no magnification and at twofold or more; in between, the
    value moves from one to the other. They maximise the mean PSNR on crops of scikit-image's
    photographs under noise of 4 to 20% of the range.
    """

    joint: tuple[float, float]
    sequential: tuple[float, float] = (1.0, 1.0)
    separable: float = 1.0

    def __call__(self, patches: Patches) -> Doubles:
        """Return the value for each patch, (B,)."""
        if patches.method == Method.SEPARABLE:
            return np.full(len(patches.steps), self.separable)
        same, doubled = self.sequential if patches.method == Method.SEQUENTIAL else self.joint
        octaves = -np.log2(np.clip(patches.steps, 0.5, 1)).mean(axis=1)
        return same * (doubled / same) ** octaves


@dataclass(frozen=True)
class PatchDenoiser(Denoiser, ABC):
    """A denoiser whose Ψ follows from one patch alone. The patchwise solver takes any of them."""

    compares_values: ClassVar[bool] = True
    """Whether it finds edges in `Patches.guide`. If so, other channels can improve that guide."""

    @property
    def reach(self) -> int:
        """How many pixels around a patch its Ψ depends on."""
        return 0

    @property
    def pilot(self) -> "PatchDenoiser | None":
        """A denoiser whose result takes the place of the noisy image in `Patches.guide`."""
        return None

    @property
    def rho(self) -> Tuned | None:
        """The joint method's ρ when no weights are given. None is 1."""
        return None

    @abstractmethod
    def matrices(self, patches: Patches) -> Iterator[Doubles]:
        """Yield Ψ (b, N, N) for each of `batches`. It meets the conditions of Theorem 1."""
