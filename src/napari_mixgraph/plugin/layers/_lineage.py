"""What a layer that a run added remembers of where it came from."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from napari.layers import Layer

METADATA = "mixgraph"
"""The key in a result layer's metadata under which it says how it was made."""
_LINEAGE = "mixgraph_lineage"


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
    calibration
        Its true calibration, as `Calibration.stored` gives it.
    grid_id
        The reference whose grid it has taken, if there is one.
    """

    role: str
    run: str
    source_id: str
    image_id: str
    calibration: dict[str, Any] | None = None
    grid_id: str | None = None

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
