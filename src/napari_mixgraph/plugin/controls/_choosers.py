"""Choose a denoiser, and the method that joins it with the resampling."""

import inspect

from ...denoisers import DENOISERS, Denoiser, Method, PatchGraph
from ...pipeline import METHODS
from ._forms import Choice, DataclassForm
from ._layout import Column, Form

_TITLES = {
    "PatchGraph": "Similar patches (default)",
    "Gaussian": "Gaussian blur",
    "NonLocalMeans": "Non-local means",
}
METHOD_WORDS = {
    "auto": ("whichever suits", "Joint or separable, as suits the filter and the transform."),
    "joint": ("both at once", "Denoise on the new grid, knowing how resampling changed noise."),
    "sequential": ("resample first", "Denoise as if nothing had been resampled."),
    "separable": ("denoise first", "Denoise on the image's own grid."),
    "published": ("the paper's", "The paper's own experiment, with linear interpolation."),
}
"""For each method, what it does in a few words, and in a sentence."""


class MethodForm(Form):
    """The choice of denoising before, after or together with the resampling."""

    def __init__(self) -> None:
        self.choice = Choice(
            _methods(publishable=False),
            label="Method",
            tooltip="\n".join(f"{name}: {text}" for name, (_, text) in METHOD_WORDS.items()),
        )
        super().__init__(self.choice)

    def adapt(self, denoiser: str, ndim: int) -> None:
        """Offer the paper's experiment only for its own filters, on planes."""
        self.choice.offer(_methods(publishable=ndim == 2 and denoiser != PatchGraph.__name__))

    def load(self, method: str) -> None:
        """Choose `method`, even if it is not on offer until the other fields are filled in."""
        self.choice.offer(_methods(publishable=True))
        self.choice.value = str(method)


def _methods(*, publishable: bool) -> list[tuple[str, str]]:
    names = [str(name) for name in METHODS if publishable or name != Method.PUBLISHED]
    return [(f"{METHOD_WORDS[name][0]} ({name})", name) for name in names]


class DenoiserChooser(Column):
    """A list of the denoisers that a form can describe, above the form of the chosen one."""

    def __init__(self) -> None:
        kinds = {kind.__name__: kind for kind in DENOISERS if DataclassForm.suits(kind)}
        self.forms = {name: DataclassForm(kind) for name, kind in kinds.items()}
        self.kind = Choice(
            [(_TITLES.get(name, name), name) for name in kinds],
            label="Filter",
            tooltip="\n".join(
                f"{name}: {str(inspect.getdoc(kind)).splitlines()[0]}"
                for name, kind in kinds.items()
            ),
        )
        super().__init__(Form(self.kind), *self.forms.values())

    @property
    def value(self) -> Denoiser:
        """The denoiser. Reading it raises if one of its fields is invalid."""
        return self.forms[self.kind.value].value

    @value.setter
    def value(self, denoiser: Denoiser) -> None:
        self.kind.value = type(denoiser).__name__
        self.forms[self.kind.value].value = denoiser

    def _update_fields(self) -> None:
        for name, form in self.forms.items():
            form.visible = name == self.kind.value
