"""Seeded quadratic programs of known status, and checks that share no code with the solver."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class Problem(NamedTuple):
    P: Any
    q: np.ndarray
    A: Any
    lower: np.ndarray
    upper: np.ndarray

    def sparse(self):
        return self._replace(P=sp.csc_array(self.P), A=sp.csc_array(self.A))

    def objective(self, x):
        return 0.5 * x @ (self.P @ x) + self.q @ x


def _matrices(rng, n, m, rank, density):
    root = rng.normal(size=(rank, n)) * (rng.random((rank, n)) < density)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    boxes = np.eye(n)[rng.random(n) < 0.5]
    return root, np.vstack([A, boxes * rng.choice([1.0, 1.0, -1.0, 3.0], (len(boxes), 1))])


def _around(rng, values, active):
    """Bounds of every kind around some values, and multipliers that they allow."""
    m = len(values)
    kind = rng.choice(4, m, p=[1 - active, 0.4 * active, 0.4 * active, 0.2 * active])
    below, above = np.where(rng.random((2, m)) < 0.4, np.inf, 0.1 + rng.random((2, m)))
    lower = values - np.where((kind == 1) | (kind == 3), 0, below)
    upper = values + np.where(kind >= 2, 0, above)
    return lower, upper, np.choose(kind, [0, -1, 1, rng.normal(size=m)]) * (0.1 + rng.random(m))


def feasible(seed, n=20, m=25, rank=None, density=1.0, active=0.4):
    """A program built around a solution, and that solution."""
    rng = np.random.default_rng(seed)
    root, A = _matrices(rng, n, m, 2 * n if rank is None else rank, density)
    x = rng.normal(size=n)
    lower, upper, y = _around(rng, A @ x, active)
    P = root.T @ root
    return Problem(P, -P @ x - A.T @ y, A, lower, upper), x


def degenerate(seed, n=20, m=25, rank=3, density=1.0):
    """More active rows than variables, repeated rows, and active rows with no multiplier."""
    rng = np.random.default_rng(seed)
    root, A = _matrices(rng, n, m, rank, density)
    A = np.vstack([A, A[: m // 3], A[: m // 3] + A[1 : m // 3 + 1]])
    x = rng.normal(size=n) * (rng.random(n) < 0.7)
    lower, upper, y = _around(rng, A @ x, 0.8)
    y *= rng.random(len(y)) < 0.5
    P = root.T @ root
    return Problem(P, -P @ x - A.T @ y, A, lower, upper), x


def infeasible(seed, n=20, m=25, rank=None, density=1.0, margin=0.1):
    """A solvable program, and one more row that a mix of its rows contradicts."""
    (P, q, A, lower, upper), _ = feasible(seed, n, m, rank, density)
    rng = np.random.default_rng([seed, 1])
    upper = np.where(np.isinf(upper) & (np.arange(len(upper)) < 2), 100.0, upper)
    rows = np.flatnonzero(np.isfinite(upper))[: rng.integers(2, 9)]
    mix = 0.1 + rng.random(len(rows))
    least = mix @ upper[rows] + margin
    return Problem(P, q, np.vstack([A, mix @ A[rows]]), np.r_[lower, least], np.r_[upper, np.inf])


def unbounded(seed, n=20, m=25, rank=5, density=1.0):
    """A feasible program with a ray along which the objective falls."""
    rng = np.random.default_rng(seed)
    root, A = _matrices(rng, n, m, rank, density)
    ray = rng.normal(size=n) * (np.arange(n) < max(2, n // 5))
    ray /= np.linalg.norm(ray)
    root -= np.outer(root @ ray, ray)
    level = (rng.random(len(A)) < 0.4) & (np.count_nonzero(A, axis=1) > 1)
    A[level] -= np.outer(A[level] @ ray, ray)
    lower, upper, _ = _around(rng, A @ rng.normal(size=n), 0.4)
    lower[~level & (A @ ray < 0)], upper[~level & (A @ ray > 0)] = -np.inf, np.inf
    q = rng.normal(size=n)
    return Problem(root.T @ root, q - (q @ ray + 0.5) * ray, A, lower, upper)


def largest(*vectors):
    return max(np.abs(vector).max(initial=0) for vector in vectors)


def support(problem, y):
    """The most that yᵀz can be within the bounds."""
    return problem.upper[y > 0] @ y[y > 0] + problem.lower[y < 0] @ y[y < 0]


def assert_solved(problem, result, tol=1e-6):
    """The three relative measures, recomputed from the point returned."""
    assert result.status == "solved"
    P, q, A, lower, upper = problem
    x, y = result.x.astype(float), result.y.astype(float)
    Ax, Px, Aty = A @ x, P @ x, A.T @ y
    rounding = 1e-13
    assert largest(Ax - np.clip(Ax, lower, upper)) <= tol * largest(Ax, 1e-2 * x) + rounding
    assert largest(Px + q + Aty) <= tol * largest(Px, q, Aty) + rounding
    primal, dual = problem.objective(x), -0.5 * x @ Px - support(problem, y)
    assert abs(primal - dual) <= tol * largest(primal, dual, 1e-3 * abs(q) @ abs(x)) + rounding
    assert abs(result.objective - primal) <= 1e-9 * largest(primal, x @ Px, q @ x) + rounding


def assert_infeasible(problem, result):
    assert result.status == "primal_infeasible"
    assert largest(result.y) == 1
    assert largest(problem.A.T @ result.y) <= 1e-6 * abs(problem.A).max()
    assert support(problem, result.y) < 0
    assert result.objective == np.inf


def assert_unbounded(problem, result):
    assert result.status == "dual_infeasible"
    P, q, A, lower, upper = problem
    ray = result.x
    assert largest(ray) == 1
    assert q @ ray < 0
    assert largest(P @ ray) <= 1e-6 * abs(P).max()
    slack = 1e-6 * abs(A).max() if A.shape[0] else 0
    assert (A @ ray)[np.isfinite(upper)].max(initial=0) <= slack
    assert (A @ ray)[np.isfinite(lower)].min(initial=0) >= -slack
    assert result.objective == -np.inf
