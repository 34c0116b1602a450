"""Small consistent systems whose columns are uneven, or nearly dependent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from pyfast import basis_pursuit


def table(rng):
    """An intercept, a year, a salary and some flags."""
    m, n_flags = rng.integers(3, 9), rng.integers(1, 4)
    years, salaries = rng.integers(1990, 2025, m), 1000 * rng.integers(20, 90, m)
    return np.column_stack([np.ones(m), years, salaries, rng.integers(0, 2, (m, n_flags))])


def test_tables_with_columns_in_their_own_units():
    for seed in [*range(100), 229, 372, 449]:  # The last three have dependent rows and columns.
        rng = np.random.default_rng(seed)
        A = table(rng)
        b = A @ rng.integers(-2, 3, A.shape[1])
        result = basis_pursuit(A, b, max_iter=3000)
        optimum = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b).fun
        assert result.status == "solved", seed
        assert result.objective == pytest.approx(optimum, rel=1e-5), seed


def test_polishing_finds_the_few_terms_of_a_polynomial():
    A, x = np.vander(np.linspace(0, 1, 13), 9), np.array([0, 0, 0, 0, -2, 0, 0, -1, -1])
    result = basis_pursuit(A, A @ x, max_iter=200)
    assert result.status == "solved"
    assert_allclose(result.x, x, atol=1e-8)
