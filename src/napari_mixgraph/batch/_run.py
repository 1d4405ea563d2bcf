"""Go through a batch: find the inputs, name the outputs, skip what is done, report what fails."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..io.images import SUFFIXES, Image, is_image, is_zarr, read_images, write_image
from ..pipeline import Recipe
from ..runtime import Progress, step_of
from ._apply import apply
from ._progress_bar import ProgressBar
from ._scheduler import scheduler


@dataclass
class Summary:
    """How many outputs were written, how many were there already, and how many failed."""

    written: int = 0
    skipped: int = 0
    failed: int = 0


def run_batch(
    recipe_path: Path,
    inputs: Sequence[Path],
    folder: Path,
    *,
    file_format: str | None = None,
    overwrite: bool = False,
    address: str | None = None,
) -> Summary:
    """Write the result of a recipe for each input. What concerns the whole batch raises."""
    recipe = _load_recipe(recipe_path)
    outputs = _name_outputs(list(_expand(inputs)), folder, file_format)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. --output takes a folder.")
    with scheduler(address) as store, ProgressBar() as bar:
        folder.mkdir(parents=True, exist_ok=True)
        batch = _Batch(recipe, overwrite, address is not None, store, bar, Summary())
        for done, (source, output) in enumerate(outputs.items()):
            bar.describe(f"{done + 1}/{len(outputs)} {source.name}")
            progress = step_of(bar.advance, done, len(outputs))
            batch.run_file(source, output, progress)
            progress(1)
    return batch.summary


@dataclass(frozen=True)
class _Batch:
    recipe: Recipe
    overwrite: bool
    on_cluster: bool
    store: Callable[[Progress, Any, Any], None]
    bar: ProgressBar
    summary: Summary

    def run_file(self, source: Path, output: Path, progress: Progress) -> None:
        try:
            images = read_images(source)
        except Exception as error:  # Decoders raise all kinds of errors for a damaged file.
            self._fail(f"{source}: cannot be read", error)
            return
        for index, image in enumerate(images):
            label, target = str(source), output
            if len(images) > 1:
                label = f"{source}, series {index + 1}"
                stem, _, ending = output.name.rpartition(".ome.")
                target = output.with_name(f"{stem}.series{index + 1}.ome.{ending}")
            share = step_of(progress, index, len(images))
            try:
                self._run_image(label, image, target, share)
            except Exception as error:  # Lazy pixels are decoded only now.
                self._fail(f"{label}: failed", error)

    def _run_image(self, label: str, image: Image, target: Path, progress: Progress) -> None:
        if target.exists() and not self.overwrite:
            if not _made_with(self.recipe, target):
                raise FileExistsError(
                    f"{target} exists, and was not made with this recipe. "
                    "Choose another --output folder, or replace it with --overwrite."
                )
            self.summary.skipped += 1
            return
        result = apply(
            self.recipe,
            image,
            lazy=self.on_cluster,
            progress=progress,
            warn=lambda text: self.bar.say(f"{label}: warning: {text}"),
        )
        write_image(target, result, partial(self.store, progress), overwrite=self.overwrite)
        self.summary.written += 1

    def _fail(self, what: str, error: Exception) -> None:
        self.summary.failed += 1
        explained = isinstance(error, ValueError | OSError) and str(error)
        self.bar.say(f"{what}: {explained or repr(error)}")


def _load_recipe(path: Path) -> Recipe:
    """Return the recipe in a JSON file, or the one that an earlier output was made with."""
    if not is_image(path):
        return Recipe.load(path)
    record = read_images(path)[0].record
    if not record:
        raise ValueError(f"{path} is an image with no recipe in it. Name the recipe first.")
    return Recipe.from_dict(record["recipe"])


def _made_with(recipe: Recipe, output: Path) -> bool:
    try:
        # In stored form, where a fill of NaN equals itself.
        return _load_recipe(output).to_dict() == recipe.to_dict()
    except Exception:  # Somebody else's file may hold anything.
        return False


def _expand(inputs: Sequence[Path]) -> Iterator[Path]:
    """Yield the images in folders, and the matches of patterns that the shell did not expand."""
    for path in inputs:
        found: list[Path] = []
        if path.is_dir() and not is_zarr(path):
            found = [p for p in path.iterdir() if is_image(p) and not p.name.startswith(".")]
        elif not path.exists():
            found = [Path(match) for match in glob.glob(str(path))]
        yield from sorted(found) or [path]


def _name_outputs(sources: list[Path], folder: Path, file_format: str | None) -> dict[Path, Path]:
    """Return each input's output. Refuse names that would meet, or replace an input."""
    unique = {os.path.realpath(source): source for source in sources}
    outputs: dict[Path, Path] = {}
    claimed: dict[str, Path] = {}
    for source in unique.values():
        name = Path(os.path.abspath(source)).name
        stem = re.sub(r"(\.ome)?\.(tiff?|btf|tf8|png|zarr)$", "", name, flags=re.IGNORECASE)
        output = folder / (stem + SUFFIXES[file_format or ("zarr" if is_zarr(source) else "tiff")])
        if os.path.realpath(output) in unique:
            raise ValueError(f"The output {output} is one of the inputs. Choose another folder.")
        # Many file systems take names that differ only in case for the same.
        if (other := claimed.setdefault(output.name.casefold(), source)) != source:
            raise ValueError(
                f"{other} and {source} would both be written to {output}. "
                "Rename one, or run them into different folders."
            )
        outputs[source] = output
    return outputs
