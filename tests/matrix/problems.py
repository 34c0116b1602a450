"""Problems for the matrix estimators, and judges that share no code with them."""

import cvxpy as cp
import numpy as np


def corrupted(m, n, rank, *, outliers=0.05, missing=0.0, noise=0.0, seed=0):
    """Data, and the low-rank matrix under it."""
    rng = np.random.default_rng(seed)
    clean = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))
    X = clean + (rng.random((m, n)) < outliers) * rng.uniform(-50, 50, (m, n))
    X += noise * rng.normal(size=(m, n))
    X[rng.random((m, n)) < missing] = np.nan
    return X, clean


def pursuit_objective(X, low_rank, alpha):
    low_rank = np.asarray(low_rank, float)
    return np.linalg.norm(low_rank, "nuc") + alpha * np.nansum(np.abs(X - low_rank))


def pursuit_gap(X, model):
    """The relative duality gap of a fitted `RobustPCA`, recomputed from its multiplier."""
    X, Y = np.asarray(X, float), -np.asarray(model.result_.y, float)
    assert not Y[np.isnan(X)].any()
    Y /= max(1, np.linalg.norm(Y, 2), np.abs(Y).max() / model.alpha_)
    primal = pursuit_objective(X, model.low_rank_, model.alpha_)
    return (primal - np.nansum(X * Y)) / primal if primal else 0.0


def pursuit_optimum(X, alpha):
    L = cp.Variable(X.shape)
    misfit = cp.sum(cp.abs(cp.multiply(~np.isnan(X), np.nan_to_num(X) - L)))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + alpha * misfit)).solve(cp.CLARABEL), L.value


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
