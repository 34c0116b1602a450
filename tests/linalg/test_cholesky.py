"""The updatable factor, against a fresh solve of the matrix that it should hold."""

import numpy as np
import pytest

from pyfast._core.linalg.cholesky import Cholesky
from pyfast._threads import serial_blas


def definite(size, rng):
    root = rng.standard_normal((size + 5, size))
    return root.T @ root


def assert_holds(factor, matrix, rng):
    x = rng.standard_normal(len(matrix))
    np.testing.assert_allclose(factor.solution(matrix @ x), x, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_rows_come_and_go_in_any_order(seed, instruction_set):
    rng = np.random.default_rng(seed)
    matrix, factor, held = definite(150, rng), Cholesky(), np.empty(0, int)
    for _ in range(12):
        new = rng.permutation(np.setdiff1d(np.arange(150), held))[: rng.integers(1, 80)]
        held = np.concatenate([held, new])
        assert factor.append(matrix[np.ix_(new, held)])
        assert_holds(factor, matrix[np.ix_(held, held)], rng)
        dropped = rng.random(len(held)) < rng.choice([0, 0.05, 0.6])
        dropped[rng.integers(len(held))] = False
        factor.drop(dropped)
        held = held[~dropped]
        assert_holds(factor, matrix[np.ix_(held, held)], rng)


def test_a_matrix_large_enough_for_threads():
    rng = np.random.default_rng(0)
    matrix, factor = definite(900, rng) + np.eye(900), Cholesky()
    with serial_blas:
        assert factor.append(matrix)
    assert_holds(factor, matrix, rng)


def test_a_row_that_is_not_definite_changes_nothing():
    rng = np.random.default_rng(0)
    matrix, factor = definite(6, rng), Cholesky()
    factor.append(matrix)
    assert not factor.append(np.append(matrix[0], 0.5 * matrix[0, 0])[None])
    assert_holds(factor, matrix, rng)
