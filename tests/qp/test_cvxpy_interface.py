import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyfast import cvxpy_solver


def model():
    rng = np.random.default_rng(0)
    x, target = cp.Variable(8), cp.Parameter(12, value=rng.normal(size=12))
    cost = cp.sum_squares(rng.normal(size=(12, 8)) @ x - target) + 3
    return cp.Problem(cp.Minimize(cost), [x <= 0.3, cp.sum(x) == 1, x[:4] >= 0]), x, target


def test_values_and_duals_agree_with_clarabel():
    problem, x, _ = model()
    expected = problem.solve(solver=cp.CLARABEL), x.value
    duals = [constraint.dual_value for constraint in problem.constraints]
    assert problem.solve(solver=cvxpy_solver()) == pytest.approx(expected[0], rel=1e-6)
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "PYFAST")
    assert_allclose(x.value, expected[1], atol=1e-5)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        assert_allclose(constraint.dual_value, dual, atol=1e-4)


def test_statuses():
    x = cp.Variable(3)
    for objective, constraints, status, value in [
        (cp.Minimize(cp.sum(x)), [cp.sum(x) >= 4, x <= 1], "infeasible", np.inf),
        (cp.Minimize(cp.sum(x)), [x <= 1], "unbounded", -np.inf),
        (cp.Minimize(x[2]), [x[0] + x[1] >= 1, x[0] + x[1] <= 0], "infeasible", np.inf),
        (cp.Maximize(cp.sum(x)), [x <= 1], "optimal", 3),
        (cp.Minimize(cp.sum_squares(x - 1) + 1), [], "optimal", 1),
    ]:
        problem = cp.Problem(objective, constraints)
        assert problem.solve(solver=cvxpy_solver()) == pytest.approx(value)
        assert problem.status == status


def test_options_reach_the_solver():
    problem, _, _ = model()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=cvxpy_solver(method="admm", max_iter=9), max_iter=2)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 2)
    with pytest.raises(TypeError, match="eps_abs"):
        problem.solve(solver=cvxpy_solver(), eps_abs=1e-3)


def test_warm_start_follows_a_parameter():
    problem, _, target = model()
    problem.solve(solver=cvxpy_solver())
    cold = problem.solver_stats.num_iters
    target.value = target.value * 1.01
    value = problem.solve(solver=cvxpy_solver(), warm_start=True)
    assert problem.solver_stats.num_iters < cold
    assert problem.solve(solver=cvxpy_solver(), warm_start=False) == pytest.approx(value, rel=1e-6)
    assert problem.solver_stats.num_iters > 0


def test_a_cone_is_refused():
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1))).solve(solver=cvxpy_solver())


def test_refused_data_is_a_solver_error():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(np.diag([1.0, -1.0])))))
    with pytest.raises(cp.SolverError, match="semidefinite"):
        model.solve(solver=cvxpy_solver())


def test_a_set_up_that_time_limit_cut_short_is_not_used_again():
    x = cp.Variable(600)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(600) % 3)), [cp.diff(x) >= 0])
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver=cvxpy_solver(), time_limit=0)
    assert model.status == "user_limit"
    assert model.solver_stats.extra_stats.status == "time_limit"
    model.solve(solver=cvxpy_solver(), warm_start=True)
    assert model.status == "optimal"
