"""The weights of the terms in the paper's objective."""

from dataclasses import dataclass

from ._base import require_positive


@dataclass(frozen=True)
class Weights:
    """The weights of the joint objective. The defaults are the paper's.

    They act only through `rho`, and only on the methods ``"joint"`` and ``"published"``.

    Parameters
    ----------
    mu
        μ, the scale of the denoiser's graph: L = (Ψ⁻¹ − I) / μ. Larger smooths less.
    gamma
        γ, how closely the output must follow the interpolated input. Larger smooths less.
    kappa
        κ, how smooth the output must be on the denoiser's graph. Larger smooths more.
    """

    mu: float = 0.3
    gamma: float = 0.5
    kappa: float = 0.3

    def __post_init__(self) -> None:
        for name in ("mu", "gamma", "kappa"):
            require_positive(self, name)

    @property
    def rho(self) -> float:
        """ρ = κ (1 + γ) / (γ μ), the factor on the covariance of the interpolated noise."""
        return self.kappa / self.mu * (1 + 1 / self.gamma)
