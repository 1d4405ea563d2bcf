import io
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import napari_mixgraph as mg
from napari_mixgraph.io import matrix_file_of, read_matrix, read_transform

MATRIX = np.array([[1.5, -0.25, 10], [0.002, 1, -3], [0, 0, 1]])
PLAIN = "1.5 -0.25 10\n2e-3 1 -3\n0 0 1\n"


def written(save, content):
    save(file := io.BytesIO(), content)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(" ", ","),
        PLAIN.replace(" ", ", "),
        PLAIN.replace(" ", ";"),
        PLAIN.replace(" ", "\t").replace("\n", "\r\n"),
        PLAIN.replace(" ", ";").replace(".", ","),
        PLAIN.replace(".", ","),
        PLAIN.replace("-0", "\N{MINUS SIGN}0"),
        "Registration of stack 2\ny,x,shift\n\n" + PLAIN.replace(" ", ",") + ",,\n",
        "# 3 x 3\n" + PLAIN,
        ",0,1,2\n0,1.5,-0.25,10\n1,0.002,1,-3\n2,0,0,1\n",
        "0,1,2\n" + PLAIN.replace(" ", ","),
        "y: 1.5 -0.25 10\nx: 0.002 1 -3\n",
        '"1,5","-0,25",10\n"0,002",1,-3\n',
        "1.5 -0.25 10; 0.002 1 -3; 0 0 1",
        "1.5,(0.25),10\n0.002,1,(3)\n",
        str(tuple(map(tuple, MATRIX.tolist()))),
        str(list(map(list, MATRIX))),
        repr(MATRIX),
        str(MATRIX),
        str(MATRIX.tolist()),
        # Numbered rows and columns, from R, ImageJ, pandas and a spreadsheet.
        '"","V1","V2","V3"\n"1",1.5,-0.25,10\n"2",0.002,1,-3\n"3",0,0,1\n',
        '"V1" "V2" "V3"\n"1" 1.5 -0.25 10\n"2" 0.002 1 -3\n"3" 0 0 1\n',
        "      [,1]  [,2] [,3]\n[1,] 1.500 -0.25   10\n[2,] 0.002  1.00   -3\n[3,] 0 0 1\n",
        " ,C1,C2,C3\n1,1.5,-0.25,10\n2,0.002,1,-3\n3,0,0,1\n",
        " \tC1\tC2\tC3\n1\t1.5\t-0.25\t10\n2\t0.002\t1\t-3\n",
        ",x,y,shift\n7,1.5,-0.25,10\n8,0.002,1,-3\n9,0,0,1\n",
        ",0,1,2\n0,1.5,-0.25,10\n1,0.002,1,-3\n",
        "     0     1   2\n0  1.500 -0.25  10\n1  0.002  1.00  -3\n2  0 0 1\n",
        "row,a,b,c\n1,1.5,-0.25,10\n2,0.002,1,-3\n3,0,0,1\n",
        "0,1.5,-0.25,10\n1,0.002,1,-3\n2,0,0,1\n",
        "0,1,2\n1.5,-0.25,10\n0.002,1,-3\n",
        "1;2;3\n" + PLAIN.replace(" ", ";"),
        # MATLAB's common factor, its transposed form and its source code.
        "M =\n\n   1.0e-02 *\n\n  150 -25 1000\n  0.2 100 -300\n",
        "1.5,0.002,0\n-0.25,1,0\n10,-3,1\n",
        "% from imregtform\nA = [1.5 -0.25 10; 0.002 1 -3; 0 0 1];",
        # Code and text before the first row.
        "M = np.array([[1.5, -0.25, 10],\n [0.002, 1, -3],\n [0, 0, 1]])",
        "import numpy as np\nwarp_2 = np.float32([[1.5, -0.25, 10], [0.002, 1, -3]])",
        repr(MATRIX.astype(np.float32)),
        "tensor([[1.5, -0.25, 10],\n [0.002, 1, -3]], device='cuda:0')",
        "The matrix that was found is: " + PLAIN,
        json.dumps({"matrix": MATRIX.tolist()}, indent=2),
    ],
)
def test_ordinary_spellings_give_the_same_matrix(text):
    assert np.array_equal(matrix_file_of(text).matrix("yx"), MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("header", ["", "shift in µm\n"])
def test_encodings(tmp_path, encoding, header):
    (path := tmp_path / "matrix.txt").write_text(header + PLAIN, encoding)
    assert np.array_equal(read_matrix(path), MATRIX)


def test_xy_order_is_turned_to_array_order():
    assert matrix_file_of(PLAIN).matrix("xy").tolist() == [
        [1, 0.002, -3],
        [-0.25, 1.5, 10],
        [0, 0, 1],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"1 O 0\n0 1 0\n0 0 1", "'O' on line 1"),
        (b"l 0 0\n0 1 0\n0 0 1", "Line 2 has 3"),
        (b"1,,0\n0,1,0\n0,0,1", "line 1"),
        (b"1 0 0\n0 1\n0 0 1", "Line 2 has 2"),
        (b"1 0 nan\n0 1 0\n0 0 1", "finite"),
        (b"#DIV/0!,0,0\n0,1,0\n0,0,1", "DIV/0!' on line 1"),
        (b"1 2 3 4 5", "3 x 3"),
        (b"II*\0\x08\0", "not plain text"),
        (b"\0\1\2", "not plain text"),
        (b"here is the first row 1 0 5\n0 1 3\n0 0 1", "'here' on line 1"),
        (b"1 1 0 5\n2 0 1 3\n3 1 1 1", "may also be part of the matrix"),
        (b"1 0 0\n0 1 0\n0.05 0 1", "strong perspective, or the small shift"),
        (b"1 0 0 5 0 1 0 3 0 0 1 0", "BigDataViewer.*three lines of four"),
        (b'(Transform "EulerTransform")\n(NumberOfParameters 3)', "elastix.*tfm"),
        (b"MultiStackReg Transformation File\nFile Version 1.0\n0", "MultiStackReg.*pystackreg"),
        (b"%YAML:1.0\nH: !!opencv-matrix\n  rows: 3", "OpenCV.*savetxt"),
        (b'<?xml version="1.0"?>\n<SpimData version="0.2">', "BigDataViewer"),
        (b"\x89HDF\r\n\x1a\n", "HDF5.*tfm"),
        (pickle.dumps(PLAIN), "pickle"),
        (written(savemat, {"A": MATRIX}), "MATLAB workspace.*writematrix"),
        (written(np.savez, MATRIX), "npz"),
        (written(np.save, MATRIX)[:-8], "cut short"),
        (written(np.save, np.array([{}])), "Python objects"),
        (written(np.save, np.zeros((2, 9, 9))), "CoordinateMap"),
        (written(np.save, [np.eye(4) + 1e-4 * np.eye(4, k=2) * [0, 0, 1, 0]]), "BILINEAR"),
        (b"frame,shift_y_px,shift_x_px,registered\n0,0,0,1\n2,1,1,1", "in order"),
        (b"Frame,dx,dy\n1,0,0\n2,1,4\n3,2,1", "a row for each frame"),
        (b",V1,V2,V3\n1,1,0,\n2,0,1,\n3,0,0,", "a column is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    (path := tmp_path / "bad.txt").write_bytes(content)
    with pytest.raises(ValueError, match=f"bad.txt.*{message}"):
        read_matrix(path)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(ValueError, match="absent"):
        read_matrix(tmp_path / "absent")


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 1, 2], [1, 0, 5], [0, 0, 1]],
        [[0, -1, 5], [1, 0, 3]],
        [[1, 2, 3], [0, 1, 4], [0, 0, 1]],
        [[1, 0, 0], [0, 1, 0], [0.002, 0.001, 1]],
        [[0, 1, 2, 3], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
        [[1, 0, 0, 5], [0, 1, 0, 3], [0, 0, 1, 1]],
    ],
)
@pytest.mark.parametrize("title", ["", "Registration of stack\n"])
def test_a_matrix_that_only_looks_numbered_or_transposed_is_kept(rows, title):
    text = title + "\n".join(",".join(map(str, row)) for row in rows)
    assert matrix_file_of(text).matrix("yx")[: len(rows)].tolist() == rows


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 999),
    ndim=st.sampled_from([2, 3]),
    whole=st.booleans(),
    header=st.sampled_from([None, 0, 1, "V"]),
    first_row=st.sampled_from([None, 0, 1]),
    separator=st.sampled_from([",", ";", "\t", " "]),
)
def test_no_numbering_changes_a_matrix(seed, ndim, whole, header, first_row, separator):
    matrix = np.eye(ndim + 1)
    matrix[:-1] += np.random.default_rng(seed).normal(0, [0.1] * ndim + [20], (ndim, ndim + 1))
    rows = matrix.tolist()[: ndim + whole]
    if first_row is not None:
        rows = [[first_row + at, *row] for at, row in enumerate(rows)]
    if header is not None:
        names = [f"V{at}" if header == "V" else header + at for at in range(ndim + 1)]
        rows.insert(0, [""] * (first_row is not None) + names)
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    assert np.array_equal(matrix_file_of(text).matrix("yx"), matrix)


def test_an_array_is_read_and_gives_the_transform_that_suits_it(tmp_path):
    np.save(path := tmp_path / "matrix.npy", MATRIX[:2])
    assert np.array_equal(read_matrix(path), MATRIX)
    assert read_transform(path, "xy", shape=(5, 6)) == mg.Affine.from_xy(MATRIX, shape=(5, 6))
    with pytest.raises(ValueError, match="which axis comes first"):
        read_transform(path)
    with pytest.raises(ValueError, match="Only ITK"):
        read_transform(path, "xy", spacing=(1, 2))
    np.save(path, tilted := [[1, 0, 5], [0, 1, 0], [1e-3, 0, 1]])
    assert read_transform(path, "yx") == mg.Homography(tilted)


def test_matlabs_rounding_is_pointed_out(tmp_path):
    (path := tmp_path / "shown.txt").write_text("1.0e+03 *\n0.0010 0 1.2145\n0 0.0010 -0.0022")
    with pytest.warns(UserWarning, match="steps of 0.1"):
        assert read_transform(path) == mg.Affine([[1, 0, -2.2], [0, 1, 1214.5]])


def test_pystackregs_stack_undoes_the_drift(tmp_path):
    # A spot that moves two columns right and one row down has these matrices, with x first.
    np.save(path := tmp_path / "tmats.npy", [[[1, 0, 2 * t], [0, 1, t], [0, 0, 1]] for t in (0, 1)])
    drift = read_transform(path)
    assert drift == mg.Drift(read_matrix(path, "xy"))
    np.testing.assert_allclose(mg.transform_points([1, 4, 5], drift, (8, 8)), [1, 3, 3])


@pytest.mark.parametrize("linear", [np.eye(2), [[1, 0.25], [0, 1]], np.eye(3), np.tri(3)])
def test_a_saved_drift_is_read_back(tmp_path, linear):
    matrices = np.tile(np.eye(len(linear) + 1), (3, 1, 1))
    matrices[1, :-1] = np.column_stack([linear, np.arange(len(linear)) - 2.5])
    (drift := mg.Drift(matrices, failed=[2])).save(path := tmp_path / "drift.csv")
    assert read_transform(path) == read_transform(path, "xy") == drift


@pytest.mark.parametrize("row", ["#REF!,#REF!,#REF!", "2,#N/A,1"])
def test_a_spreadsheets_error_in_a_drift_is_not_taken_for_a_comment(row):
    with pytest.raises(ValueError, match=r"'#.*' on line 4 is no number"):
        matrix_file_of(f"Frame,Shift Y px,Shift X px\n0,0,0\n1,1,1\n{row}")
