from pathlib import Path

import pytest

from napari_mixgraph.batch._names import Names, drift_table_of
from napari_mixgraph.io.images import Image


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ("a.OME.TIFF b.1.png c.jpg d.czi e.lsm", "a b.1 c d e.lsm"),
        ("a.tif a.jpg A.czi", "a a.jpg A.czi"),
        ("set.companion.ome set.ome.tif", "set set"),
    ],
)
def test_an_output_drops_its_inputs_ending_unless_that_tells_it_apart(inputs, outputs):
    sources = [Path(name) for name in inputs.split()]
    names = Names(sources, Path("out"), None)
    found = [names.outputs(source, [Image(None, "YX")])[0].name for source in sources]
    assert found == [f"{stem}.ome.tif" for stem in outputs.split()]


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".tif"])
def test_the_drifts_table_is_named_after_the_output(suffix):
    assert drift_table_of(Path(f"out/a.series2{suffix}")) == Path("out/a.series2.drift.csv")
