"""The public noise model of an image."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from ._channel import ChannelNoise
from ._fields import NoiseFields, Table, checked, per_channel

_PER_CHANNEL = tuple(field.name for field in fields(NoiseFields))
# Channels that agree on one of the other fields store it once.
_ALWAYS_LISTED = ("sigma", "gain", "baseline")


@dataclass(frozen=True)
class NoiseModel(
    NoiseFields[float | tuple[float, ...], Table | tuple[Table, ...], bool | tuple[bool, ...]]
):
    """The noise of an image, in the image's own units.

    A pixel whose clean value is ``level`` has the variance
    ``sigma**2 + gain * max(level - baseline, 0)``, times `curve` if there is one. Each field but
    `components` and `per_plane` takes one value for all channels, or a sequence with a value for
    each channel. The first three are enough for a raw camera frame.

    Parameters
    ----------
    sigma
        The standard deviation at and below the baseline: the read noise.
    gain
        The growth of the variance with the level: for shot noise, the units per photon.
    baseline
        The level at which shot noise starts: the camera's offset.
    correlation
        For each trailing spatial axis, the correlation between the noise of pixels 1, 2, ...
        apart: ``((), (0.4, 0.1))`` is noise smeared along rows. Empty for white noise.
    curve
        Pairs (level, factor) by which the variance departs from the straight line, as after
        inversion, a gamma or clipping. The factor is linear between them and constant beyond.
    correlation_2d
        The correlation between pixels ``[rows][columns]`` apart, starting with 1. It describes
        any spectrum that is symmetric in both axes, and replaces `correlation` within a plane.
    row_stripes, column_stripes
        The standard deviation of an offset that each whole row, or column, has. The offsets are
        measured and taken off before the image is denoised.
    uneven
        Whether the noise changes across the field, with depth or from frame to frame. A factor on
        the variance is then measured around each pixel.
    components
        For channels that share noise, a square matrix whose rows mix the channels into components
        that do not. The other fields then describe those components.
    per_plane
        Whether the planes of a stack differ so much that each gets an estimate of its own. The
        other fields then describe the stack's average.
    kept_grain
        If the estimate kept an even grain that might be noise, its deviation over that of the
        noise, and otherwise 0. It changes no pixel: a run with this model raises a doubt.

    Raises
    ------
    TypeError, ValueError
        If a field has the wrong form or range, or the fields count different numbers of channels.

    Examples
    --------
    >>> NoiseModel(sigma=(2, 3), gain=0.5, baseline=100).channel(1).describe()
    'sigma 3 at level 100, gain 0.5'
    """

    components: Table = ()
    per_plane: bool = False

    def __post_init__(self) -> None:
        columns = self._columns()
        counts = {name: len(values) for name, values in columns.items() if len(values) != 1}
        if 0 in counts.values() or len(set(counts.values())) > 1:
            raise ValueError(
                f"Each field of a noise model needs one value, or one for each channel: {counts}."
            )
        for field in fields(self):
            name = field.name
            values = tuple(checked(name, v) for v in columns.get(name, [getattr(self, name)]))
            same = len(values) == 1 or not (name in _ALWAYS_LISTED or any(values))
            object.__setattr__(self, name, values[0] if same else values)
        if self.components and set(counts.values()) - {len(self.components)}:
            raise ValueError(f"The noise's components need a row for each channel: {counts}.")

    def _columns(self) -> dict[str, list[Any]]:
        return {name: per_channel(name, getattr(self, name)) for name in _PER_CHANNEL}

    @classmethod
    def from_channels(cls, channels: Sequence[ChannelNoise]) -> "NoiseModel":
        """Join the noise of single channels.

        Parameters
        ----------
        channels
            What `channel` returns, from this or other models.

        Returns
        -------
        NoiseModel
            The model whose `channel` gives each of them.

        Examples
        --------
        >>> NoiseModel.from_channels([NoiseModel(2).channel(0), NoiseModel(5).channel(0)]).sigma
        (2.0, 5.0)
        """
        columns: dict[str, Any] = {n: [getattr(c, n) for c in channels] for n in _PER_CHANNEL}
        return cls(**columns)

    @property
    def channel_count(self) -> int:
        """The number of channels described. A model of one channel serves any number."""
        return max(len(self.components), *map(len, self._columns().values()))

    def channel(self, index: int) -> ChannelNoise:
        """Return the noise of one channel, or of one component if there are `components`.

        Parameters
        ----------
        index
            Counted from 0.

        Returns
        -------
        ChannelNoise
            The same fields with one value each, and the method ``variance(level)``.

        Raises
        ------
        ValueError
            If the model has several channels, and none with this index.

        Examples
        --------
        >>> float(NoiseModel(3, gain=2, baseline=100).channel(0).variance(110))
        29.0
        """
        count = self.channel_count
        if count > 1 and not 0 <= index < count:
            raise ValueError(
                f"The noise model has {count} channels, so none has the index {index}. "
                "Give one value for each channel of the image, or one for all."
            )
        columns = self._columns().items()
        return ChannelNoise(**{name: v[index if len(v) > 1 else 0] for name, v in columns})

    def describe(self) -> str:
        """Put the model in words.

        Returns
        -------
        str
            A line for each channel, in the image's units.

        Examples
        --------
        >>> NoiseModel(5).describe()
        'sigma 5'
        """
        lines = [self.channel(index).describe() for index in range(self.channel_count)]
        if len(lines) > 1:
            kind = "component" if self.components else "channel"
            lines = [f"{kind} {index}: {line}" for index, line in enumerate(lines)]
        if self.components:
            lines.append("The channels share noise, so they are mixed into these components.")
        if self.per_plane:
            lines.append("This is the average: the planes differ, and each gets its own estimate.")
        return "\n".join(lines)
