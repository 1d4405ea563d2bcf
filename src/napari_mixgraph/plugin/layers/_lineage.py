"""What a layer that a run added keeps in its metadata: where it came from, and its report."""

import weakref
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

import dask.array as da
from napari.layers import Layer

from ...pipeline import Report
from ._arrays import levels_of

METADATA = "mixgraph"
"""The key in a result layer's metadata under which it says how it was made."""
_LINEAGE = "mixgraph_lineage"
_reports: dict[str, Report] = {}
"""The report of each lazy result, by its array's name. Metadata can hold only plain values."""


class Role(StrEnum):
    """The part that a new layer plays in a run."""

    RESULT = "result"
    CARRIED = "carried"
    MAP = "map"


@dataclass(frozen=True)
class Lineage:
    """The origin of a new layer. Layers are named by their ``unique_id``.

    Attributes
    ----------
    run
        The same for all the layers of one run.
    source_id
        The layer that it was made from.
    image_id
        The image whose geometry it has. Only for a carried layer is that not the source.
    grid_id
        The reference whose grid it has taken, if there is one.
    calibration
        Its true calibration, as `Calibration.stored` gives it.
    """

    role: str
    run: str
    source_id: str
    image_id: str
    grid_id: str | None = None
    calibration: dict[str, Any] | None = None

    @property
    def metadata(self) -> dict[str, Any]:
        """The entry for a layer's metadata, in plain JSON values."""
        return {_LINEAGE: asdict(self)}


def lineage_of(layer: Layer) -> Lineage | None:
    """Return the origin of a layer that a run added, and None for any other."""
    stored = layer.metadata.get(_LINEAGE)
    return Lineage(**stored) if isinstance(stored, dict) else None


def is_a(layer: Layer, role: Role, run: str | None = None) -> bool:
    """Return whether a layer has this role, in any run or in the given one."""
    lineage = lineage_of(layer)
    return lineage is not None and lineage.role == role and run in (None, lineage.run)


def watch_report(data: Any, report: Report) -> None:
    """If a result is lazy, remember its report, and let its tiles warn of their doubts."""
    if isinstance(finest := levels_of(data)[0], da.Array):
        report.warn = True
        _reports[finest.name] = report
        weakref.finalize(finest, _reports.pop, finest.name, None)


def update_report(record: Any, data: Any) -> None:
    """Put what the tiles of a lazy result have found so far into its record."""
    finest = levels_of(data)[0]
    if isinstance(record, dict) and isinstance(finest, da.Array) and finest.name in _reports:
        record["report"] = _reports[finest.name].to_dict()
