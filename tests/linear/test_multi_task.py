import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model

from pyfast import ConvergenceWarning, enet_path, lasso_path
from tests.linear.path_reference import regression, relative_gaps


@pytest.mark.parametrize("shape", [(60, 12), (20, 50)])
@pytest.mark.parametrize("targets", [1, 3])
def test_path_matches_scikit_learn(shape, targets):
    X, Y = regression(*shape, targets=targets)
    settings = {"l1_ratio": 0.8, "alphas": 8, "eps": 1e-2, "tol": 1e-12}
    ours = enet_path(X, Y, **settings)
    theirs = linear_model.enet_path(X, Y, **settings, max_iter=100_000)
    assert [part.shape for part in ours] == [part.shape for part in theirs]
    assert_allclose(ours[0], theirs[0], rtol=1e-12)
    assert_allclose(ours[1], theirs[1], atol=1e-5)


@pytest.mark.parametrize("l1_ratio", [0.02, 1.0])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("method", "shape"), [("auto", (15, 300)), ("admm", (40, 10))])
def test_every_point_is_within_its_gap(l1_ratio, sparse, method, shape):
    X, Y = regression(*shape, targets=4, sparse=sparse)
    alphas, coefs, gaps, intercepts = enet_path(
        X, Y, l1_ratio=l1_ratio, alphas=12, fit_intercept=True, tol=1e-7, method=method
    )
    scale = Y.var(axis=0).sum()
    assert gaps.max() <= 1e-7 * scale
    assert_allclose(intercepts.T, Y.mean(axis=0) - X.mean(axis=0) @ coefs.T, atol=1e-10)
    if l1_ratio == 1:
        recomputed = relative_gaps(X, Y, alphas, coefs, 1, centred=True)
        assert_allclose(gaps / scale, recomputed, atol=1e-11)
        return
    # With a ridge, the residual itself is a dual point.
    centred = (X.toarray() if sparse else X) - X.mean(axis=0)
    for alpha, W, gap in zip(alphas, coefs.T, gaps, strict=True):
        l1, l2, n = alpha * l1_ratio, alpha * (1 - l1_ratio), len(Y)
        R = Y - Y.mean(axis=0) - centred @ W
        excess = np.maximum(np.linalg.norm(centred.T @ R / n, axis=1) - l1, 0)
        primal = (
            (R**2).sum() / (2 * n) + l1 * np.linalg.norm(W, axis=1).sum() + l2 * (W**2).sum() / 2
        )
        dual = ((R * Y).sum() - (R**2).sum() / 2) / n - excess @ excess / (2 * l2)
        assert primal - dual <= gap + 1e-11


def test_penalty_weights_match_cvxpy():
    X, Y = regression(40, 7, targets=2)
    factors = np.array([0, 2, 1, 0.5, 0, 1, 3])
    alphas, coefs, _ = lasso_path(X, Y, alphas=4, eps=0.9, penalty_weights=factors, tol=1e-12)
    assert_allclose(coefs[:, factors > 0, 0], 0, atol=1e-8)
    assert coefs[:, factors > 0, 1].any()
    W = cp.Variable((7, 2))
    cost = cp.sum_squares(Y - X @ W) / 80 + alphas[-1] * factors @ cp.norm(W, axis=1)
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    assert_allclose(coefs[:, :, -1], W.value.T, atol=1e-3)


def test_path_reaches_ridge_and_least_squares():
    X, Y = regression(40, 6, targets=2)
    X[:, 2] = 0
    alphas, coefs, _ = enet_path(X, Y, l1_ratio=0, alphas=[1, 0.1, 0], tol=1e-13)
    for alpha, W in zip(alphas, coefs.T, strict=True):
        assert_allclose((X.T @ X + 40 * alpha * np.eye(6)) @ W, X.T @ Y, atol=1e-4)


def test_single_precision_and_a_start():
    X, Y = regression(30, 20, targets=2)
    X = X.astype(np.float32)
    alphas, coefs, _ = lasso_path(X, Y, alphas=[0.1], tol=1e-6)
    assert coefs.dtype == np.float32
    assert relative_gaps(X, Y, alphas, coefs, 1).max() <= 1e-5
    assert lasso_path(X, Y, alphas=[0.1], coef_init=coefs[..., 0], return_n_iter=True)[3] == [0]


def test_points_that_are_cut_short_keep_true_gaps():
    X, Y = regression(30, 20, targets=2)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        alphas, coefs, gaps = lasso_path(X, Y, alphas=5, time_limit=0)
    assert_allclose(gaps * 30 / (Y**2).sum(), relative_gaps(X, Y, alphas, coefs, 1), atol=1e-12)


@pytest.mark.parametrize("settings", [{"positive": True}, {"bounds": (0, 1)}, {"method": "ama"}])
def test_what_needs_one_target_is_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        enet_path(*regression(10, 4, targets=2), **settings)
