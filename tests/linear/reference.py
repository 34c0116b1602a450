"""Problems for the linear models' tests, and judges that share no code with the solver."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def regression(n, p, *, correlation=0.5, seed=0, density=1.0):
    """Equally correlated columns with a mean, and a sparse truth."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(1 - correlation) * rng.standard_normal((n, p))
    X += np.sqrt(correlation) * rng.standard_normal((n, 1)) + rng.standard_normal(p)
    X *= rng.random((n, p)) < density
    w = rng.standard_normal(p) * (rng.permutation(p) < max(1, min(p // 3, n // 4)))
    return X, X @ w + 0.3 * rng.standard_normal(n) + 2


def normalised(X, y, sample_weight=None, fit_intercept=True):
    """Dense, centred and weighted data whose loss is ½‖y − Xw‖²."""
    X = np.asarray(X.toarray() if sp.issparse(X) else X, dtype=np.float64)
    y = np.asarray(y, dtype=np.float64)
    shares = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
    shares = shares / shares.sum()
    for _ in range(2 if fit_intercept else 0):  # The second pass takes out the first's rounding.
        X, y = X - shares @ X, y - shares @ y
    return np.sqrt(shares)[:, None] * X, np.sqrt(shares) * y


def alpha_max(X, y, l1_ratio=1.0):
    X, y = normalised(X, y)
    return np.abs(X.T @ y).max() / l1_ratio


def _penalties(model):
    factors = 1 if model.penalty_weights is None else np.asarray(model.penalty_weights)
    return model.alpha * model.l1_ratio * factors, model.alpha * (1 - model.l1_ratio) * factors


def objective(model, X, y, sample_weight=None, w=None):
    X, y = normalised(X, y, sample_weight, model.fit_intercept)
    w = np.asarray(model.coef_ if w is None else w, dtype=np.float64)
    l1, l2 = _penalties(model)
    return np.sum((y - X @ w) ** 2) / 2 + np.sum(l1 * np.abs(w) + l2 * w**2 / 2)


def gap_and_scale(model, X, y, sample_weight=None):
    """Primal minus dual, for the lasso that has the ridge as extra rows; and ‖y − ȳ‖²/n."""
    primal = objective(model, X, y, sample_weight)
    X, y = normalised(X, y, sample_weight, model.fit_intercept)
    w = model.coef_.astype(np.float64)
    l1, l2 = _penalties(model)
    r = y - X @ w
    pull = (X.T @ r - l2 * w) / l1
    s = 1 / max(1, pull.max() if model.positive else np.abs(pull).max())
    return primal - (s * (r @ y) - s**2 * (r @ r + np.sum(l2 * w**2)) / 2), y @ y


def cvxpy_solution(model, X, y, sample_weight=None):
    X, y = normalised(X, y, sample_weight, model.fit_intercept)
    p = X.shape[1]
    l1, l2 = (np.broadcast_to(weight, p) for weight in _penalties(model))
    lower, upper = (np.broadcast_to(bound, p) for bound in model.bounds or (-np.inf, np.inf))
    lower = np.maximum(lower, 0) if model.positive else lower
    w = cp.Variable(p, bounds=[np.array(lower, float), np.array(upper, float)])
    cost = cp.sum_squares(y - X @ w) / 2 + l1 @ cp.abs(w) + l2 @ cp.square(w) / 2
    cp.Problem(cp.Minimize(cost)).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return np.clip(w.value, lower, upper)
