"""Problems for robust PCA, and judges that share no code with it."""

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


def robust_objective(X, low_rank, alpha):
    low_rank = np.asarray(low_rank, float)
    return np.linalg.norm(low_rank, "nuc") + alpha * np.nansum(np.abs(X - low_rank))


def robust_gap(X, model):
    """The relative duality gap of a fitted `RobustPCA`, recomputed from its multiplier."""
    X, Y = np.asarray(X, float), -np.asarray(model.result_.y, float)
    assert not Y[np.isnan(X)].any()
    Y /= max(1, np.linalg.norm(Y, 2), np.abs(Y).max() / model.alpha_)
    primal = robust_objective(X, model.low_rank_, model.alpha_)
    return (primal - np.nansum(X * Y)) / primal if primal else 0.0


def robust_optimum(X, alpha):
    L = cp.Variable(X.shape)
    misfit = cp.sum(cp.abs(cp.multiply(~np.isnan(X), np.nan_to_num(X) - L)))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + alpha * misfit)).solve(cp.CLARABEL), L.value
