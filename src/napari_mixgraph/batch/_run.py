"""Go through a batch: skip what is done, process the rest, and say what became of each image."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..io import images as files
from ..io.images import Image
from ..motion import drift_in
from ..pipeline import Recipe
from ..runtime import Progress, part_of, silent, step_of
from ._apply import FittedRecipe
from ._entry import BatchEntry, Status, messages_of
from ._inputs import by_folder, find_inputs, identity
from ._names import Names, Output
from ._resume import earlier_record, input_record, reminders
from ._scheduler import cluster_store

_COMPUTING_SHARE = 0.95
"""The part of the progress that computing an image in memory takes. Writing it is the rest."""


def process_files(
    recipe: Recipe,
    inputs: Iterable[Path | str],
    folder: Path | str,
    *,
    file_format: str | None = None,
    overwrite: bool = False,
    stack: str | None = None,
    address: str | None = None,
    relabel: Callable[[Image], Image] | None = None,
    adapt: Callable[[Recipe, Image], Recipe] | None = None,
    progress: Progress | None = None,
    started: Callable[[int, int, Path], None] | None = None,
    finished: Callable[[BatchEntry], None] | None = None,
) -> list[BatchEntry]:
    """Write the result of a recipe for each image, and return what became of each.

    Parameters
    ----------
    inputs
        Files, folders of files, or patterns. A set of files that belong together is processed once.
    file_format
        A key of `FORMATS`. None gives OME-Zarr for a Zarr input, and otherwise OME-TIFF.
    overwrite
        Replace existing outputs. Otherwise those of this recipe and input are skipped, and any
        other is kept and counts as a failure.
    stack
        "t" or "z" makes one image of each folder's numbered files, along that axis.
    address
        A dask scheduler to compute on.
    relabel
        Returns an image with its axes corrected, for files that name them wrongly.
    adapt
        Returns the recipe for one image. If it raises, that image fails.
    progress
        Takes the share of the batch that is done. An exception in it stops the batch, is passed
        on, and leaves no partial output.
    started, finished
        Take the index, count and path of each input as it starts, and each entry as it is known.

    Raises
    ------
    ValueError, OSError
        If the batch cannot start. What goes wrong with one file is in its entry instead.
    """
    sources, folder = find_inputs(inputs), Path(folder)
    recipe.to_dict()  # A recipe that cannot be stored could not be told from another.
    if files.is_url(folder):
        raise ValueError("The output is a URL. It must be a folder on a disk.")
    stacks = by_folder(sources) if stack else {}
    names = Names(list(stacks) or sources, folder, file_format, members=sources)
    sources = list(stacks) or sources
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. The output must be a folder.")

    def read(source: Path) -> list[Image]:
        if stack and stacks[source]:
            return files.read_stacks(stacks[source], stack.upper())
        return files.read_images(source)

    entries = []
    with cluster_store(address) as store:
        folder.mkdir(parents=True, exist_ok=True)
        batch = _Batch(recipe, read, relabel, adapt, names, overwrite, store, progress or silent)
        for index, source in enumerate(sources):
            if started:
                started(index, len(sources), source)
            share = step_of(batch.advance, index, len(sources))
            for entry in batch.run_file(source, share):
                entries.append(entry)
                if finished:
                    finished(entry)
            share(1)
    return entries


@dataclass
class _Batch:
    """The arguments of `process_files`, and what it must remember from one input to the next."""

    recipe: Recipe
    read: Callable[[Path], list[Image]]
    relabel: Callable[[Image], Image] | None
    adapt: Callable[[Recipe, Image], Recipe] | None
    names: Names
    overwrite: bool
    store: Any
    progress: Progress
    members: set[Hashable] = field(default_factory=set)
    """The files of the sets that have been processed."""
    stopped: bool = False
    """Whether `progress` has raised. That ends the batch, and is not the failure of an image."""

    def advance(self, done: float) -> None:
        """Call `progress`, and remember if it raises."""
        try:
            self.progress(done)
        except BaseException:
            self.stopped = True
            raise

    def run_file(self, source: Path, progress: Progress) -> Iterator[BatchEntry]:
        """Yield an entry for each image of one input, unless it came with an earlier input."""
        if identity(source) in self.members:
            return
        try:
            images = self.read(source)
            outputs = self.names.outputs(source, images)
            for plate in {output.plate for output in outputs if output.plate}:
                files.require_own_plate(plate, images)
        except (OSError, ValueError) as error:
            what = "failed" if isinstance(error, FileExistsError) else "cannot be read"
            yield _failure(source, str(source), what, error)
            return
        earlier = set(self.members)
        self.members.update(identity(file) for image in images for file in image.files)
        # A plate's finished fields come first, so that nothing is added to another recipe's plate.
        order = sorted(range(len(images)), key=lambda at: not _is_finished_field(outputs[at]))
        for done, index in enumerate(order):
            image, output = images[index], outputs[index]
            if image.files and earlier.issuperset(map(identity, image.files)):
                continue
            part = image.place or (f"series {index + 1}" if len(images) > 1 else "")
            label = f"{source}, {part}" if part else str(source)
            share = step_of(progress, done, len(images))
            try:
                with files.adding_field(output.plate, image) if output.plate else nullcontext():
                    status, messages = self._run_image(source, label, image, output, share)
            except Exception as error:  # One image's fault, of whatever kind, spares the others.
                if self.stopped:
                    raise
                yield _failure(source, label, "cannot be read" if image.fault else "failed", error)
                if output.plate and isinstance(error, FileExistsError):
                    return
            else:
                yield BatchEntry(source, label, output.path, status, tuple(messages))

    def _run_image(
        self, source: Path, label: str, image: Image, output: Output, progress: Progress
    ) -> tuple[Status, list[str]]:
        """Write one image's result, or find that it has been written. Raise if neither works."""
        progress(0)
        if image.fault:
            raise ValueError(image.fault)
        self.names.claim(output, label)
        image = self.relabel(image) if self.relabel else image
        recipe = self.adapt(self.recipe, image) if self.adapt else self.recipe
        fitted, path = FittedRecipe.of(recipe, image), output.path
        origin = input_record(source, image, path.parent)
        if path.exists() and not self.overwrite:
            record = earlier_record(path, recipe, origin, fitted.plan.shape)
            unsaved = _save_drift(record, output.drift_table, overwrite=False)
            return Status.SKIPPED, messages_of(record, [*reminders(record, path), *unsaved])

        files.require_room(path, files.bytes_needed(fitted.plan, output.file_format, lazy=False))
        if self.store is None:
            fitted = fitted.loaded_if_small()
        computing = 0 if fitted.plan.lazy else _COMPUTING_SHARE
        result = fitted.run(part_of(progress, 0, computing))
        lost = files.write_image(
            path,
            result,
            file_format=output.file_format,
            overwrite=self.overwrite,
            progress=part_of(progress, computing, 1),
            final_record=lambda: fitted.record() | {"input": origin},
            store=self.store,
        )
        record = fitted.record()
        unsaved = _save_drift(record, output.drift_table, self.overwrite)
        messages = messages_of(record, [*image.notes, *fitted.warnings, *lost, *unsaved])
        return Status.IN_DOUBT if record["report"]["doubts"] else Status.DONE, messages


def _save_drift(record: Mapping[str, Any], path: Path, overwrite: bool) -> list[str]:
    """Write a record's drift, if any, as a table. Return a warning if it cannot be written."""
    resolved = record.get("resolved")
    drift = drift_in(Recipe.from_dict(resolved).transform) if resolved else None
    if drift is None:
        return []
    if path.exists() and not overwrite:
        same = path.read_text("utf-8", errors="replace") == drift.to_csv()
        return [] if same else [f"{path} holds something else than this drift, and was kept."]
    try:
        drift.save(path, overwrite=overwrite)
    except OSError as error:
        return [f"The drift is in the record only: {path} cannot be written ({error.strerror})."]
    return []


def _is_finished_field(output: Output) -> bool:
    return output.plate is not None and output.path.exists()


def _failure(source: Path, label: str, what: str, error: Exception) -> BatchEntry:
    explained = isinstance(error, ValueError | OSError) and str(error)
    return BatchEntry(source, label, None, Status.FAILED, (f"{what}: {explained or repr(error)}",))
