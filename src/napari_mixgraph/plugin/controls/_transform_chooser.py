"""Choose a transform, and see only its fields."""

from contextlib import suppress
from typing import Any

from psygnal import Signal

from ...geometry import TRANSFORMS, Transform
from ..layers._source import Snapshot
from ..layers._transforms import LayerTransform
from . import _transform_pages as pages
from ._forms import Choice, DataclassForm
from ._panel import Column, Form, Panel


class _LoadedPage(pages.Page):
    """Holds a recipe's transform that no page can show in full, so that it runs as it was saved."""

    title, kinds = "As loaded", ()

    def __init__(self) -> None:
        self.transform: Transform | None = None
        super().__init__()

    def suits(self, source: Snapshot) -> bool:
        return self.transform is not None

    def read(self) -> Transform | None:
        return self.transform

    def load(self, transform: Any) -> None:
        self.transform = transform
        self.hint.say(f"{transform!r:.300}")


class TransformChooser(Column):
    """A list of the transforms that suit a layer, above the fields of the chosen one."""

    failed = Signal(Exception, description="A file could not be loaded.")

    def __init__(self, panel: Panel) -> None:
        self._loaded = _LoadedPage()
        self.matrix_page, self.demosaic_page = pages.MatrixPage(), pages.DemosaicPage()
        listed = [
            pages.Page(),
            pages.RotatePage(),
            pages.ZoomPage(),
            pages.IsotropicPage(),
            pages.DeskewPage(),
            pages.OntoPage(panel),
            pages.CornersPage(panel),
            self.matrix_page,
            self.demosaic_page,
        ]
        listed += [
            pages.PlainPage(kind)
            for kind in TRANSFORMS
            if DataclassForm.suits(kind) and not any(kind in page.kinds for page in listed)
        ]
        self.pages = {page.title: page for page in [*listed, self._loaded]}
        self._offered = [page.title for page in listed]
        self.kind = Choice(
            [(title, title) for title in self._offered],
            label="Transform",
            tooltip="The change of geometry, which is made in the same step as the denoising.",
        )
        self.kind.changed.connect(self._show_page)
        self.matrix_page.failed.connect(self.failed)
        super().__init__(Form(self.kind), *self.pages.values())
        self._show_page()

    @property
    def page(self) -> Any:
        """The page of the chosen transform."""
        return self.pages[self.kind.value]

    @property
    def moves(self) -> bool:
        """Whether the chosen transform puts pixels on another grid."""
        return type(self.page) not in (pages.Page, pages.DemosaicPage)

    def adapt(self, source: Snapshot, ndim: int) -> None:
        """Offer what suits `source`, taken as planes (2) or as a volume (3)."""
        self._offered = [title for title, page in self.pages.items() if page.suits(source)]
        for title in self._offered:
            self.pages[title].adapt(source, ndim)
        self.kind.offer((title, title) for title in self._offered)

    @property
    def value(self) -> Transform | LayerTransform | None:
        """The transform. Reading it raises if one of its fields is invalid."""
        return self.page.read()

    @value.setter
    def value(self, transform: Transform | LayerTransform | None) -> None:
        for title in self._offered:
            if type(transform) in self.pages[title].kinds:
                self.pages[title].load(transform)
                with suppress(ValueError):
                    if self.pages[title].read() == transform:
                        self.kind.value = title
                        return
        self._loaded.load(transform)
        self._offered = list(dict.fromkeys([*self._offered, self._loaded.title]))
        self.kind.offer((title, title) for title in self._offered)
        self.kind.value = self._loaded.title
        self.changed.emit(self)

    def _show_page(self) -> None:
        for page in self.pages.values():
            page.visible = page is self.page
