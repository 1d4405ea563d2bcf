"""Handle a layer's data without reading it, whatever kind of array it is."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np


def levels_of(data: Any) -> list[Any]:
    """Return the levels of a layer's data, finest first. There is one unless it is multiscale."""
    return list(data) if isinstance(data, Sequence) else [data]


def layer_data(levels: Sequence[Any]) -> Any:
    """Return levels as a layer takes them: a list of several, or the only one."""
    return list(levels) if len(levels) > 1 else levels[0]


def sliceable(array: Any) -> Any:
    """Return `array` in a form that reads nothing when it is sliced."""
    if isinstance(array, np.ndarray | da.Array):
        return array
    if isinstance(inner := getattr(array, "data", None), np.ndarray | da.Array):  # xarray
        return inner
    return da.from_array(array, chunks=getattr(array, "chunks", None) or "auto", name=False)


def as_dask(array: Any) -> da.Array:
    """Return `array` as a dask array, so that it can be stacked with others without a copy."""
    array = sliceable(array)
    return array if isinstance(array, da.Array) else da.from_array(array, name=False)
