"""Small problems of different kinds, each written twice: for pyfast, and for CVXPY."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

from pyfast import functions as fn
from pyfast import minimize

METHODS = (
    "admm",
    "ama",
    "dual_ascent",
    "symmetric_admm",
    "douglas_rachford",
    "primal_dual",
    "forward_backward",
    "alternating_linearization",
)
ANY_PROX = {"admm", "douglas_rachford", "primal_dual"}
SMOOTH = ANY_PROX | {"forward_backward", "alternating_linearization"}
STRONG = {"ama", "symmetric_admm"}


@dataclass
class Case:
    arguments: tuple
    methods: set
    variable: Any
    objective: Any
    constraints: tuple = ()
    has_gap: bool = True

    def __post_init__(self):
        problem = cp.Problem(cp.Minimize(self.objective), list(self.constraints))
        self.optimum = problem.solve(solver="CLARABEL")
        self.solution = self.variable.value.copy()

    def run(self, **options):
        return minimize(*self.arguments, **options)

    def check(self, result, accuracy=1e-6, has_gap=None):
        """Judge the point by CVXPY's own objective and constraints."""
        assert result.status == "solved"
        self.variable.value = result.x
        size = max(abs(self.optimum), 1.0)
        assert abs(self.objective.value - self.optimum) <= accuracy * size
        assert abs(result.objective - self.optimum) <= accuracy * size
        assert all(np.max(constraint.violation()) <= accuracy for constraint in self.constraints)
        assert np.isfinite(result.gap) == (self.has_gap if has_gap is None else has_gap)


class Opaque:
    """Shows only the named methods of a function, as a user's own object would."""

    def __init__(self, function, *methods, **attributes):
        self.function = function
        vars(self).update({name: getattr(function, name) for name in methods}, **attributes)

    def __call__(self, x):
        return self.function(x)


class Logistic:
    """A smooth loss with no prox, and no known Lipschitz constant."""

    def __init__(self, margins):
        self.margins, self.shape = margins, margins.shape[1:]

    def __call__(self, x):
        return np.logaddexp(0, -self.margins @ x).sum()

    def gradient(self, x):
        return -self.margins.T @ expit(-self.margins @ x)


def regression(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, columns))
    truth = rng.normal(size=columns) * (np.arange(columns) < 4)
    return A, A @ truth + 0.3 * rng.normal(size=rows)


def differences(size):
    return sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")


def steps(size, seed=0):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.normal(size=4), size // 4) + 0.2 * rng.normal(size=size)


def _fit(A, b):
    x = cp.Variable(A.shape[1])
    return x, cp.sum_squares(A @ x - b) / 2


def lasso():
    A, b = regression(15, 24)
    x, fit = _fit(A, b)
    return Case((fn.LeastSquares(A, b), fn.L1(2.0)), SMOOTH, x, fit + 2 * cp.norm1(x))


def lasso_through_k():
    A, b = regression(15, 24)
    x, fit = _fit(A, b)
    return Case((fn.L1(2.0), fn.SquaredL2(center=b), A), SMOOTH, x, fit + 2 * cp.norm1(x))


def matrix_free_lasso():
    A, b = regression(20, 8)
    x, fit = _fit(A, b)
    f = fn.LeastSquares(aslinearoperator(A), b)
    return Case((f, fn.L1(2.0)), SMOOTH, x, fit + 2 * cp.norm1(x))


def elastic_net():
    A, b = regression(30, 12)
    x, fit = _fit(A, b)
    objective = fit + 2 * cp.norm1(x) + 1.5 * cp.sum_squares(x)
    return Case((fn.LeastSquares(A, b), fn.ElasticNet(2.0, 3.0)), set(METHODS), x, objective)


def non_negative():
    A, b = regression(30, 12)
    x, fit = _fit(A, b)
    return Case((fn.LeastSquares(A, b), fn.Box(0.0)), SMOOTH | STRONG, x, fit, (x >= 0,))


def group_lasso():
    A, b = regression(30, 12)
    x, fit = _fit(A, b)
    objective = fit + 5 * sum(cp.norm(x[k : k + 3]) for k in range(0, 12, 3))
    f = fn.LeastSquares(sp.csr_array(A), b)
    return Case((f, fn.GroupL2(5.0, 3)), SMOOTH | STRONG, x, objective)


def fused_lasso():
    b, D = steps(24), differences(24)
    x, fit = _fit(np.eye(24), b)
    arguments = (fn.SquaredL2(center=b), fn.L1(0.5), D)
    return Case(arguments, ANY_PROX | STRONG, x, fit + 0.5 * cp.norm1(D @ x))


def smooth_fusion():
    (A, b), D = regression(30, 12), differences(12)
    x, fit = _fit(A, b)
    objective = fit + 2 * cp.norm1(D @ x) + 2 * cp.sum_squares(D @ x)
    arguments = (fn.LeastSquares(A, b), fn.ElasticNet(2.0, 4.0), D)
    return Case(arguments, ANY_PROX | STRONG | {"dual_ascent"}, x, objective)


def huber():
    A, b = regression(30, 12)
    x, fit = _fit(A, b)
    # Smoothing 2|x| with sigma = 0.25 gives x²/(2·sigma) up to |x| = 0.5.
    objective = fit + 2 * cp.sum(cp.huber(x, 0.5))
    return Case(
        (fn.LeastSquares(A, b), fn.Smoothed(fn.L1(2.0), 0.25)), SMOOTH | STRONG, x, objective
    )


def trust_region():
    A, b = regression(6, 10)
    q = np.arange(10.0) - 4
    x = cp.Variable(10)
    objective = cp.sum_squares(A @ x) / 2 + q @ x
    arguments = (fn.Quadratic(A.T @ A, q), fn.Ball(1.5, center=b[0]))
    return Case(arguments, SMOOTH, x, objective, (cp.norm(x - b[0]) <= 1.5,))


def polytope():
    A, _ = regression(8, 5)
    x, fit = _fit(np.eye(5), np.full(5, 2.0))
    arguments = (fn.SquaredL2(center=2.0), fn.Box(upper=1.0), A)
    return Case(arguments, ANY_PROX | STRONG, x, fit, (A @ x <= 1,), has_gap=False)


def basis_pursuit():
    A, _ = regression(10, 20)
    b, x = A[:, 3] - 2 * A[:, 7], cp.Variable(20)
    return Case((fn.L1(), fn.AffineSet(A, b)), ANY_PROX, x, cp.norm1(x), (A @ x == b,))


def robust_sparse_fit():
    A, b = regression(8, 4)
    x = cp.Variable(4)
    objective = cp.norm1(x) + cp.norm1(A @ x - b)
    return Case((fn.L1(), fn.L1(center=b), A), {"admm", "primal_dual"}, x, objective)


def _low_rank():
    rng = np.random.default_rng(1)
    return rng.normal(size=(7, 2)) @ rng.normal(size=(2, 6)), rng.random((7, 6)) < 0.85


def completion():
    M, seen = _low_rank()
    X = cp.Variable(M.shape)
    objective = cp.sum_squares(cp.multiply(seen, X - M)) / 2 + 0.5 * cp.normNuc(X)
    return Case((fn.SquaredL2(seen, M), fn.NuclearNorm(0.5)), SMOOTH, X, objective)


def exact_completion():
    M, seen = _low_rank()
    X = cp.Variable(M.shape)
    sample = sp.eye_array(M.size, format="csr")[np.flatnonzero(seen)]
    arguments = (fn.NuclearNorm(shape=M.shape), fn.AffineSet(sample, M[seen]))
    return Case(arguments, ANY_PROX, X, cp.normNuc(X), (X[seen] == M[seen],))


def low_rank_ridge():
    M, _ = _low_rank()
    X = cp.Variable(M.shape)
    objective = cp.sum_squares(X - M) / 2 + 2 * cp.normNuc(X)
    return Case((fn.SquaredL2(center=M), fn.NuclearNorm(2.0)), SMOOTH | STRONG, X, objective)


def covariance_selection():
    A, _ = regression(12, 4)
    S, X = A.T @ A / 12, cp.Variable((4, 4), symmetric=True)
    objective = cp.trace(S @ X) - cp.log_det(X) + 0.1 * cp.sum(cp.abs(X))
    return Case((fn.NegLogDet(S), fn.L1(0.1)), ANY_PROX, X, objective)


def support_function():
    A, b = regression(30, 12)
    x, fit = _fit(A, b)
    objective = fit + cp.sum(cp.maximum(-x, 3 * x))
    arguments = (fn.LeastSquares(A, b), fn.Conjugate(fn.Box(-1.0, 3.0)))
    return Case(arguments, SMOOTH | STRONG, x, objective)


def own_functions():
    b = steps(8)
    x, fit = _fit(np.eye(8), b)
    f = Opaque(fn.SquaredL2(center=b), "prox", "gradient", shape=(8,), strong_convexity=1.0)
    g = Opaque(fn.ElasticNet(0.3, 1.0), "prox", strong_convexity=1.0)
    objective = fit + 0.3 * cp.norm1(x) + cp.sum_squares(x) / 2
    return Case((f, g), set(METHODS), x, objective, has_gap=False)


def logistic():
    A, b = regression(30, 6)
    margins, x = A * np.sign(b)[:, None], cp.Variable(6)
    objective = cp.sum(cp.logistic(-margins @ x)) + cp.norm1(x)
    return Case((Logistic(margins), fn.L1()), {"forward_backward"}, x, objective, has_gap=False)


BUILDERS = {
    builder.__name__: builder
    for builder in (
        lasso, lasso_through_k, matrix_free_lasso, elastic_net, non_negative, group_lasso,
        fused_lasso, smooth_fusion, huber, trust_region, polytope, basis_pursuit, robust_sparse_fit,
        completion, exact_completion, low_rank_ridge, covariance_selection, support_function,
        own_functions, logistic,
    )
}  # fmt: skip


@cache
def case(name):
    return BUILDERS[name]()
