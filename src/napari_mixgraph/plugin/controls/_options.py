"""The former home of two forms."""

from ._advanced_form import AdvancedForm
from ._noise_form import NoiseForm

__all__ = ["AdvancedForm", "NoiseForm"]
