"""A run's settings in a form that can be saved, shared and run again."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

from numpy.typing import ArrayLike

from ..runtime import save_file
from ._functions import denoise_interpolate
from ._recipe_format import decode, encode, parse, python_keywords
from ._settings import Settings

_LARGEST_FILE = 2**24
"""Bytes. This holds a drift of 50,000 frames, so a larger file was picked by mistake."""


@dataclass(frozen=True)
class Recipe(Settings):
    """The keywords of `denoise_interpolate` that decide a result, ready to store as JSON.

    Reading a recipe never runs code, so one that holds a `LinearDenoiser` or a `CoordinateMap`
    can be run but not stored. A recipe is frozen: vary one with `dataclasses.replace`.

    Parameters
    ----------
    transform, denoiser, method, noise, strength, order, weights, patch_size, overlap, seed
        As for `denoise_interpolate`. A list of transforms is kept as one, whose ``steps`` they are.
    channel_axis, alpha, spatial_ndim, fill, dtype, time_axis, hot_pixels, grain, stripes
        Likewise. `dtype` is kept as its name.

    Raises
    ------
    TypeError, ValueError
        If a value is not allowed. Whatever is wrong with a stored recipe raises `ValueError`.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> recipe = mg.Recipe(mg.Rotate(20), strength=1.5)
    >>> mg.Recipe.from_json(recipe.to_json()) == recipe
    True
    """

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """Return the recipe that `to_dict` gave. A key that is left out takes its default.

        Parameters
        ----------
        content : mapping
            Plain JSON values, with a "version".

        Returns
        -------
        Recipe

        Raises
        ------
        ValueError
            If this is no recipe, is of a newer version, or has an unknown key or a bad value.

        Examples
        --------
        >>> Recipe.from_dict({"version": 1, "order": 1}).order
        1
        """
        keywords = decode(content)
        try:
            return cls(**keywords)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"Bad value in the recipe: {error}") from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Return the recipe in JSON text.

        Parameters
        ----------
        text : str or bytes
            Bytes may be UTF-8 or UTF-16.

        Returns
        -------
        Recipe

        Raises
        ------
        ValueError
            If this is no recipe, is of a newer version, or has an unknown key or a bad value.

        Examples
        --------
        >>> Recipe.from_json('{"version": 2, "time_axis": 0}').time_axis
        0
        """
        return cls.from_dict(parse(text))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Return the recipe in a JSON file.

        Parameters
        ----------
        path : str or path
            The file to read. `save` has an example.

        Returns
        -------
        Recipe

        Raises
        ------
        ValueError
            If this is no recipe, is of a newer version, or has an unknown key or a bad value.
        OSError
            If the file cannot be read.
        """
        with open(path, "rb") as file:
            text = file.read(_LARGEST_FILE + 1)
        if len(text) > _LARGEST_FILE:
            raise ValueError(f"{path}: This is too large to be a recipe, a small JSON file.")
        try:
            return cls.from_json(text)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Return the format's version and every setting, as plain JSON values.

        Returns
        -------
        dict

        Raises
        ------
        ValueError
            If the recipe holds a `LinearDenoiser` or a `CoordinateMap`.

        Examples
        --------
        >>> Recipe(strength=2).to_dict()["strength"]
        2.0
        """
        return encode(self)

    def to_json(self) -> str:
        """Return JSON text with one setting a line.

        Returns
        -------
        str

        Raises
        ------
        ValueError
            If the recipe holds a `LinearDenoiser` or a `CoordinateMap`.

        Examples
        --------
        >>> '"order": 1' in Recipe(order=1).to_json()
        True
        """
        lines = [f'  "{key}": {json.dumps(value)}' for key, value in self.to_dict().items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a JSON file.

        Parameters
        ----------
        path : str or path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.

        Raises
        ------
        ValueError
            If the recipe holds a `LinearDenoiser` or a `CoordinateMap`.
        FileExistsError
            If the file exists, and `overwrite` is not set.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Recipe(order=1).save(f"{folder}/linear.json")
        ...     Recipe.load(f"{folder}/linear.json").order
        1
        """
        save_file(path, self.to_json(), overwrite)

    def to_python(self, image: str = "image") -> str:
        """Return a script that sets ``result``.

        Parameters
        ----------
        image : str
            The Python expression for the script's input.

        Returns
        -------
        str

        Raises
        ------
        ValueError
            If the recipe holds a `LinearDenoiser` or a `CoordinateMap`.

        Examples
        --------
        >>> Recipe(strength=2).to_python("frames[0]").split()[-3:]
        ['frames[0],', 'strength=2.0,', ')']
        """
        arguments = "".join(f"    {part},\n" for part in (image, *python_keywords(self)))
        return f"import napari_mixgraph as mg\n\nresult = mg.denoise_interpolate(\n{arguments})\n"

    def run(
        self,
        image: ArrayLike,
        *,
        missing: ArrayLike | None = None,
        threads: int | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Any:
        """Return `denoise_interpolate` of `image` with these settings.

        Parameters
        ----------
        image, missing, threads, progress
            As for `denoise_interpolate`.

        Returns
        -------
        numpy.ndarray or dask.array.Array

        Raises
        ------
        TypeError, ValueError
            If the settings do not suit the image.

        Examples
        --------
        >>> Recipe(strength=0, dtype="uint8").run([[1.2, 300]]).tolist()
        [[1, 255]]
        """
        return denoise_interpolate(
            image, **vars(self), missing=missing, threads=threads, progress=progress
        )


def recipe_of(settings: Settings) -> Recipe:
    """Return `settings` as a recipe. The other way needs nothing: a recipe is a `Settings`."""
    return Recipe(**vars(settings))
