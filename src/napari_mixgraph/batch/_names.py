"""Find a batch's inputs, and name its outputs."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..io.images import FORMATS, Image, format_of, is_image, is_zarr

_COMPANION = ".companion.ome"
_KEPT_IN_A_CLASH = (".jpg", ".jpeg", ".czi", ".nd2", ".lif")
"""Such files often lie beside a TIFF of the same name, as its preview or its original."""
_DROPPED = (".tif", ".tiff", ".btf", ".tf8", ".png", ".zarr", _COMPANION, *_KEPT_IN_A_CLASH)
"""The endings that an output's name drops. Scripts rely on the others staying, as in a.lsm."""


def find_inputs(inputs: Iterable[Path | str]) -> list[Path]:
    """Return files as they are, the images in folders, and the matches of patterns, each once.

    A folder or pattern without any stays in the list, so that it is reported.
    """
    unique: dict[str, Path] = {}
    for path in map(Path, inputs):
        found: list[Path] = []
        if path.is_dir() and not is_zarr(path):
            found = [p for p in path.iterdir() if is_image(p) and not p.name.startswith(".")]
        elif not path.exists():
            found = [Path(match) for match in glob.glob(str(path))]
        for source in sorted(found) or [path]:
            unique.setdefault(os.path.realpath(source), source)
    return list(unique.values())


def drift_table_of(output: Path) -> Path:
    """Return where the path of the drift that was corrected in `output` is written."""
    suffix = FORMATS[format_of(output)].suffix
    return output.with_name(output.name.removesuffix(suffix) + ".drift.csv")


class Names:
    """The names of a batch's outputs. Those that would meet, or replace an input, are refused."""

    def __init__(self, sources: Sequence[Path], folder: Path, file_format: str | None) -> None:
        if file_format not in (None, *FORMATS):
            raise ValueError(f"The format must be one of {', '.join(FORMATS)}, not {file_format}.")
        self._folder, self._format = folder, file_format
        self._inputs = {os.path.realpath(source) for source in sources}
        self._claimed: dict[str, str] = {}
        self._stems = Counter(_stem(source).casefold() for source in sources)
        # Most clashes show before any file is opened, and then stop the batch at once.
        foreseen: dict[str, str] = {}
        for source in sources:
            if not source.name.lower().endswith(_COMPANION):  # It may share its set's name.
                self._claim(foreseen, self._output(source), str(source))

    def outputs(self, source: Path, images: Sequence[Image]) -> list[Path]:
        """Return the output for each image of `source`. Those of one file are numbered."""
        owners = [image.files[0] if image.files else source for image in images]
        self._inputs |= {os.path.realpath(file) for image in images for file in image.files}
        return [
            self._output(owner, owners[: index + 1].count(owner) * (owners.count(owner) > 1))
            for index, owner in enumerate(owners)
        ]

    def claim(self, output: Path, label: str) -> None:
        """Reserve an output for one image."""
        self._claim(self._claimed, output, label)

    def _output(self, source: Path, series: int = 0) -> Path:
        stem = _stem(source)
        if source.suffix.lower() in _KEPT_IN_A_CLASH and self._stems[stem.casefold()] > 1:
            stem = source.name
        suffix = FORMATS[self._format or ("zarr" if is_zarr(source) else "tiff")].suffix
        return self._folder / (stem + f".series{series}" * bool(series) + suffix)

    def _claim(self, claimed: dict[str, str], output: Path, label: str) -> None:
        if os.path.realpath(output) in self._inputs:
            raise ValueError(f"The output {output} is one of the inputs. Choose another folder.")
        # Many file systems take names that differ only in case for the same.
        if (other := claimed.setdefault(output.name.casefold(), label)) != label:
            raise ValueError(
                f"{other} and {label} would both be written to {output}. "
                "Rename one, or run them into different folders."
            )


def _stem(source: Path) -> str:
    endings = "|".join(map(re.escape, _DROPPED))
    return re.sub(rf"(\.ome)?({endings})$", "", Path(os.path.abspath(source)).name, flags=re.I)
