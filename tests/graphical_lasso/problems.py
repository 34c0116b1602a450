"""Problems for the graphical lasso, and judges that share no code with it."""

import cvxpy as cp
import numpy as np


def samples(n, p, seed=0):
    """Rows of a chain of correlated variables."""
    X = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        X[:, j] += 0.6 * X[:, j - 1]
    return X


def covariance_of(X):
    return np.atleast_2d(np.cov(X, rowvar=False, bias=True))


def off_diagonal(alpha, p):
    return alpha * (1 - np.eye(p))


def log_det(matrix):
    return 2 * np.log(np.linalg.cholesky(matrix).diagonal()).sum()


def likelihood_objective(S, precision, alpha):
    penalty = (off_diagonal(alpha, len(S)) * np.abs(precision)).sum()
    return (S * precision).sum() - log_det(precision) + penalty


def likelihood_gap(S, model, alpha):
    """The gap a variable of a fitted graphical lasso, after checking that both points are valid."""
    P, W, p = model.precision_, model.covariance_, len(S)
    assert np.array_equal(P, P.T)
    assert np.array_equal(W, W.T)
    rounding = 1e-12 * np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    assert (np.abs(W - S) <= off_diagonal(alpha, p) + rounding).all()
    return (likelihood_objective(S, P, alpha) - log_det(W) - p) / p


def likelihood_optimum(S, alpha):
    P = cp.Variable(S.shape, symmetric=True)
    penalty = cp.sum(cp.multiply(off_diagonal(alpha, len(S)), cp.abs(P)))
    problem = cp.Problem(cp.Minimize(cp.trace(S @ P) - cp.log_det(P) + penalty))
    return problem.solve(cp.CLARABEL), P.value
