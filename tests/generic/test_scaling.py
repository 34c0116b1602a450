"""Data whose columns, rows or level are far from one another's."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

from pyfast import functions as fn
from pyfast import minimize, solve
from tests.generic.problems import Logistic, regression

CONVERSIONS = [np.asarray, sp.csr_array]


def units(size, decades=12):
    return 10.0 ** (-decades * np.random.default_rng(0).random(size))


def optimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("convert", CONVERSIONS)
@pytest.mark.parametrize("shape", [(20, 40), (40, 20)])
def test_short_columns_count_in_a_solve_without_a_gap(shape, convert):
    A, b = regression(*shape)
    A, b, d = abs(A), b + 9, units(shape[1])
    result = minimize(fn.LeastSquares(convert(A * d), b), fn.Box(0.0), max_iter=500)
    assert result.objective == pytest.approx(nnls(A, b)[1] ** 2 / 2, rel=1e-5)
    assert result.x.min() == 0
    assert result.y / d == pytest.approx(A.T @ (b - A @ (d * result.x)), abs=1e-2)


def test_a_quadratic_in_mixed_units():
    A, b = regression(40, 20)
    scaled = A * units(20, 6)
    result = minimize(fn.Quadratic(scaled.T @ scaled, -scaled.T @ b), fn.Box(0.0), max_iter=200)
    assert result.objective == pytest.approx((nnls(A, b)[1] ** 2 - b @ b) / 2, rel=1e-5)


@pytest.mark.parametrize("convert", CONVERSIONS)
def test_short_rows_of_a_constraint_hold(convert):
    A, b = regression(30, 10)
    d, x = units(30), cp.Variable(10)
    f, g = fn.SquaredL2(center=np.full(10, 3.0)), fn.Box(None, d * abs(b))
    result = minimize(f, g, convert(d[:, None] * A), max_iter=2000)
    assert (A @ result.x - abs(b)).max() < 1e-4
    assert result.x - 3 + A.T @ (d * result.y) == pytest.approx(0, abs=1e-4)
    assert result.objective == pytest.approx(
        optimum(cp.sum_squares(x - 3) / 2, A @ x <= abs(b)), rel=1e-5
    )


def test_two_kinked_functions_and_columns_in_mixed_units():
    A, b = regression(30, 6)
    A, x = A * units(6, 5), cp.Variable(6)
    best = optimum(cp.norm1(A @ x - b) + 1e-3 * cp.norm1(x))
    result = minimize(fn.L1(1e-3), fn.L1(center=b), A, max_iter=5000)
    assert result.objective == pytest.approx(best, rel=1e-5)
    u, v = solve(fn.L1(1e-3), fn.L1(), A, None, b, max_iter=5000).x
    assert 1e-3 * abs(u).sum() + abs(v).sum() == pytest.approx(best, rel=1e-5)
    assert np.linalg.norm(A @ u + v - b) <= 1e-5 * np.linalg.norm(b)


def test_a_smooth_loss_of_columns_in_mixed_units():
    A, b = regression(60, 6)
    K, x = np.sign(b + A[:, 0])[:, None] * A * units(6, 5), cp.Variable(6)
    result = minimize(fn.L1(1e-3), Logistic(np.eye(60)), K, max_iter=1000)
    best = optimum(cp.sum(cp.logistic(-K @ x)) + 1e-3 * cp.norm1(x))
    assert result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("level", [1e5, 1e7])
def test_a_residual_that_is_small_only_beside_the_level_of_the_data(level):
    A, b = regression(40, 4)
    A, x = np.column_stack([A, np.ones(40)]), cp.Variable(5)
    result = minimize(fn.Zero(), fn.L1(center=b + level), A, tol=1e-5)
    assert result.objective == pytest.approx(optimum(cp.norm1(A @ x - b)), rel=1e-4)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_data_that_cannot_be_squared_is_refused(unit):
    A, b = regression(6, 4)
    with pytest.raises(ValueError, match="too large or too small to square"):
        minimize(fn.LeastSquares(A, unit * b), fn.L1(unit))


def test_solve_with_uneven_columns_in_the_block_that_it_minimises_out():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        M, c = rng.normal(size=(5, 5)) * 10 ** rng.uniform(-2.5, 2.5, 5), rng.normal(size=5)
        A, B = rng.normal(size=(2, 3)) * [[3], [100]], rng.normal(size=(2, 5))
        u = rng.normal(size=3)  # It is inside the ball, so the optimum is 0.
        b = A @ u + B @ np.linalg.solve(M, c)
        assert solve(fn.Ball(28.0), fn.LeastSquares(M, c), A, B, b).objective < 1e-6
