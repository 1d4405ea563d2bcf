import numpy as np
import pytest

from napari_mixgraph.io import parse_matrix, read_matrix

MATRIX = np.array([[1.5, -0.25, 10], [0.002, 1, -3], [0, 0, 1]])
PLAIN = "1.5 -0.25 10\n2e-3 1 -3\n0 0 1\n"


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
    ],
)
def test_ordinary_spellings_give_the_same_matrix(text):
    assert np.array_equal(parse_matrix(text), MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("header", ["", "shift in µm\n"])
def test_encodings(tmp_path, encoding, header):
    (path := tmp_path / "matrix.txt").write_text(header + PLAIN, encoding)
    assert np.array_equal(read_matrix(path), MATRIX)


def test_xy_order_is_turned_to_array_order():
    assert parse_matrix(PLAIN, "xy").tolist() == [[1, 0.002, -3], [-0.25, 1.5, 10], [0, 0, 1]]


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
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    (path := tmp_path / "bad.txt").write_bytes(content)
    with pytest.raises(ValueError, match=f"bad.txt.*{message}"):
        read_matrix(path)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(ValueError, match="absent"):
        read_matrix(tmp_path / "absent")
