"""The offsets between an image's channels, as a transform."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..geometry import Affine, Grid, Transform, given_shape, resolve
from ..runtime import Doubles
from ._alignment import motion_in_words
from ._checks import checked_doubts, checked_errors, checked_matrices, shifts_of, undoing


@dataclass(frozen=True)
class ChannelOffsets(Transform):
    """How each channel lies relative to a reference. As a transform, it moves each one back.

    `estimate_channel_alignment` returns one. Give it, with a `channel_axis`, to correct other
    images that were taken through the same optics. The result has the input's shape. Points and
    labels are taken to belong to the reference channel, and so stay where they are.

    Parameters
    ----------
    matrices : array_like of shape (C, 3, 3) or (C, 4, 4)
        For each channel, the affine matrix from a position in the reference channel to the
        position of the same thing in that channel, in array axis order.
    shape : sequence of int, optional
        The spatial shape on which they were measured. Offsets that vary over the field are refused
        for an image of another height or width, since it is not known where that lay on the camera.
    errors : sequence of float, optional
        Each channel's expected distance from the truth, in pixels.
    doubts : sequence of str
        Sentences on why the result should be looked at. A good one has none.

    Raises
    ------
    TypeError, ValueError
        If `matrices` is not a stack of invertible affine matrices, or the rest does not suit it.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> offsets = mg.ChannelOffsets([np.eye(3), [[1, 0, 2], [0, 1, -1], [0, 0, 1]]])
    >>> image = np.zeros((2, 8, 8))
    >>> image[0, 3, 3] = image[1, 5, 2] = 1
    >>> mg.interpolate(image, offsets, channel_axis=0)[:, 3, 3].tolist()
    [1.0, 1.0]
    """

    matrices: tuple[tuple[tuple[float, ...], ...], ...]
    _: KW_ONLY
    shape: tuple[int, ...] | None = None
    errors: tuple[float, ...] | None = None
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        matrices = checked_matrices(self.matrices, "channel").tolist()
        self._set(matrices=tuple(tuple(map(tuple, matrix)) for matrix in matrices))
        self._set(shape=given_shape(self.shape, self.ndim), doubts=checked_doubts(self.doubts))
        if self.errors is not None:
            self._set(errors=checked_errors("errors", self.errors, len(matrices)))

    @property
    def ndim(self) -> int:
        return len(self.matrices[0]) - 1

    @property
    def shifts(self) -> Doubles:
        """How far each channel lies from the reference in the middle of the field, in pixels."""
        return shifts_of(self.matrices, (np.array(self.shape or [1] * self.ndim) - 1) / 2)

    def at_channel(self, channel: int) -> Affine:
        """Return the transform that moves one channel onto the reference.

        Parameters
        ----------
        channel : int
            The channel's index, from 0.

        Returns
        -------
        Affine

        Raises
        ------
        ValueError
            If there is no such channel.

        Examples
        --------
        >>> ChannelOffsets([[[1, 0, 2], [0, 1, 3]]]).at_channel(0).matrix[0]
        (1.0, 0.0, -2.0)
        """
        return undoing(self.matrices, channel, "The offsets are of channels")

    def describe(self, names: list[str] | None = None) -> str:
        """Return a sentence for each channel that is moved, with its error.

        Parameters
        ----------
        names : list of str, optional
            What to call the channels. None numbers them.

        Returns
        -------
        str

        Examples
        --------
        >>> ChannelOffsets([[[1, 0, 0], [0, 1, 0]], [[1, 0, 0.5], [0, 1, 0]]]).describe()
        'Channel 1: moved 0.5 px up.'
        """
        sentences = []
        for channel, error in enumerate(self.errors or [0] * len(self.matrices)):
            matrix = np.array(self.at_channel(channel).matrix)
            if error or (matrix != np.eye(len(matrix))).any():
                name = names[channel] if names else f"Channel {channel}"
                sentences.append(f"{name}: {motion_in_words(matrix, self.shape, error)}.")
        return " ".join(sentences) or "No channel is moved."

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        varies = (np.array(self.matrices)[:, :-1, :-1] != np.eye(self.ndim)).any()
        if varies and self.shape and self.shape[-2:] != shape[-2:]:
            raise ValueError(
                f"The channels' offsets vary over the field, and were measured on an image of "
                f"shape {self.shape}, but this one has {shape}. Measure them with the same crop "
                'and binning of the camera, or with motion="shift".'
            )
        return resolve(None, shape)
