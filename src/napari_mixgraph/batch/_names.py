"""Name a batch's outputs."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.images import FORMATS, Image, is_zarr
from ._inputs import identity

_COMPANION = ".companion.ome"
_KEPT_IN_A_CLASH = (".jpg", ".jpeg", ".czi", ".nd2", ".lif", ".vsi")
"""Such files often lie beside a TIFF of the same name, as its preview or its original."""
_DROPPED = (".tif", ".tiff", ".btf", ".tf8", ".png", ".zarr", _COMPANION, *_KEPT_IN_A_CLASH)
"""The endings that an output's name drops. Scripts rely on the others staying, as in a.lsm."""


class Output(NamedTuple):
    """Where one image's result goes, and the table of its drift. A field lies within `plate`."""

    path: Path
    file_format: str
    drift_table: Path
    plate: Path | None = None


class Names:
    """The names of a batch's outputs. Any that clash, or would replace an input, are refused.

    `members` are further files that the sources are made of.
    """

    def __init__(
        self,
        sources: Sequence[Path],
        folder: Path,
        file_format: str | None,
        members: Iterable[Path] = (),
    ) -> None:
        if file_format not in (None, *FORMATS):
            raise ValueError(f"The format must be one of {', '.join(FORMATS)}, not {file_format}.")
        self._folder, self._format = folder, file_format
        self._inputs: set[Hashable] = set()
        self._protect([*sources, *members])
        self._claimed: dict[str, str] = {}
        self._stems = Counter(_folded(_stem(source)) for source in sources)
        # Most clashes show before any file is opened, and then stop the batch at once.
        foreseen: dict[str, str] = {}
        for source in sources:
            if not source.name.lower().endswith(_COMPANION):  # It is named like its set's files.
                self._claim(foreseen, self._output(source).path, str(source))

    def outputs(self, source: Path, images: Sequence[Image]) -> list[Output]:
        """Return the output for each image of `source`. Those of one file are numbered."""
        self._protect(file for image in images for file in image.files)
        owners = [image.files[0] if image.files else source for image in images]
        totals, numbers, outputs = Counter(owners), Counter[Path](), []
        for image, owner in zip(images, owners, strict=True):
            numbers[owner] += 1
            series = f"series{numbers[owner]}" if totals[owner] > 1 else ""
            output = self._output(owner, image.place.replace("/", "_") or series)
            if image.plate and output.file_format == "zarr":
                plate = self._output(owner).path
                output = output._replace(path=plate / image.place, plate=plate)
            outputs.append(output)
        return outputs

    def claim(self, output: Output, label: str) -> None:
        """Reserve an output for one image."""
        self._claim(self._claimed, output.path, label)

    def _protect(self, files: Iterable[Path]) -> None:
        """Note inputs, and the folders that they lie in: replacing a Zarr deletes what it holds."""
        paths = {Path(os.path.realpath(file)) for file in files}
        self._inputs.update(map(identity, paths.union(*(path.parents for path in paths))))

    def _output(self, source: Path, part: str = "") -> Output:
        stem = _stem(source)
        if source.suffix.lower() in _KEPT_IN_A_CLASH and self._stems[_folded(stem)] > 1:
            stem = source.name
        stem += f".{part}" if part else ""
        file_format = self._format or ("zarr" if is_zarr(source) else "tiff")
        path = self._folder / (stem + FORMATS[file_format].suffix)
        return Output(path, file_format, self._folder / f"{stem}.drift.csv")

    def _claim(self, claimed: dict[str, str], output: Path, label: str) -> None:
        if identity(output) in self._inputs:
            raise ValueError(f"The output {output} is one of the inputs. Choose another folder.")
        if (other := claimed.setdefault(_folded(str(output)), label)) != label:
            raise ValueError(
                f"{other} and {label} would both be written to {output}. "
                "Rename one, or run them into different folders."
            )


def _folded(name: str) -> str:
    """Return a name without what Windows or macOS ignores: case, and how accents are encoded."""
    return unicodedata.normalize("NFC", name).casefold()


def _stem(source: Path) -> str:
    endings = "|".join(map(re.escape, _DROPPED))
    return re.sub(rf"(\.ome)?({endings})$", "", Path(os.path.abspath(source)).name, flags=re.I)
