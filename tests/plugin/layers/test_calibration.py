"""Pixel sizes and axes that only the file holds."""

import numpy as np
import pytest
import tifffile
from napari.layers._layer_actions import _duplicate_layer, _split_stack

import napari_mixgraph as mg
from napari_mixgraph.plugin import Isotropic, run_on_layer
from napari_mixgraph.plugin.layers._calibration import Origin, calibration_of
from napari_mixgraph.plugin.layers._put_on_layer import put_on_layer

pytestmark = pytest.mark.usefixtures("plugins")
PLAIN = {"noise": 0, "removed_noise": False}


def field(layer):
    """The outer corners of a layer in the world."""
    return [layer.data_to_world(at) for at in ([-0.5] * layer.ndim, layer.level_shapes[0] - 0.5)]


def test_isotropic_takes_the_files_sizes_and_channels_and_lies_on_its_source(viewer, stack_file):
    (source,) = viewer.open(stack_file())
    assert calibration_of(source).describe() == (
        "ZCYX: Z 0.3 µm, Y 0.1 µm, X 0.1 µm, from the file."
    )
    (result,) = run_on_layer(viewer, source, Isotropic(), **PLAIN)
    expected = mg.interpolate(source.data, mg.Zoom((3, 1, 1)), channel_axis=1)
    np.testing.assert_allclose(result.data, expected, atol=1e-3)
    np.testing.assert_allclose(field(result), field(source), atol=1e-9)
    assert (list(source.scale), source.axis_labels[0]) == ([1] * 4, "-4")
    np.testing.assert_allclose(calibration_of(result).scale, (0.1, 1, 0.1, 0.1))
    with pytest.raises(ValueError, match="already the same size"):
        run_on_layer(viewer, result, Isotropic())


def test_the_layers_values_beat_the_files_and_the_users_entries_beat_both(viewer, stack_file):
    (source,) = viewer.open(stack_file(), scale=(2, 1, 1, 1))
    found = calibration_of(source)
    assert (found.axes_from, found.scale_from) == (Origin.FILE, Origin.LAYER)
    assert run_on_layer(viewer, source, Isotropic(), **PLAIN)[0].data.shape == (14, 2, 12, 16)
    entered = run_on_layer(viewer, source, Isotropic(), scale=(4, 1, 1, 1), units="nm", **PLAIN)[0]
    assert entered.data.shape == (28, 2, 12, 16)
    np.testing.assert_allclose(field(entered), field(source), atol=1e-9)
    assert "Z 1 nm, Y 1 nm" in calibration_of(entered).describe()
    source.axis_labels = list("tzyx")
    assert calibration_of(source).axes == "TZYX"
    entered.scale = (5, 1, 5, 5)
    assert calibration_of(entered).scale == (5, 1, 5, 5)


def test_sizes_that_were_typed_from_the_file_get_its_unit(viewer, stack_file):
    (source,) = viewer.open(stack_file(), scale=(0.3, 1, 0.1, 0.1))
    assert str(calibration_of(source).units[-1]) == "micrometer"


def test_a_layer_that_is_no_longer_its_files_image_takes_nothing_from_it(viewer, stack_file):
    (source,) = viewer.open(stack_file("ZYX", (12, 12, 12)))
    whole = source.data
    for changed in (whole[::2], whole[:, ::2, ::2], whole[:6], whole.T, whole[:, 3]):
        source.data = changed
        assert calibration_of(source).scale_from == Origin.NOWHERE
    source.data = whole
    assert calibration_of(source).scale_from == Origin.FILE


def test_a_file_that_has_gone_or_changed_is_no_error(viewer, stack_file):
    path = stack_file()
    (source,) = viewer.open(path)
    assert calibration_of(source).scale_from == Origin.FILE
    path.write_bytes(b"II*\0 no more")
    assert calibration_of(source).scale_from == Origin.NOWHERE
    path.unlink()
    assert calibration_of(source).axes == "??YX"


def test_channels_and_duplicates_of_a_file_keep_its_sizes(viewer, tmp_path):
    path = tmp_path / "cells.ome.tif"
    sizes = {"PhysicalSizeZ": 0.5, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    metadata = {"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes}
    tifffile.imwrite(path, np.ones((2, 5, 8, 9), np.uint16), metadata=metadata)
    opened = viewer.open(path, channel_axis=0)
    viewer.open(path)
    _duplicate_layer(viewer.layers)
    assert calibration_of(viewer.layers[-1]).scale == (1, 0.5, 0.2, 0.2)
    viewer.layers.selection.active = whole = viewer.layers[2]
    calibration_of(whole)  # As an open widget does.
    _split_stack(viewer.layers)
    for layers in (opened, viewer.layers[-2:]):
        found = [calibration_of(layer) for layer in layers]
        assert [(one.axes, one.scale) for one in found] == [("ZYX", (0.5, 0.2, 0.2))] * 2
        assert [one.channels[0].name for one in found] == ["DAPI", "GFP"]


def test_a_missing_step_between_planes_is_not_taken_for_one_micrometre(viewer, tmp_path):
    path = tmp_path / "flat.ome.tif"
    metadata = {"axes": "ZYX", "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    tifffile.imwrite(path, np.ones((9, 8, 9), np.uint16), metadata=metadata)
    (source,) = viewer.open(path)
    with pytest.raises(ValueError, match="how far apart its planes are"):
        run_on_layer(viewer, source, Isotropic())
    (deskewed,) = run_on_layer(viewer, source, mg.Deskew(30, (3, 1, 1)), **PLAIN)
    assert "Z 0.3 µm, Y 0.2 µm" in calibration_of(deskewed).describe()


def test_planes_that_a_file_calls_channels_can_still_be_a_volume(viewer, stack_file):
    (source,) = viewer.open(stack_file("CYX", (9, 12, 16)))
    assert run_on_layer(viewer, source, mg.Zoom((2, 1, 1)), **PLAIN)[0].data.shape[0] == 18
    source.scale = (3, 1, 1)
    assert run_on_layer(viewer, source, Isotropic(), **PLAIN)[0].data.shape[0] == 27


@pytest.mark.parametrize(
    ("shape", "scale", "transform"),
    [
        ((9, 2, 8, 8), (0.3, 1, 0.1, 0.1), Isotropic()),
        ((9, 2, 8, 8), (1, 0.3, 0.1, 0.1), Isotropic()),
        ((9, 2, 8, 8), (1, 1, 1, 1), mg.Deskew(30, (3, 1, 1))),
        ((9, 5, 8, 8), (1, 3, 1, 1), mg.Zoom((2, 1, 1))),
        ((2, 8, 8), (1, 0.1, 0.1), Isotropic()),
        ((5, 64, 64), (1, 0.25, 0.25), Isotropic()),
    ],
)
def test_a_script_that_resamples_what_may_be_channels_is_warned(viewer, shape, scale, transform):
    source = viewer.add_image(np.random.default_rng(0).random(shape), scale=scale)
    with pytest.warns(UserWarning, match="may hold channels.*channel_axis=-3") as caught:
        guessed = run_on_layer(viewer, source, transform, **PLAIN)[0]
    assert [warning.filename for warning in caught] == [__file__]
    told = run_on_layer(viewer, source, transform, spatial_ndim=3, **PLAIN)[0]
    assert told.data.shape != shape
    np.testing.assert_array_equal(guessed.data, told.data)


def test_time_between_z_and_y_is_not_resampled_as_z(viewer):
    source = viewer.add_image(np.ones((5, 3, 8, 8)), axis_labels=list("ztyx"), scale=(2, 1, 1, 1))
    for transform in (Isotropic(), mg.Zoom((2, 1, 1))):
        with pytest.raises(ValueError, match="time_axis=1"):
            run_on_layer(viewer, source, transform)
        result = run_on_layer(viewer, source, transform, time_axis=1, **PLAIN)[0]
        assert result.data.shape == (10, 3, 8, 8)


def test_putting_the_calibration_on_a_layer_takes_its_results_along(viewer, stack_file):
    (source,) = viewer.open(stack_file())
    new = run_on_layer(viewer, source, Isotropic(), noise=0)
    calibration = calibration_of(source)
    assert not calibration.is_on(source)
    put_on_layer(viewer, source, calibration)
    assert calibration.is_on(source)
    assert (list(source.scale), source.axis_labels) == ([0.3, 1, 0.1, 0.1], tuple("zcyx"))
    for layer in new:
        np.testing.assert_allclose(field(layer), field(source), atol=1e-9)
        np.testing.assert_allclose(calibration_of(layer).scale, (0.1, 1, 0.1, 0.1))
        assert layer.units == source.units


def test_annotations_follow_once_no_other_image_can_be_theirs(viewer, stack_file):
    first, second = (viewer.open(path)[0] for path in [stack_file()] * 2)
    points = viewer.add_points([[3, 5, 8]])  # On z, y and x, with no channel axis.
    put_on_layer(viewer, first, calibration_of(first))
    assert list(points.scale) == [1, 1, 1]
    put_on_layer(viewer, second, calibration_of(second))
    np.testing.assert_allclose(points.scale, (0.3, 0.1, 0.1))
    moved = run_on_layer(viewer, second, Isotropic(), carry=[points], **PLAIN)[1]
    np.testing.assert_allclose(moved.data, [[10, 5, 8]])


@pytest.mark.parametrize(
    "entry",
    [{"axes": "YX"}, {"axes": "ZZX"}, {"axes": "QYX"}, {"scale": (1, 0, 1)}, {"units": "cubitz"}],
)
def test_bad_entries_are_named(viewer, entry):
    viewer.add_image(np.ones((8, 8, 8)))
    with pytest.raises(ValueError, match=f"{next(iter(entry))} must"):
        run_on_layer(viewer, **entry)


def test_a_plane_takes_its_calibration_while_a_stack_is_open(viewer, stack_file):
    viewer.add_image(np.ones((3, 4, 4)))
    (plane,) = viewer.open(stack_file("YX", (12, 16)))
    put_on_layer(viewer, plane, calibration_of(plane))
    assert list(plane.scale) == [0.1, 0.1]
