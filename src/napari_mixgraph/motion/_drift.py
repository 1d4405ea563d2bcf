"""How each frame of a time-lapse has moved, as a transform that undoes it."""

from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Affine, Grid, Transform, numbers, resolve, reverse_axes
from ..runtime import Doubles, save_file
from ._checks import checked_errors, checked_matrices, shifts_of, undoing

_NAMED_FRAMES = 12
"""How many frames a sentence lists before it only counts the rest."""
USEFUL_ERROR = 0.3
"""Pixels. A drift whose errors are larger is in doubt, since undoing it may add as much jitter."""
_UNCERTAIN = "The drift is uncertain by up to {error:.2g} pixels, because "
_CAUSES = {
    "noise": _UNCERTAIN + "the frames are too dim or too smooth. Let a brighter or sharper channel "
    "lead, or sum neighbouring frames first.",
    "change": _UNCERTAIN + "the specimen changes from frame to frame, as blinking molecules do. "
    "Let a channel with steady structure, such as beads, lead, or sum groups of frames first.",
    "lines": _UNCERTAIN + "the picture is mostly parallel lines, along which no motion shows. "
    "Let another channel lead, or include an end or a crossing in the field.",
    "mostly still": "A part of the picture moves, but most of it stays still, and the drift "
    "follows that. If the still part is dirt on the camera, crop it away or mark it as missing.",
    "partly still": "A part of the picture stays still and was taken for dirt on the camera, so "
    "the drift follows the rest. If the still part is the specimen, the stage did not drift: leave "
    "the correction out, or let a steadier channel lead.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Drift(Transform):
    """The motion of each frame since frame 0. As a transform, it moves every frame back.

    `estimate_drift` returns one. Give it, with a `time_axis`, to correct other channels or files
    in the same way. The result has the input's shape.

    Parameters
    ----------
    matrices : array_like of shape (T, 3, 3) or (T, 4, 4)
        For each frame, the affine matrix from a position in frame 0 to the position of the same
        thing in that frame, in array axis order. It is kept as a read-only array.
    centre : sequence of float, optional
        The position in frame 0 whose path `shifts` gives. None is the first pixel.
    failed : sequence of int
        The frames that could not be registered.
    errors : sequence of float, optional
        The expected distance of each frame's estimate from the truth, in pixels. It is kept as a
        read-only array. None means that they are not known.
    cause : {"noise", "change", "lines", "mostly still", "partly still"}, optional
        Why the drift is in doubt, which `doubts` puts into words. None means that it is not.

    Raises
    ------
    ValueError
        If `matrices` is not a stack of invertible affine matrices.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> drift = mg.Drift([np.eye(3), [[1, 0, 2], [0, 1, -1], [0, 0, 1]]])
    >>> drift.shifts.tolist()
    [[0.0, 0.0], [2.0, -1.0]]
    >>> frames = np.zeros((2, 8, 8))
    >>> frames[0, 3, 3] = frames[1, 5, 2] = 1
    >>> mg.interpolate(frames, drift, time_axis=0)[:, 3, 3].tolist()
    [1.0, 1.0]
    """

    matrices: Doubles
    _: KW_ONLY
    centre: tuple[float, ...] | None = None
    failed: tuple[int, ...] = ()
    errors: Doubles | None = None
    cause: str | None = None

    def __post_init__(self) -> None:
        matrices = checked_matrices(self.matrices, "frame")
        count, ndim = len(matrices), len(matrices[0]) - 1
        if self.centre is not None:
            centre = numbers("centre", self.centre)
            if centre.shape != (ndim,):
                raise ValueError(f"centre must be {ndim} numbers, not {self.centre!r:.80}.")
            self._set(centre=tuple(centre.tolist()))
        failed = numbers("failed", self.failed)
        if failed.ndim != 1 or not np.isin(failed, np.arange(count)).all():
            raise ValueError(
                f"failed must list frames from 0 to {count - 1}, not {self.failed!r:.80}."
            )
        self._set(matrices=matrices, failed=tuple(np.unique(failed).astype(int).tolist()))
        if self.errors is not None:
            errors = np.array(checked_errors("errors", self.errors, count))
            errors.flags.writeable = False
            self._set(errors=errors)
        if self.cause is not None and (self.cause not in list(_CAUSES) or self.errors is None):
            raise ValueError(f"cause needs errors, and must be one of {', '.join(_CAUSES)}.")

    @classmethod
    def from_xy(cls, matrices: ArrayLike) -> Self:
        """Take matrices that act on columns (x, y, 1), such as pystackreg's.

        Parameters
        ----------
        matrices : array_like of shape (T, 3, 3) or (T, 4, 4)
            From a position in the reference frame to the position in each frame, x first.

        Returns
        -------
        Drift

        Examples
        --------
        >>> Drift.from_xy([[[1, 0, 5], [0, 1, 0], [0, 0, 1]]]).shifts.tolist()
        [[0.0, 5.0]]
        """
        return cls(
            np.array([reverse_axes(matrix) for matrix in checked_matrices(matrices, "frame")])
        )

    @property
    def ndim(self) -> int:
        return len(self.matrices[0]) - 1

    @property
    def per_frame(self) -> bool:
        return True

    @property
    def shifts(self) -> Doubles:
        """How far the picture has moved since frame 0, in pixels, as (T, 2) or (T, 3).

        Where it also turns or stretches, this is the path of `centre`.
        """
        return shifts_of(self.matrices, self.centre or [0.0] * self.ndim)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Sentences on large errors and on frames that did not register. A good drift has none."""
        uncertain: tuple[str, ...] = ()
        if self.cause and self.errors is not None:
            worst = np.delete(self.errors, self.failed).max(initial=0)
            uncertain = (_CAUSES[self.cause].format(error=worst),)
        if not self.failed:
            return uncertain
        named = ", ".join(map(str, self.failed[:_NAMED_FRAMES]))
        if len(self.failed) > _NAMED_FRAMES:
            named += f" and {len(self.failed) - _NAMED_FRAMES} more"
        return (
            f"The drift could not be measured in frame{'s' * (len(self.failed) > 1)} {named} "
            "(counting from 0), so the correction of the frame before was kept. Look for blank "
            "frames or a change of scene, or let a channel with more structure lead.",
            *uncertain,
        )

    def at_frame(self, frame: int) -> Affine:
        """Return the transform that moves one frame back onto frame 0.

        Parameters
        ----------
        frame : int
            The frame's index, from 0.

        Returns
        -------
        Affine

        Raises
        ------
        ValueError
            If the drift has no such frame.

        Examples
        --------
        >>> Drift([[[1, 0, 2], [0, 1, 3]]]).at_frame(0).matrix[0]
        (1.0, 0.0, -2.0)
        """
        return undoing(self.matrices, frame, "The drift has frames")

    def to_csv(self) -> str:
        """Return the path as a table, with a header and one row a frame.

        Returns
        -------
        str
            The columns are the frame, its `shifts` in pixels, and whether it was registered. If
            any frame turns or stretches, the entries of its matrix follow, in array axis order.
            The last column holds the `errors`, if they are known.

        Examples
        --------
        >>> print(Drift([[[1, 0, 0], [0, 1, 0]], [[1, 0, 2.5], [0, 1, -1]]]).to_csv(), end="")
        frame,shift_y_px,shift_x_px,registered
        0,0,0,1
        1,2.5,-1,1
        """
        axes = "zyx"[-self.ndim :]
        header = ["frame", *(f"shift_{axis}_px" for axis in axes), "registered"]
        frames = np.arange(len(self.matrices))
        columns = [frames, self.shifts, ~np.isin(frames, self.failed)]
        if (self.matrices[:, :-1, :-1] != np.eye(self.ndim)).any():
            header += [f"matrix_{row}{column}" for row in axes for column in f"{axes}1"]
            columns.append(self.matrices[:, :-1].reshape(len(frames), -1))
        if self.errors is not None:
            header.append("error_px")
            columns.append(self.errors)
        rows = ([f"{value + 0.0:.8g}" for value in row] for row in np.column_stack(columns))
        return "".join(",".join(row) + "\n" for row in [header, *rows])

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `to_csv` to a file.

        Parameters
        ----------
        path : str or path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.

        Raises
        ------
        FileExistsError
            If the file exists, and `overwrite` is not set.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Drift([[[1, 0, 0], [0, 1, 0]]]).save(pathlib.Path(folder, "drift.csv"))
        """
        save_file(path, self.to_csv(), overwrite)

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        return resolve(self.at_frame(0), shape)

    def _key(self) -> tuple[Any, ...]:
        errors = None if self.errors is None else self.errors.tobytes()
        matrices = self.matrices.shape, self.matrices.tobytes()
        return matrices, self.centre, self.failed, errors, self.cause

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Drift) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        farthest = np.linalg.norm(self.shifts, axis=1).max()
        failed = f", {len(self.failed)} not registered" if self.failed else ""
        return f"<Drift of {len(self.matrices)} frames, up to {farthest:.3g} pixels{failed}>"
