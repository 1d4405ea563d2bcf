import pint
import pytest

from napari_mixgraph.io.images import AxisStep, make_step
from napari_mixgraph.io.images._units import read_steps


@pytest.mark.parametrize(
    "unit", ["µm", "μm", "\\u00B5m", "um", "Microns", "micrometre", pint.Unit("micrometer")]
)
def test_every_spelling_of_a_micrometre_is_one(unit):
    assert make_step("X", 0.5, unit) == AxisStep(0.5, "micrometer")


@pytest.mark.parametrize(
    ("axis", "unit", "step"),
    [
        ("Z", "\\u212B", AxisStep(2, "angstrom", 4)),
        ("X", "decimeter", AxisStep(2e5, "micrometer", 4e5)),
        ("T", "msec", AxisStep(2, "millisecond", 4)),
        ("T", "weeks", AxisStep(1209600, "second", 2419200)),
        ("T", "µm", AxisStep(2, None, 4)),
        ("X", "px", AxisStep(2, None, 4)),
        ("X", "9**9**9", AxisStep(2, None, 4)),
    ],
)
def test_other_units_are_kept_converted_or_dropped(axis, unit, step):
    assert make_step(axis, 2, unit, 4) == step


def test_conversion_leaves_no_rounding_error():
    assert AxisStep(0.5, "micrometer", 2).converted("nanometer") == AxisStep(500, "nanometer", 2000)


def test_a_dropped_unit_is_noted_and_a_size_of_one_pixel_is_no_calibration():
    steps, (note,) = read_steps(
        {"X": (3, "1/nm", 0), "Y": (3, "1/nm", 0), "T": (1, None, 0)}, "TYX"
    )
    assert steps == {"X": AxisStep(3, None), "Y": AxisStep(3, None)}
    assert '"1/nm" is no known length' in note
