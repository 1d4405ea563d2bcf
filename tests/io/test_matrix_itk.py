"""ITK's transforms. Each expected point is what SimpleITK's TransformPoint gives."""

import numpy as np
import pytest
from scipy.io import savemat

import napari_mixgraph as mg

VERSOR = "0.04981271082453307 0.09962542164906614 0.09962542164906614"
EULER = "Euler2DTransform_double_2_2", "0.3 2 -1", "10 7"
AFFINE = "AffineTransform_double_2_2", "1.1 0.2 -0.1 0.9 2 -1", "10 7"
IN_SPACE = "0.1 0.2 0.3 2 -1 0.5"


def saved(folder, *entries):
    lines = ["#Insight Transform File V1.0"]
    for at, (name, *numbers) in enumerate(entries):
        lines += [f"#Transform {at}", f"Transform: {name}"]
        lines += map("{}Parameters: {}".format, ("", "Fixed"), numbers)
    (path := folder / "transform.tfm").write_text("\n".join(lines))
    return path


def sampled_at(matrix, point):
    """Return the input position, x first, that an output point (x first) is taken from."""
    return np.linalg.solve(matrix, [*point[::-1], 1])[-2::-1]


@pytest.mark.parametrize(
    ("name", "parameters", "fixed", "expected"),
    [
        (*AFFINE, (3.7, 4)),
        (*EULER, (6.199205, 1.065349)),
        ("Similarity2DTransform_double_2_2", "1.2 0.3 2 -1", "10 7", (5.039046, 0.078419)),
        ("ScaleTransform_float_2_2", "1.1 1.2", "10 7", (2.3, 3.4)),
        ("TranslationTransform_double_2_2", "2 -1", "", (5, 3)),
        ("IdentityTransform_double_2_2", "", "", (3, 4)),
        ("Euler3DTransform_double_3_3", IN_SPACE, "10 7 5 0", (6.369107, 0.988266, 6.584237)),
        ("Euler3DTransform_double_3_3", IN_SPACE, "10 7 5 1", (6.271234, 1.103318, 6.597155)),
        ("VersorTransform_double_3_3", VERSOR, "10 7 5", (3.839171, 2.625868, 5.954546)),
        (
            "Similarity3DTransform_double_3_3",
            f"{VERSOR} 2 -1 0.5 1.2",
            "10 7 5",
            (4.607005, 0.751042, 6.645455),
        ),
    ],
)
def test_the_result_samples_where_itk_does(tmp_path, name, parameters, fixed, expected):
    matrix = mg.read_matrix(saved(tmp_path, (name, parameters, fixed)))
    point = (3, 4, 5)[: len(expected)]
    np.testing.assert_allclose(sampled_at(matrix, point), expected, atol=1e-5)


def test_a_composite_applies_its_last_part_first(tmp_path):
    last = "Euler2DTransform_double_2_2", "-0.1 0 -1", "1 7"
    path = saved(tmp_path, ("CompositeTransform_double_2_2",), EULER, AFFINE, last)
    found = sampled_at(mg.read_matrix(path), (3, 4))
    np.testing.assert_allclose(found, (6.622292, 0.112563), atol=1e-5)


def test_the_binary_form_is_the_same_transform(tmp_path):
    name, *numbers = AFFINE
    parameters, fixed = (np.array(part.split(), float)[:, None] for part in numbers)
    savemat(path := tmp_path / "0GenericAffine.mat", {name: parameters, "fixed": fixed}, format="4")
    assert np.array_equal(mg.read_matrix(path), mg.read_matrix(saved(tmp_path, AFFINE)))
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match="cut short"):
        mg.read_matrix(path)


def test_physical_units_become_pixels_of_each_image(tmp_path):
    path = saved(tmp_path, ("TranslationTransform_double_2_2", "2 -1", ""))
    with pytest.raises(ValueError, match="needs spacing"):
        mg.read_transform(path)
    assert mg.read_transform(path, spacing=(0.5, 0.25)) == mg.Affine([[1, 0, 2], [0, 1, -8]])
    onto = mg.read_transform(
        path, spacing=(0.5, 0.25), origin=(3, 0), reference_spacing=(1, 1), reference_origin=(0, 5)
    )
    # The fixed image's pixel (y, x) = (6, 1) lies at (6, 6), which ITK sends to (5, 8).
    np.testing.assert_allclose(mg.transform_points([4, 32], onto, (64, 64)), [6, 1])


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([("BSplineTransform_double_2_2", "0 0", "4 4")], "not linear"),
        ([("ScaleVersor3DTransform_double_3_3", "0 " * 9, "0 0 0")], "into an AffineTransform"),
        ([EULER, AFFINE], "2 separate"),
        ([AFFINE[:2]], "its centre"),
        ([(AFFINE[0], "1 0 0 l 0 0", "0 0")], "not all numbers"),
        ([(AFFINE[0], "0 0 0 0 0 0", "0 0")], "singular"),
        ([], "no whole transform"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, entries, message):
    with pytest.raises(ValueError, match=f"transform.tfm.*{message}"):
        mg.read_matrix(saved(tmp_path, *entries))


def test_a_scale_too_small_to_invert_is_refused(tmp_path):
    lines = ["#Insight Transform File V1.0", "Transform: ScaleTransform_double_2_2"]
    lines += ["Parameters: 1e-320 1", "FixedParameters: 4 5"]
    (tmp_path / "a.tfm").write_text("\n".join(lines))
    with pytest.raises(ValueError, match="singular"):
        mg.read_matrix(tmp_path / "a.tfm")
