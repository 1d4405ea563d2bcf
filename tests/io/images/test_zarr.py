from pathlib import Path

import numpy as np
import pytest
import zarr

from napari_mixgraph.io.images import AxisStep, read_images

AXES = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
SCALE = {"type": "scale", "scale": [3, 4]}
SHIFT = {"type": "translation", "translation": [5, 6]}


def write(multiscales, version="0.5"):
    attributes = {"ome": {"version": version, "multiscales": multiscales}}
    zarr.create_group("a.zarr", attributes=attributes).create_array("s0", data=np.ones((8, 9)))


def multiscale(*moves, **extra):
    return {"axes": AXES, "datasets": [{"path": "s0", "coordinateTransformations": moves}], **extra}


def version_0_6(*shared, reference=lambda name: {"name": name}):
    move = {"type": "sequence", "transformations": [SCALE, SHIFT], "output": reference("own")}
    systems = [{"name": name, "axes": AXES} for name in ("stage", "own")]
    ends = {"input": reference("own"), "output": reference("stage")}
    content = multiscale(move, coordinateTransformations=[part | ends for part in shared])
    del content["axes"]
    write([content | {"coordinateSystems": systems}], "0.6")


def test_a_transformation_of_all_levels_follows_the_levels_own(read):
    write([multiscale(SCALE, SHIFT, coordinateTransformations=[SCALE])])
    assert read("a.zarr")[0].steps == {
        "Y": AxisStep(9, "nanometer", 15),
        "X": AxisStep(16, "nanometer", 24),
    }


@pytest.mark.parametrize("reference", [str, lambda name: {"name": name}])
@pytest.mark.parametrize(("shared", "origin"), [([], (5, 6)), ([SHIFT], (10, 12))])
def test_version_0_6_keeps_the_translation_of_all_levels(read, reference, shared, origin):
    version_0_6(*shared, reference=reference)
    image = read("a.zarr")[0]
    assert (image.spacing("YX"), image.notes) == ((3, 4), ())
    assert (image.steps["Y"].origin, image.steps["X"].origin) == origin


def test_a_rotation_is_noted(read):
    version_0_6({"type": "rotation", "rotation": [[0, 1], [-1, 0]]})
    image = read("a.zarr")[0]
    assert image.steps["X"] == AxisStep(4, "nanometer", 6)
    assert image.notes == ('Its coordinate transformation "rotation" is not kept.',)


@pytest.mark.parametrize(
    ("multiscales", "cause"),
    [
        ([], "'multiscales' must list"),
        ("text", "'multiscales' must list"),
        ([{"axes": AXES}], "'datasets' is missing"),
        ([{"axes": AXES, "datasets": [{"path": "gone"}]}], "'gone', is not an array"),
        ([multiscale(SCALE, axes=AXES[:1])], "lists 1 axes, and its array has 2"),
        ([multiscale({"type": "scale", "scale": [2]})], "one number for each of 2 axes"),
        ([multiscale({"scale": [2, 2]})], "'type' is missing"),
        ([multiscale(SCALE, axes=[1, 2])], ""),
    ],
)
def test_invalid_metadata_is_refused_with_its_cause(multiscales, cause):
    write(multiscales)
    with pytest.raises(ValueError, match=f"not valid OME-Zarr.*{cause}"):
        read_images(Path("a.zarr"))


@pytest.mark.parametrize("text", ["{", "[]", "[" * 100_000, '{"zarr_format": 3}'], ids=len)
def test_a_damaged_header_is_refused(text):
    Path("a.zarr").mkdir()
    Path("a.zarr/zarr.json").write_text(text)
    with pytest.raises(ValueError, match=r"not valid OME-Zarr|not an OME-Zarr image"):
        read_images(Path("a.zarr"))


def test_a_large_array_without_any_chunk_cannot_be_read():
    array = zarr.create_array("a.zarr", shape=(9000, 9000), chunks=(64, 64), dtype="u2")
    assert "holds no pixels" in read_images(Path("a.zarr"))[0].fault
    array[0, 0] = 1
    assert read_images(Path("a.zarr"))[0].fault == ""


@pytest.mark.parametrize(
    ("attributes", "message"),
    [({"plate": {}}, "'wells' is missing"), ({}, "not an OME-Zarr image")],
)
def test_other_groups_are_explained(attributes, message):
    zarr.create_group("a.zarr", attributes=attributes)
    with pytest.raises(ValueError, match=message):
        read_images(Path("a.zarr"))


@pytest.mark.parametrize("wrapped", [False, True])
def test_bioformats2raws_list_of_series_is_followed(wrapped):
    root = zarr.create_group("a.zarr", attributes={"bioformats2raw.layout": 3})
    listed = {"series": ["0", "2", "3"]}
    root.create_group("OME", attributes={"ome": listed} if wrapped else listed)
    for name in "02":
        image = root.create_group(name, attributes={"multiscales": [multiscale(SCALE, name=name)]})
        image.create_array("s0", data=np.ones((8, 9)))
    first, second, absent = read_images(Path("a.zarr"))
    assert (first.name, second.name) == ("0", "2")
    assert "'3' is missing" in absent.fault
