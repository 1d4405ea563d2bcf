"""A matrix file's header is followed, or the reason why not is given."""

import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.io import matrix_file_of

# x' = 1.1 x + 0.2 y + 30 and y' = 0.3 x + 0.9 y - 7, in array order.
PLANE = [[0.9, 0.3, -7], [0.2, 1.1, 30], [0, 0, 1]]


@pytest.mark.parametrize("order", ["xy", "yx"])
@pytest.mark.parametrize(
    "text",
    [
        "shift,x,y\n30,1.1,0.2\n-7,0.3,0.9",
        "shift,x,y\n30,1.1,0.2\n-7,0.3,0.9\n1,0,0",
        "shift,x,y\n1,0,0\n30,1.1,0.2\n-7,0.3,0.9",
        "shift,x,y\n(px),-,-\n30,1.1,0.2\n-7,0.3,0.9",
        "Y;Offset (px);X\n0,9;-7;0,3\n0,2;30;1,1",
        '"","(Intercept)","x","y"\n"1",30,1.1,0.2\n"2",-7,0.3,0.9',
        ",x,y,shift\ny_out,0.3,0.9,-7\nx_out,1.1,0.2,30",
    ],
)
def test_columns_and_rows_follow_their_names(text, order):
    np.testing.assert_array_equal(matrix_file_of(text).matrix(order), PLANE)


def test_a_volumes_axes_may_come_in_any_order():
    found = matrix_file_of("y,x,z,shift\n2,0.1,0,10\n0,3,0,20\n0,0,4,30").matrix("yx")
    np.testing.assert_array_equal(found[:3], [[4, 0, 0, 30], [0, 2, 0.1, 10], [0, 0, 3, 20]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shift,y,x\n30,0.2,1.1\n-7,0.9,0.3", "it mirrors the image"),
        ("shift,a,b\n30,1.1,0.2\n-7,0.3,0.9", "does not name those x, y and z"),
        ("shift,x,y\n30,1.1,0.2\n-7,0.3,0.9\n1,0.001,0", "order of its rows cannot be told"),
    ],
)
def test_what_cannot_be_followed_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        matrix_file_of(text).matrix("yx")


def test_a_header_gives_the_order_and_warns_of_the_opposite(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x,y,shift\n1.1,0.2,30\n0.3,0.9,-7")
    np.testing.assert_array_equal(mg.read_transform(path).matrix, PLANE)
    with pytest.warns(UserWarning, match='header names the axes as order="xy"'):
        assert mg.Affine.from_xy(mg.read_matrix(path)) == mg.Affine(PLANE)


def test_a_mirror_is_pointed_out_unless_the_rows_are_named(tmp_path):
    path, mirror = tmp_path / "a.csv", [[-1, 0, 9], [0, 1, 0], [0, 0, 1]]
    path.write_text("y,x,shift\n-1,0,9\n0,1,0")
    with pytest.warns(UserWarning, match="mirrors the image"):
        np.testing.assert_array_equal(mg.read_transform(path).matrix, mirror)
    path.write_text("shift,y,x\ny,9,-1,0\nx,0,0,1")
    np.testing.assert_array_equal(mg.read_transform(path).matrix, mirror)
