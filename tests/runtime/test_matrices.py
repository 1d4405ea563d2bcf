import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_mixgraph.runtime import _matrices as matrices
from napari_mixgraph.runtime._matrices import pack, unpack

sizes = st.integers(1, matrices.LARGEST)
quick = settings(max_examples=25, deadline=None, derandomize=True)


@quick
@given(sizes, sizes, sizes)
def test_product_matches_numpy(rows, depth, columns):
    random = np.random.default_rng(0)
    left, right = random.normal(size=(depth, rows)), random.normal(size=(depth, columns))
    out = matrices.workspace(1)[0]
    matrices.multiply(out, pack(left), pack(right), rows, depth, columns, False)
    np.testing.assert_allclose(unpack(out, rows, columns), left.T @ right, atol=1e-4)


@quick
@given(sizes, sizes)
def test_transpose_matches_numpy(rows, columns):
    matrix = np.random.default_rng(0).normal(size=(rows, columns)).astype(np.float32)
    out = matrices.workspace(1)[0]
    matrices.transpose(out, pack(matrix), rows, columns)
    np.testing.assert_array_equal(unpack(out, columns, rows), matrix.T)


@quick
@given(sizes, sizes)
def test_solve_matches_numpy(size, columns):
    random = np.random.default_rng(0)
    root, sides = random.normal(size=(size, size)), random.normal(size=(size, columns))
    matrix = root @ root.T + np.eye(size)
    factor, solved = pack(np.triu(matrix)), pack(sides)
    matrices.factorise(factor, size)
    matrices.solve(factor, solved, size, columns)
    expected = np.linalg.solve(matrix, sides)
    np.testing.assert_allclose(unpack(solved, size, columns), expected, atol=1e-4)
