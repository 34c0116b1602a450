"""The sparse factor and its ordering, against SciPy's SuperLU."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pyfast._core.linalg.ldl.factor import SparseFactor
from pyfast._core.monitor import Monitor


def laplacian(*sides):
    chains = [sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) for n in sides]
    matrix = chains[0]
    for chain in chains[1:]:
        matrix = sp.kronsum(matrix, chain)
    return sp.csr_array(matrix)


def arrow(size):
    matrix = sp.lil_array((size, size))
    matrix.setdiag(float(size))
    matrix[0, 1:] = matrix[1:, 0] = 0.5
    return sp.csr_array(matrix)


def fill(matrix, order):
    """The entries of L, if the rows are eliminated in this order."""
    permuted = sp.csc_array(matrix[order][:, order])
    return splu(permuted, permc_spec="NATURAL", diag_pivot_thresh=0).L.nnz


@pytest.mark.parametrize(
    "matrix",
    [laplacian(1), laplacian(500), laplacian(30, 30), laplacian(12, 12, 12), arrow(300)],
    ids=["one entry", "chain", "grid", "cube", "arrow"],
)
def test_definite_matrices(matrix, instruction_set):
    size = matrix.shape[0]
    x = np.random.default_rng(0).standard_normal(size)
    factor = SparseFactor(matrix, size, Monitor())
    for shift in (0.0, 3.0):
        solution = factor.solution(matrix.data, np.full(size, shift), matrix @ x + shift * x)
        np.testing.assert_allclose(solution, x, atol=1e-9)


@pytest.mark.parametrize("density", [0.0, 0.005, 0.05, 0.6])
def test_quasi_definite_matrices(density):
    rng = np.random.default_rng(0)
    A = sp.random_array((150, 250), density=density, rng=rng)
    matrix = sp.block_array([[laplacian(250), A.T], [A, None]], format="csr")
    diagonal, x = rng.uniform(0.1, 1, 400), rng.standard_normal(400)
    rhs = matrix @ x + np.where(np.arange(400) < 250, diagonal, -diagonal) * x
    solution = SparseFactor(matrix, 250, Monitor()).solution(matrix.data, diagonal, rhs)
    np.testing.assert_allclose(solution, x, atol=1e-9)


def test_a_pivot_of_the_wrong_sign_is_reported():
    matrix = laplacian(10, 10)
    factor = SparseFactor(matrix, 100, Monitor())
    assert factor.solution(matrix.data, np.full(100, -1.0), np.ones(100)) is None


@pytest.mark.parametrize("sides", [(40, 40), (11, 11, 11)])
def test_the_ordering_fills_about_as_little_as_multiple_minimum_degree(sides):
    matrix = laplacian(*sides)
    order = SparseFactor(matrix, matrix.shape[0], Monitor()).order
    assert sorted(order) == list(range(matrix.shape[0]))
    peer = splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    assert fill(matrix, order) < 1.15 * peer.L.nnz


def test_a_dense_row_is_ordered_last():
    assert SparseFactor(arrow(300), 300, Monitor()).order[-1] == 0


def test_a_monitor_halts_the_work():
    matrix = laplacian(40, 40)
    factor = SparseFactor(matrix, 1600, Monitor(time_limit=0))
    assert factor.solution(matrix.data, np.zeros(1600), np.ones(1600)) is None
