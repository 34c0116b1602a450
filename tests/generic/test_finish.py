"""Slow piecewise linear–quadratic problems, which "auto" finishes by an interior-point method."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import QuantileRegressor

from pyfast import ConvergenceWarning, minimize, solve
from pyfast import functions as fn
from pyfast._generic import finish
from tests.generic.problems import BUILDERS, case, differences, regression
from tests.generic.test_optima import _constraint_cases

X, LABELS = load_breast_cancer(return_X_y=True)


def repeated_differences(size, order):
    D = differences(size)
    for k in range(1, order):
        D = differences(size - k) @ D
    return D


def walk(size):
    rng = np.random.default_rng(0)
    return 100 + 0.3 * rng.normal(size=size).cumsum() + rng.normal(size=size)


def optimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


@pytest.fixture
def eager(monkeypatch):
    """Make splitting steps look so dear that any problem is handed over at once."""
    monkeypatch.setattr(finish, "STEP_COST", 1e30)


@pytest.mark.parametrize(("order", "weight"), [(2, 1e3), (3, 5e4), (4, 1e6)])
def test_trend_filtering_passes_an_independent_gap(order, weight):
    y, D = walk(1000), repeated_differences(1000, order)
    result = minimize(fn.SquaredL2(center=y), fn.L1(weight), D)
    assert (result.status, result.finish) == ("solved", "interior_point")
    assert result.n_iter < 200
    move = D.T @ np.clip(result.y, -weight, weight)
    objective = ((result.x - y) ** 2).sum() / 2 + weight * abs(D @ result.x).sum()
    assert objective - (move @ y - move @ move / 2) <= 1.1e-6 * objective
    assert result.objective == pytest.approx(objective, rel=1e-7)
    assert result.gap <= 1e-6 * objective


def test_convex_regression():
    y, D, x = (walk(300) - 100) ** 2, repeated_differences(300, 2), cp.Variable(300)
    result = minimize(fn.SquaredL2(center=y), fn.Box(0.0), D)
    assert result.finish == "interior_point" and (D @ result.x).min() > -1e-8
    assert result.objective == pytest.approx(optimum(cp.sum_squares(x - y) / 2, D @ x >= 0))


@pytest.mark.parametrize("quantile", [0.5, 0.9])
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
def test_quantile_regression_on_raw_data_has_scikit_learns_answer(quantile, convert):
    A, y = np.column_stack([X[:, 1:], np.ones(len(X))]), X[:, 0]
    theirs = QuantileRegressor(quantile=quantile, alpha=1 / len(X)).fit(X[:, 1:], y)
    f = fn.L1(np.append(np.ones(29), 0.0))
    result = minimize(f, fn.Pinball(quantile, y), convert(A))
    assert result.n_iter < 200
    np.testing.assert_array_equal(result.x[:-1] == 0, theirs.coef_ == 0)
    np.testing.assert_allclose(result.x, np.append(theirs.coef_, theirs.intercept_), atol=1e-4)


def test_a_support_vector_machine_with_an_l1_penalty():
    K, x = (2 * LABELS - 1)[:, None] * X, cp.Variable(30)
    result = minimize(fn.L1(), fn.Hinge(), K)
    best = optimum(cp.sum(cp.pos(1 - K @ x)) + cp.norm1(x))
    assert result.objective == pytest.approx(best) and result.objective - result.gap <= best


NOT_PIECEWISE = {
    "matrix_free_lasso", "group_lasso", "trust_region", "completion", "exact_completion",
    "low_rank_ridge", "covariance_selection", "support_function", "own_functions", "logistic",
}  # fmt: skip


@pytest.mark.parametrize("name", BUILDERS)
def test_each_function_has_the_right_pieces_or_goes_on_without(name, eager):
    problem = case(name)
    result = problem.run(tol=1e-8)
    assert (result.finish is None) == (name in NOT_PIECEWISE)
    problem.check(result, has_gap=problem.has_gap and name != "basis_pursuit")
    f, g, K = (*problem.arguments, None)[:3]
    if result.finish:
        image, adjoint = (result.x, result.y) if K is None else (K @ result.x, K.T @ result.y)
        np.testing.assert_allclose(g.prox(image + result.y, 1.0), image, atol=1e-3)
        np.testing.assert_allclose(f.prox(result.x - adjoint, 1.0), result.x, atol=1e-3)


@pytest.mark.parametrize("name", _constraint_cases())
def test_a_general_constraint(name, eager):
    (f, f_model), (g, g_model), A, B, b, _ = _constraint_cases()[name]
    u, v = cp.Variable(A.shape[1]), cp.Variable(B.shape[1])
    constraint = A @ u + B @ v == b
    best = optimum(f_model(u) + g_model(v), constraint)
    result = solve(f, g, A, B, b, tol=1e-9)
    assert result.finish == "interior_point"
    assert f(result.x[0]) + g(result.x[1]) == pytest.approx(best)
    np.testing.assert_allclose(A @ result.x[0] + B @ result.x[1], b, atol=1e-7)
    np.testing.assert_allclose(result.y, constraint.dual_value, atol=1e-3)


def test_an_infeasible_problem_gets_farkas_proof():
    K, lower = np.array([[1.0, 2], [3, -1], [-4, -1]]), np.array([1.0, 0, 0])
    for result, sign in (
        (minimize(fn.L1(), fn.Box(lower), K), 1),
        (solve(fn.SquaredL2(), fn.Box(0.0), -K, 2.0, -lower), -1),
    ):
        assert (result.status, result.objective) == ("primal_infeasible", np.inf)
        y = sign * result.y / abs(result.y).max()
        assert abs(K.T @ y).max() < 1e-7 and y.max() <= 0 and lower @ y < -0.1
        assert "no point is feasible" in result.message


def test_an_unbounded_problem_gets_a_ray():
    P, q, K = np.diag([1.0, 0, 0]), np.array([1.0, -1, 0]), np.array([[1.0, -1, 2]])
    result = minimize(fn.Quadratic(P, q), fn.Box(3.0), K)
    assert (result.status, result.objective) == ("dual_infeasible", -np.inf)
    x = result.x / abs(result.x).max()
    assert abs(P @ x).max() < 1e-7 and q @ x < -0.01 and K @ x > -1e-7

    for B in (np.array([[-2.0]]), np.array([[-2.0, 1.0]])):
        result = solve(fn.Quadratic(P, q), fn.Box(3.0), K, B, [5.0])
        u, v = (part / abs(result.x[0]).max() for part in result.x)
        assert result.status == "dual_infeasible"
        assert abs(K @ u + B @ v) < 1e-7 and q @ u < -0.01 and v.min() > -1e-7


def test_the_finish_keeps_to_the_limits_and_shows_the_users_point(eager):
    A, b = regression(40, 5)
    f, g, seen = fn.L1(), fn.L1(center=b), []
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert minimize(f, g, A, max_iter=4, callback=seen.append).n_iter == 4
    assert [point.objective for point in seen] == pytest.approx(
        [f(point.x) + g(A @ point.x) for point in seen]
    )
    assert minimize(f, g, A, callback=lambda point: point.n_iter == 3).status == "stopped"


@pytest.mark.parametrize("options", [{"rho": 1.0}, {"acceleration": "anderson"}, {"form": "split"}])
def test_a_chosen_iteration_is_left_to_run(options, eager):
    A, b = regression(8, 4)
    assert minimize(fn.L1(), fn.L1(center=b), A, **options).finish is None


def test_a_factor_that_does_not_fit_leaves_the_splitting_to_go_on(eager, monkeypatch):
    def refuse(*arguments):
        raise MemoryError

    monkeypatch.setattr(finish, "interior_point", refuse)
    problem = case("fused_lasso")
    problem.check(problem.run())
