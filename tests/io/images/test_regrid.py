import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.geometry import as_transform
from napari_mixgraph.io.images import AxisStep, Image, regrid, result_steps

DOUBLING = mg.Affine(np.diag([2, 2, 1]))
STILL = mg.Drift([np.eye(3)])


@pytest.mark.parametrize(
    ("transform", "step", "start"),
    [
        (None, (1, 1), (0, 0)),
        (mg.Zoom((2, 4)), (0.5, 0.25), (-0.25, -0.375)),
        (DOUBLING, (0.5, 0.5), (0, 0)),
        (mg.Affine([[1, 0, 3], [0, 1, -2]]), (1, 1), (0, 0)),
        (mg.Rotate(90), (1, 1), (-5, 5)),
        (mg.Rectify([(2, 3), (2, 13), (6, 13), (6, 3)], shape=(9, 6)), (0.5, 2), (2, 3)),
        (mg.Stabilise(), (1, 1), (0, 0)),
        ([STILL, mg.Zoom(2), mg.Rotate(90)], (0.5, 0.5), (-5.25, 4.75)),
        ([mg.Demosaic(), mg.Zoom(2), mg.Zoom(0.5)], (1, 1), (0, 0)),
    ],
    ids=repr,
)
def test_cases_done_on_paper(transform, step, start):
    found = regrid(as_transform(transform), (10, 20), (0.5, 0.5))
    np.testing.assert_allclose(found, [step, start], atol=1e-12)


def test_a_matrix_keeps_the_grid_of_an_uncalibrated_image():
    np.testing.assert_array_equal(regrid(DOUBLING, (10, 20), None), [(1, 1), (0, 0)])
    assert result_steps(DOUBLING, Image(np.empty((10, 20)), "YX"), "YX") == {}


@pytest.mark.parametrize(
    "transform",
    [
        mg.Deskew(30, (400, 100, 100)),
        mg.Deskew(30, (400, 100, 100), coverslip=True),
        [mg.Deskew(-40, (4, 1, 1), axis=-2), mg.Zoom((2, 1, 0.5))],
        [mg.Zoom((2, 1, 1)), mg.Deskew(30, (2, 1, 1), coverslip=True)],
    ],
    ids=repr,
)
def test_distances_in_a_deskewed_result_are_those_in_the_sample(transform):
    transform, shape = as_transform(transform), (9, 20, 30)
    steps = {
        axis: AxisStep(size, "micrometer")
        for axis, size in zip("ZYX", (0.4, 0.1, 0.1), strict=True)
    }
    found = result_steps(transform, Image(np.empty(shape), "ZYX", steps), "ZYX")
    # The same pixel of the first and the last plane is eight steps of the stage apart.
    moved = mg.transform_points([(0, 5, 5), (8, 5, 5)], transform, shape, spatial_ndim=3)
    sizes = [found[axis].size for axis in "ZYX"]
    assert np.linalg.norm((moved[1] - moved[0]) * sizes) == pytest.approx(8 * 0.4)


def test_an_uncalibrated_stack_takes_the_deskews_own_spacing_without_a_unit():
    found = result_steps(mg.Deskew(30, (4, 3, 3)), Image(np.empty((5, 8, 8)), "ZYX"), "ZYX")
    assert [found[axis][:2] for axis in "ZYX"] == [(2, None), (3, None), (3, None)]


def test_a_size_that_depends_on_an_unknown_one_is_unknown():
    image = Image(np.empty((5, 8, 8)), "ZYX", {axis: AxisStep(0.2, "micrometer") for axis in "YX"})
    tilt = mg.Affine([[1, 0, 0.5, 0], [0, 2, 0, 0], [0, 0, 1, 0]])
    assert result_steps(tilt, image, "ZYX") == {"Y": AxisStep(0.1, "micrometer")}


def test_a_registration_has_the_calibration_of_the_image_or_of_its_reference():
    own = {axis: AxisStep(0.4, "micrometer", 7.0) for axis in "YX"} | {"T": AxisStep(2, "second")}
    image, matrix = Image(np.empty((3, 10, 20)), "TYX", own), [[1.04, 0, -4], [0, 1.04, 3]]
    assert result_steps(mg.Registration(matrix), image, "YX") == own
    onto = mg.Registration(
        matrix, shape=(30, 50), reference_spacing=(200, 200), reference_origin=(5, 6), unit="nm"
    )
    found = result_steps(as_transform([mg.Zoom(3), onto, mg.Rotate(90)]), image, "YX")
    # The turn keeps the centre of the reference's 30 x 50 pixels in place.
    turned = {"Y": AxisStep(200, "nanometer", 5 - 2000), "X": AxisStep(200, "nanometer", 6 + 2000)}
    assert found == own | turned


@pytest.mark.parametrize(
    "keywords",
    [{"unit": "um"}, {"reference_spacing": (1, 1, 1)}, {"reference_spacing": (1, 0)}],
)
def test_a_reference_that_does_not_suit_the_matrix_is_refused(keywords):
    with pytest.raises(ValueError, match="reference_spacing"):
        mg.Registration(np.eye(3), **keywords)
