"""Operators of each kind, and the linear systems that they lead to."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve

from pyfast import functions as fn
from pyfast import minimize
from pyfast._generic.linear_maps import LinearMap
from pyfast._linalg.systems import Context, make_system
from tests.generic.problems import differences, regression, steps

A, B = regression(6, 4)


def grid(side):
    D, identity = differences(side), sp.eye_array(side)
    return sp.csr_array(sp.vstack([sp.kron(D, identity), sp.kron(identity, D)]))


@pytest.mark.parametrize(
    "matrix",
    [
        differences(2500),
        differences(2500).T @ sp.diags_array(np.arange(2499.0)),
        sp.vstack([differences(1500), 2 * sp.eye_array(1500)]),
        sp.hstack([sp.csr_array((5, 2000)), sp.eye_array(5)]),
        sp.csr_array((3, 4)),
        grid(9),
        sp.random_array((50, 40), density=0.2, rng=0),
    ],
)
def test_sparse_products(matrix):
    kernel = LinearMap(sp.csr_array(matrix), "K").kernel
    x, y = (np.random.default_rng(0).normal(size=size) for size in matrix.shape[::-1])
    np.testing.assert_allclose(kernel.multiply(x), matrix @ x, atol=1e-11)
    np.testing.assert_allclose(kernel.multiply(y, True), matrix.T @ y, atol=1e-11)


@pytest.mark.parametrize("matrix", [differences(300), sp.random_array((300, 250), rng=0)])
def test_the_norm_is_a_tight_upper_bound(matrix):
    exact = np.linalg.norm(matrix.toarray(), 2) ** 2
    assert 1 - 1e-12 <= LinearMap(sp.csr_array(matrix), "K").squared_norm / exact <= 1.01


def test_a_sparse_factor_that_turns_singular_and_back():
    laplacian = sp.csr_array(grid(20).T @ grid(20))
    system = make_system(laplacian, 1.0, 400, Context())
    rhs = laplacian @ np.random.default_rng(0).normal(size=400)
    for rho in (1.0, 0.0, 2.0):
        assert system.is_regular(rho) == (rho > 0)
        x = system.solve_at(rho, rhs)
        np.testing.assert_allclose(laplacian @ x + rho * x, rhs, atol=1e-9)


def test_slow_conjugate_gradients_give_way_to_a_factor():
    D, calls = differences(199) @ differences(200), []
    K = LinearOperator(D.shape, lambda x: calls.append(1) or D @ x, lambda y: D.T @ y, dtype=float)
    f, g = fn.SquaredL2(center=steps(200)), fn.L1(10.0)
    result = minimize(f, g, K)
    assert result.objective == pytest.approx(minimize(f, g, D).objective, rel=2e-6)
    assert len(calls) < 3 * result.n_iter + 600


def test_conjugate_gradients_on_a_system_too_large_to_write_out():
    D, b = differences(2400), steps(2400)
    result = minimize(fn.SquaredL2(center=b), fn.SquaredL2(), aslinearoperator(D), tol=1e-12)
    exact = spsolve(sp.csc_array(sp.eye_array(2400) + D.T @ D), b)
    np.testing.assert_allclose(result.x, exact, atol=1e-4)


def test_a_wrong_or_missing_adjoint_is_refused():
    wrong = LinearOperator(A.shape, lambda x: A @ x, lambda y: (A + 0.1).T @ y)
    with pytest.raises(ValueError, match="f's operator has an rmatvec that is not its adjoint"):
        minimize(fn.LeastSquares(wrong, B), fn.L1())
    with pytest.raises(TypeError, match="K needs an rmatvec"):
        minimize(fn.SquaredL2(), fn.L1(), LinearOperator(A.shape, lambda x: A @ x))


def test_a_matrix_free_quadratic_must_be_symmetric_and_needs_no_adjoint():
    P, q = A.T @ A, -A.T @ B
    result = minimize(fn.Quadratic(LinearOperator(P.shape, lambda x: P @ x), q), fn.Zero())
    np.testing.assert_allclose(result.x, np.linalg.solve(P, -q), atol=1e-6)
    with pytest.raises(ValueError, match="is not symmetric"):
        minimize(fn.Quadratic(aslinearoperator(np.triu(P)), q), fn.Zero())
