"""Data for the tests of paths, and measures of a path that share no code with the solver."""

import numpy as np
import scipy.sparse as sp


def regression(n, p, *, seed=0, targets=None, sparse=False, mean=0.0):
    """Correlated columns, of which the first few matter."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + 0.6 * rng.standard_normal((n, 1)) + mean
    if sparse:
        X *= rng.random((n, p)) < 0.3
    shape = () if targets is None else (targets,)
    w = np.zeros((p, *shape))
    w[:6] = rng.standard_normal(w[:6].shape)
    y = X @ w + 0.5 * rng.standard_normal((n, *shape)) + 2
    return (sp.csc_array(X) if sparse else X), y


def relative_gaps(X, y, alphas, coefs, l1_ratio, *, centred=False):
    """The duality gap over ‖y‖²/n at each point, for one target or several."""
    X = X.toarray() if sp.issparse(X) else np.asarray(X, float)
    Y = np.reshape(y, (len(X), -1)).astype(float)
    if centred:
        X, Y = X - X.mean(axis=0), Y - Y.mean(axis=0)
    gaps = []
    for alpha, W in zip(alphas, np.reshape(coefs, (Y.shape[1], X.shape[1], -1)).T, strict=True):
        W = W.astype(float)
        l1, l2 = len(X) * alpha * l1_ratio, len(X) * alpha * (1 - l1_ratio)
        R = Y - X @ W
        scale = min(1, l1 / np.linalg.norm(X.T @ R - l2 * W, axis=1).max())
        squares = (R**2).sum() + l2 * (W**2).sum()
        primal = squares / 2 + l1 * np.linalg.norm(W, axis=1).sum()
        gaps.append(primal - scale * (R * Y).sum() + scale**2 * squares / 2)
    return np.array(gaps) / (Y**2).sum()
