"""The ``napari-mixgraph`` command. Its flags are public; the names in this module are not."""

import argparse
import signal
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from .runtime import software_version

_SOME_FAILED, _CANNOT_START, _INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parsed = _parser().parse_args(arguments)
    # A cluster's queue ends a job with SIGTERM: clear away the unfinished output, as for Ctrl+C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return parsed.command(parsed)
    except (OSError, ValueError) as error:
        print(f"napari-mixgraph: error: {error}", file=sys.stderr)
        return _CANNOT_START
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to go on.", file=sys.stderr)
        return _INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)


def _run(parsed: argparse.Namespace) -> int:
    import dask

    # With query planning, dask cannot yet store an array.
    dask.config.set({"array.query-planning": False})
    from .batch import BatchEntry, ProgressBar, Status, load_recipe, process_files

    recipe, bar = load_recipe(parsed.recipe), ProgressBar()

    def say(entry: BatchEntry) -> None:
        for message in entry.messages:
            bar.say(f"{entry.label}: {message}")

    with bar:
        entries = process_files(
            recipe,
            parsed.inputs,
            parsed.output,
            file_format=parsed.format,
            overwrite=parsed.overwrite,
            stack=parsed.stack,
            address=parsed.scheduler,
            progress=bar.advance,
            started=lambda index, count, path: bar.describe(f"{index + 1}/{count} {path.name}"),
            finished=say,
        )
    counts = Counter(entry.status for entry in entries)
    doubtful, failed = counts[Status.IN_DOUBT], counts[Status.FAILED]
    print(
        f"{counts[Status.DONE] + doubtful} written, {counts[Status.SKIPPED]} already done, "
        f"{failed} failed" + f"; {doubtful} of those written in doubt" * bool(doubtful)
    )
    return _SOME_FAILED if failed else 0


def _paper(parsed: argparse.Namespace) -> int:
    from .batch import ProgressBar
    from .evaluation import redraw_figure

    with ProgressBar() as bar:
        written = redraw_figure(
            parsed.first,
            parsed.second,
            parsed.output,
            overwrite=parsed.overwrite,
            progress=bar.advance,
        )
    print(*written, sep="\n")
    return 0


def _parser() -> argparse.ArgumentParser:
    # Abbreviations are off: each would be a promise that a later flag could break.
    parser = argparse.ArgumentParser(
        prog="napari-mixgraph",
        description="Denoise and resample image files, without napari's window.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=software_version())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser(
        "run",
        help="apply a recipe to image files",
        description="Apply a recipe to each input, and write NAME.ome.tif, NAME.ome.zarr or "
        "NAME.tif, with NAME.drift.csv where drift is corrected. Outputs that this recipe already "
        "made from the same input are skipped, so an interrupted batch resumes.",
        epilog=f"Exit status: 0 if every input is done, {_SOME_FAILED} if some failed, "
        f"{_CANNOT_START} if the batch could not start.",
        allow_abbrev=False,
    )
    run.set_defaults(command=_run)
    run.add_argument(
        "recipe", type=Path, metavar="RECIPE", help="a JSON recipe, or an earlier output"
    )
    run.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="a TIFF, PNG, JPEG or OME-Zarr image or plate (with extras also CZI, ND2 and LIF), "
        "a wildcard, or a folder",
    )
    _add_output(run)
    run.add_argument(
        "--format",
        choices=("tiff", "zarr", "imagej"),
        help="OME-TIFF, OME-Zarr, or ImageJ's own TIFF (default: zarr for a Zarr input, else tiff)",
    )
    run.add_argument(
        "--stack",
        type=str.lower,
        choices=("t", "z"),
        help="make one time-lapse (t) or volume (z) of each folder's numbered files",
    )
    run.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="a dask scheduler whose workers see the inputs and FOLDER at the same paths",
    )

    paper = commands.add_parser(
        "paper",
        help="redraw Figure 2 of the paper",
        description="Repeat the paper's experiment, and write its four panels as a figure and a "
        "CSV, with the paper's points beside ours.",
        allow_abbrev=False,
    )
    paper.set_defaults(command=_paper)
    paper.add_argument("first", type=Path, metavar="FIRST", help="the image to rotate (Lena)")
    paper.add_argument("second", type=Path, metavar="SECOND", help="the image to warp (Peppers)")
    _add_output(paper)
    return parser


def _add_output(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--output",
        "-o",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="where to write; it is made if need be",
    )
    command.add_argument("--overwrite", action="store_true", help="replace existing outputs")
