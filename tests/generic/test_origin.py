"""A far origin or a high level hides nothing: the answer is that of the problem near zero."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from pyfast import ConvergenceWarning, minimize, solve, solve_qp
from pyfast import functions as fn
from tests.generic.disguises import Own


@pytest.mark.parametrize("level", [1e2, 1e4, 1e7])
@pytest.mark.parametrize("posing", ["sum", "exchanged", "operator", "solve", "admm"])
def test_a_quadratic_in_a_far_box(posing, level):
    rng = np.random.default_rng(0)
    M, q, shift = rng.normal(size=(6, 6)), rng.normal(size=6), np.full(6, level)
    K = rng.normal(size=(8, 6)) if posing in ("operator", "solve") else np.eye(6)
    P, ones = M.T @ M, np.ones(len(K))
    near = solve_qp(P, q, K, -ones, ones, tol=1e-10).x
    f, g, seen = fn.Quadratic(P, q - P @ shift), fn.Box(K @ shift - 1, K @ shift + 1), []
    if posing == "solve":
        result = solve(f, g, K, -1.0, 0.0, callback=seen.append)
    else:
        arguments = (g, f) if posing == "exchanged" else (f, g, K)
        method = "admm" if posing == "admm" else "auto"
        result = minimize(*arguments, method=method, callback=seen.append)
    x = result.x[0] if posing == "solve" else result.x
    assert result.status == "solved"
    np.testing.assert_allclose(x - shift, near, atol=2e-3)
    assert result.objective == pytest.approx(f(x), rel=1e-8)
    assert seen[-1].objective == pytest.approx(f(x), rel=1e-6)
    assert posing in ("operator", "solve") or g(x) == 0


def test_forces_at_the_origin_beside_far_states():
    n = 12
    dynamics = np.hstack([np.eye(n) - np.eye(n, k=-1), -np.eye(n)])
    K, P = np.vstack([dynamics, np.eye(n, 2 * n, n)]), np.diag(np.repeat([1.0, 0.1], n))

    def forces(level):
        start = np.eye(n)[0] * (level + 4.5)
        box = fn.Box(np.append(start, -np.ones(n)), np.append(start, np.ones(n)))
        return minimize(fn.Quadratic(P, np.repeat([-level, 0.0], n)), box, K).x[n:]

    np.testing.assert_allclose(forces(1e4), forces(0.0), atol=1e-3)


@pytest.mark.parametrize("level", [1e7, 1e11])
def test_far_sets_meet_only_if_they_do(level):
    center, x0 = np.full(3, level), np.zeros(3)
    for f, g in [
        (fn.Box(level, level + 1), fn.Box(level + 2, level + 3)),
        (fn.Box(None, level), fn.Box(level + 1, None)),
        (fn.AffineSet(np.ones(3), [3 * level - 3]), fn.Box(level, level + 1)),
    ]:
        assert minimize(f, g, x0=x0).status == "primal_infeasible"
        assert solve(f, g, 1.0, -1.0, x0).status == "primal_infeasible"
    with pytest.warns(ConvergenceWarning):
        apart = minimize(fn.Ball(1.0, center), fn.Ball(1.0, center + 2), max_iter=500)
    assert apart.status == "max_iter"
    x = minimize(fn.Ball(1.0, center), fn.Ball(1.0, center + 1)).x - level
    assert max(np.linalg.norm(x), np.linalg.norm(x - 1)) <= 1 + 1e-3


@pytest.mark.parametrize("level", [1e6, 1e8, 1e9, 1e11, 1e12])
def test_a_trend_on_a_high_level(level):
    D = sp.csr_array(np.diff(np.eye(200), 2, axis=0))
    signal = np.cumsum(np.random.default_rng(0).normal(size=200)) + level - level
    optimum = minimize(fn.SquaredL2(center=signal), fn.L1(20.0), D, tol=1e-9).objective
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = minimize(fn.SquaredL2(center=signal + level), fn.L1(20.0), D)
    x = result.x - level
    objective = ((x - signal) ** 2).sum() / 2 + 20 * np.abs(D @ x).sum()
    assert result.objective == pytest.approx(objective, rel=1e-7)
    assert objective - optimum <= result.gap + 1e-7 * optimum
    if result.status == "solved":
        assert result.gap <= 1e-6 * objective
    else:  # Rounding x to float64 costs more than tol.
        assert level >= 1e9
        assert [warning.category for warning in caught] == [ConvergenceWarning]


@pytest.mark.parametrize("loss", ["squares", "absolute"])
def test_an_intercept_on_a_high_level(loss):
    rng = np.random.default_rng(1)
    A = np.column_stack([np.ones(40), rng.normal(size=(40, 5))])
    b, penalty = A @ rng.normal(size=6) + rng.normal(size=40), fn.L1([0.0, 2, 2, 2, 2, 2])

    def fit(b):
        if loss == "squares":
            return minimize(fn.LeastSquares(A, b), penalty)
        return minimize(penalty, fn.L1(center=b), A)

    near, far = fit(b), fit(b + 1e8)
    assert far.objective == pytest.approx(near.objective, rel=3e-6)
    np.testing.assert_allclose(far.x[1:], near.x[1:], atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_rounding_of_an_exact_fit_is_no_contradiction(dtype):
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(60, 20)), rng.random(20)
    A, b = A.astype(dtype), (A @ x).astype(dtype)
    for g in (fn.Box(b, b), fn.L1(center=b), fn.SquaredL2(center=b)):
        result = minimize(fn.Zero(), g, A)
        assert result.status == "solved"
        np.testing.assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("level", [1e4, 1e7, 1e10])
@pytest.mark.parametrize("f", [fn.Zero(), fn.SquaredL2(), fn.L1()], ids=repr)
def test_a_loose_bound_hides_no_contradiction(f, level):
    box = fn.Box([level + 1, -level, 0.0])
    assert minimize(f, box, [[1.0], [-1.0], [1.0]]).status == "primal_infeasible"
    plane, box = fn.AffineSet([1.0, 1.0, 0.0], [2 * level - 1]), fn.Box([level, level, -level])
    assert minimize(plane, box).status == "primal_infeasible"


class OwnSquares:
    def __init__(self, center):
        self.center, self.shape = center, center.shape

    def __call__(self, x):
        return x @ x / 2 - x @ self.center

    def gradient(self, x):
        return x - self.center


@pytest.mark.parametrize("level", [1e4, 1e7])
@pytest.mark.parametrize("kind", ["own", "conjugate", "own box", "loose bounds"])
def test_a_projection_on_a_far_polytope(kind, level):
    rng = np.random.default_rng(0)
    K, center, shift = rng.normal(size=(30, 6)), 5 * rng.normal(size=6), np.full(6, level)
    near = solve_qp(np.eye(6), -center, K, -np.ones(30), None, tol=1e-10).x
    f, g = fn.SquaredL2(center=center + shift), fn.Box(K @ shift - 1)
    if kind == "own":
        f = Own(f)
    elif kind == "conjugate":
        f = fn.Conjugate(fn.SquaredL2(center=-center - shift))
    elif kind == "own box":
        g = Own(g)
    else:
        g, K = fn.Box(np.append(g.lower, np.zeros(6))), np.vstack([K, np.eye(6)])
    np.testing.assert_allclose(minimize(f, g, K).x - shift, near, atol=1e-3)


def test_a_nearly_flat_quadratic_is_no_detail():
    rng = np.random.default_rng(0)
    K, b, q = rng.normal(size=(30, 4)), rng.normal(size=30), rng.normal(size=4)

    def fit(level):
        f = fn.Quadratic(1e-9, q - 1e-9 * level)
        return solve(f, fn.L1(center=b + level * K.sum(axis=1)), K, -1.0, 0.0).x[0] - level

    np.testing.assert_allclose(fit(1e7), fit(0.0), atol=1e-3)


def test_a_gradient_with_a_constant_in_a_far_box():
    center = np.array([0.2, -3.0, 0.5, 4.0])
    result = minimize(OwnSquares(center + 1e7), fn.Box(1e7 - 1, 1e7 + 1))
    np.testing.assert_allclose(result.x - 1e7, np.clip(center, -1, 1), atol=1e-5)


def test_a_nuclear_norm_of_differences_in_a_far_box():
    M, K = np.random.default_rng(0).normal(size=(5, 4)), np.kron(np.eye(5) - 0.2, np.eye(4))
    near, far = (
        minimize(fn.Box(M + level - 0.3, M + level + 0.3), fn.NuclearNorm(shape=(5, 4)), K)
        for level in (0.0, 1e7)
    )
    assert far.objective == pytest.approx(near.objective, rel=1e-5)


@pytest.mark.parametrize("f", [fn.SquaredL2(), fn.L1(), fn.GroupL2(groups=2)], ids=repr)
@pytest.mark.parametrize("size", [1e7, 1e12])
def test_a_gross_outlier_does_not_pay_for_the_rest_of_a_robust_fit(f, size):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 6))
    b, first = A @ rng.normal(size=6) + rng.normal(size=40), np.eye(40)[0]
    mild = minimize(f, fn.L1(center=b + 100 * first), A, tol=1e-9)
    np.testing.assert_allclose(minimize(f, fn.L1(center=b + size * first), A).x, mild.x, atol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_rows_that_vanish_at_an_exact_fit_are_no_detail(seed):
    rng = np.random.default_rng(seed)
    years, incomes = rng.integers(1990, 2020, 6), 1000 * rng.integers(20, 90, 6)
    A = np.c_[np.ones(6), years, incomes, [0, 0, 1, 0, 1, 0]]
    b = 2 * A[:, 3]
    for g in (fn.Box(b, b), fn.L1(center=b)):
        result = minimize(fn.Zero(), g, A)
        assert result.status == "solved"
        np.testing.assert_allclose(A @ result.x, b, atol=1e-6)
