"""Go through a batch: skip what is done, process the rest, and say what became of each image."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..io import images as files
from ..io.images import Image
from ..pipeline import Recipe
from ..runtime import Progress, part_of, silent, step_of
from ._apply import FittedRecipe
from ._entry import BatchEntry, Status
from ._findings import doubts_in, messages_of, save_drift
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
    entries, report = [], _Watched(progress or silent)
    with cluster_store(address) as store:
        folder.mkdir(parents=True, exist_ok=True)
        batch = _Batch(recipe, relabel, adapt, names, overwrite, store, report, stacks, stack or "")
        for index, source in enumerate(sources):
            if started:
                started(index, len(sources), source)
            share = step_of(report, index, len(sources))
            for entry in batch.run_file(source, share):
                entries.append(entry)
                if finished:
                    finished(entry)
            share(1)
    return entries


@dataclass
class _Watched:
    """A progress callback that remembers having raised, so that Cancel is no file's failure."""

    progress: Progress
    stopped: bool = False

    def __call__(self, done: float) -> None:
        try:
            self.progress(done)
        except BaseException:
            self.stopped = True
            raise


@dataclass(frozen=True)
class _Batch:
    recipe: Recipe
    relabel: Callable[[Image], Image] | None
    adapt: Callable[[Recipe, Image], Recipe] | None
    names: Names
    overwrite: bool
    store: Any
    watched: _Watched
    stacks: Mapping[Path, list[Path]]
    stack_axis: str
    members: set[Hashable] = field(default_factory=set)
    """The files of the sets that have been processed."""

    def run_file(self, source: Path, progress: Progress) -> Iterator[BatchEntry]:
        if identity(source) in self.members:
            return
        try:
            if numbered := self.stacks.get(source):
                images = files.read_stacks(numbered, self.stack_axis.upper())
            else:
                images = files.read_images(source)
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
                if self.watched.stopped:
                    raise
                yield _failure(source, label, "cannot be read" if image.fault else "failed", error)
                if output.plate and isinstance(error, FileExistsError):
                    return
            else:
                yield BatchEntry(source, label, output.path, status, tuple(messages))

    def _run_image(
        self, source: Path, label: str, image: Image, output: Output, progress: Progress
    ) -> tuple[Status, list[str]]:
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
            unsaved = save_drift(record, output.drift_table, overwrite=False)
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
        unsaved = save_drift(record, output.drift_table, self.overwrite)
        messages = messages_of(record, [*image.notes, *fitted.warnings, *lost, *unsaved])
        return Status.IN_DOUBT if doubts_in(record) else Status.DONE, messages


def _is_finished_field(output: Output) -> bool:
    return output.plate is not None and output.path.exists()


def _failure(source: Path, label: str, what: str, error: Exception) -> BatchEntry:
    explained = isinstance(error, ValueError | OSError) and str(error)
    return BatchEntry(source, label, None, Status.FAILED, (f"{what}: {explained or repr(error)}",))
