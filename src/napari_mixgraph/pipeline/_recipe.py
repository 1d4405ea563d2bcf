"""A run's settings in a form that can be saved, shared and run again."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from ._functions import denoise_interpolate
from ._recipe_format import decode, encode, parse, python_keywords
from ._settings import Settings

_LARGEST_FILE = 2**24
"""Bytes. This holds a drift of 50,000 frames, so a larger file was picked by mistake."""


@dataclass(frozen=True)
class Recipe(Settings):
    """The keywords of `denoise_interpolate` that decide a result, ready to store as JSON.

    Reading a recipe never runs code, so one that holds a `LinearDenoiser` or a `CoordinateMap`
    can be run but not stored. Whatever is wrong with a stored recipe raises `ValueError`.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> recipe = mg.Recipe(mg.Rotate(20), strength=1.5)
    >>> mg.Recipe.from_json(recipe.to_json()) == recipe
    True
    """

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """Return the recipe that `to_dict` gave. A key that is left out takes its default."""
        keywords = decode(content)
        try:
            return cls(**keywords)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"Bad value in the recipe: {error}") from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Return the recipe in JSON text."""
        return cls.from_dict(parse(text))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Return the recipe in a JSON file."""
        with open(path, "rb") as file:
            text = file.read(_LARGEST_FILE + 1)
        if len(text) > _LARGEST_FILE:
            raise ValueError(f"{path}: This is too large to be a recipe, a small JSON file.")
        try:
            return cls.from_json(text)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Return the format's version and every setting, as plain JSON values."""
        return encode(self)

    def to_json(self) -> str:
        """Return JSON text with one setting a line."""
        lines = [f'  "{key}": {json.dumps(value)}' for key, value in self.to_dict().items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a JSON file. An existing one raises `FileExistsError` unless `overwrite` is set."""
        text = self.to_json()
        try:
            with Path(path).open("w" if overwrite else "x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.") from None

    def to_python(self, image: str = "image") -> str:
        """Return a script that sets ``result``. `image` is the Python expression for its input."""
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
        """Return `denoise_interpolate` of `image` with these settings."""
        return denoise_interpolate(
            image, **_keywords(self), missing=missing, threads=threads, progress=progress
        )


def recipe_of(settings: Settings) -> Recipe:
    """Return `settings` as a recipe. The other way needs nothing: a recipe is a `Settings`."""
    return Recipe(**_keywords(settings))


def _keywords(settings: Settings) -> dict[str, Any]:
    return {field.name: getattr(settings, field.name) for field in fields(settings)}
