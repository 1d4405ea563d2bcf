"""Choose a denoiser, and see only its fields."""

import inspect

from ...denoisers import DENOISERS, Denoiser
from ._forms import Choice, DataclassForm
from ._panel import Column, Form

_TITLES = {
    "PatchGraph": "Similar patches (default)",
    "Gaussian": "Gaussian blur",
    "NonLocalMeans": "Non-local means",
}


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
        self.kind.changed.connect(self._show_form)
        super().__init__(Form(self.kind), *self.forms.values())
        self._show_form()

    @property
    def value(self) -> Denoiser:
        """The denoiser. Reading it raises if one of its fields is invalid."""
        return self.forms[self.kind.value].value

    @value.setter
    def value(self, denoiser: Denoiser) -> None:
        self.kind.value = type(denoiser).__name__
        self.forms[self.kind.value].value = denoiser

    def _show_form(self) -> None:
        for name, form in self.forms.items():
            form.visible = name == self.kind.value
