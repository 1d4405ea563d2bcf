"""The weights of the terms in the paper's objective."""

from dataclasses import dataclass

from ._base import require_positive


@dataclass(frozen=True)
class Weights:
    """The weights of the joint objective. The defaults are the paper's.

    They act only through `rho`, and only on the methods ``"joint"`` and ``"published"``.

    Parameters
    ----------
    mu : float, optional
        μ, the scale of the denoiser's graph: L = (Ψ⁻¹ − I) / μ. Larger smooths less.
    gamma : float, optional
        γ, how closely the output must follow the interpolated input. Larger smooths less.
    kappa : float, optional
        κ, how smooth the output must be on the denoiser's graph. Larger smooths more.

    Raises
    ------
    TypeError
        If a weight is not a number.
    ValueError
        If a weight is not finite and above 0.

    Examples
    --------
    >>> Weights().rho
    3.0
    >>> Weights(kappa=0.6).rho
    6.0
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
