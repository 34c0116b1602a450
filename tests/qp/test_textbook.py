import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench.papers.qp import admm_steps, ama_steps, random_program
from pyfast import ConvergenceWarning, solve_qp
from tests.qp import problems


@pytest.mark.parametrize("method, tau", [("admm", 0.7), ("ama", 0.05)])
@pytest.mark.parametrize("acceleration", [None, "nesterov"])
def test_the_iterates_are_the_papers(method, tau, acceleration):
    Q, q, A, b = random_program(12, 8, 10)
    v = v_hat = lam = lam_hat = np.zeros(8)
    alpha = 1
    for _ in range(15):
        if method == "admm":
            u = np.linalg.solve(Q + tau * A.T @ A, A.T @ (lam_hat + tau * v_hat) - q)
        else:
            u = np.linalg.solve(Q, A.T @ lam_hat - q)
        new_v = np.minimum(A @ u - lam_hat / tau, b)
        new_lam = lam_hat + tau * (new_v - A @ u)
        new_alpha = (1 + np.sqrt(1 + 4 * alpha**2)) / 2
        momentum = (alpha - 1) / new_alpha if acceleration else 0
        v_hat, lam_hat = new_v + momentum * (new_v - v), new_lam + momentum * (new_lam - lam)
        v, lam, alpha = new_v, new_lam, new_alpha
    options = {"method": method, "rho": tau, "acceleration": acceleration}
    with pytest.warns(ConvergenceWarning):
        result = solve_qp(Q, q, A, upper=b, tol=0, max_iter=15, **options)
    assert_allclose(result.x, u, atol=1e-9)
    assert_allclose(result.y, -lam, atol=1e-9)


@pytest.mark.parametrize("method", ["admm", "ama"])
@pytest.mark.parametrize("acceleration", [None, "restart", "anderson"])
@pytest.mark.parametrize("density", [1.0, 0.12])
def test_they_solve_with_their_own_step(method, acceleration, density):
    problem, _ = problems.feasible(2, 30, 15, 90, density, active=0.2)
    result = solve_qp(*problem, method=method, acceleration=acceleration)
    problems.assert_solved(problem, result)
    assert (result.method, result.finish) == (method, None)
    assert len(set(result.history.rho)) == 1


@pytest.mark.parametrize("method", ["admm", "ama"])
def test_no_constraints(method):
    assert_allclose(solve_qp(2 * np.eye(2), [2, -4], method=method).x, [-1, 2])


def test_admm_takes_a_linear_program_and_proves_infeasibility():
    problem, _ = problems.feasible(0, 6, 12, rank=0, active=0.8)
    problems.assert_solved(problem, solve_qp(*problem, method="admm"))
    problem = problems.infeasible(5, margin=1)
    problems.assert_infeasible(problem, solve_qp(*problem, method="admm"))


@pytest.mark.parametrize("rho", [0.01, 1.0, 10.0])
def test_restart_needs_fewer_iterations_away_from_the_best_rho(rho):
    problem = random_program(60, 30, 1e6)
    assert admm_steps(problem, rho, "restart") < admm_steps(problem, rho, None)


def test_ama_ranks_as_in_the_paper():
    problem = random_program(50, 25, 4e4)
    plain, fast, restarted = (
        ama_steps(problem, name, 1e-6) for name in (None, "nesterov", "restart")
    )
    assert restarted < fast < plain
