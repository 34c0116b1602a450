import inspect
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model

from pyfast import ConvergenceWarning, ElasticNetADMM, enet_path, lasso_path
from tests.linear.path_reference import regression, relative_gaps

TIGHT = {"tol": 1e-12, "max_iter": 100_000}


@pytest.mark.parametrize("shape", [(80, 15), (30, 90)])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("positive", [False, True])
def test_path_matches_scikit_learn(shape, sparse, positive):
    X, y = regression(*shape, sparse=sparse)
    settings = {"l1_ratio": 0.7, "alphas": 15, "eps": 1e-2, "positive": positive}
    ours = enet_path(X, y, **settings, tol=1e-12)
    theirs = linear_model.enet_path(X, y, **settings, **TIGHT)
    assert [part.shape for part in ours] == [part.shape for part in theirs]
    assert_allclose(ours[0], theirs[0], rtol=1e-12)
    assert_allclose(ours[1], theirs[1], atol=1e-5)


@pytest.mark.parametrize("name", ["enet_path", "lasso_path"])
def test_every_argument_of_scikit_learn_is_taken(name):
    theirs = set(inspect.signature(getattr(linear_model, name)).parameters)
    assert theirs - {"n_alphas", "params"} <= set(inspect.signature(globals()[name]).parameters)


@given(
    n=st.integers(2, 60),
    p=st.integers(1, 150),
    seed=st.integers(0, 99),
    l1_ratio=st.sampled_from([0.1, 0.9, 1.0]),
    centred=st.booleans(),
    order=st.sampled_from("CF"),
    tol=st.sampled_from([1e-3, 1e-8]),
)
def test_every_point_has_the_gap_that_is_reported(n, p, seed, l1_ratio, centred, order, tol):
    X, y = regression(n, p, seed=seed)
    alphas, coefs, gaps, *_ = enet_path(
        X.copy(order), y, l1_ratio=l1_ratio, alphas=30, fit_intercept=centred, tol=tol
    )
    recomputed = relative_gaps(X, y, alphas, coefs, l1_ratio, centred=centred)
    assert recomputed.max() <= tol + 1e-12
    assert_allclose(gaps / (y.var() if centred else np.mean(y**2)), recomputed, atol=1e-10)


def test_optional_returns_come_last_and_match_single_fits():
    X, y = regression(60, 8, mean=5)
    alphas, coefs, _, n_iters, intercepts = lasso_path(
        X, y, alphas=[0.01, 0.5, 0.1], fit_intercept=True, return_n_iter=True, tol=1e-12
    )
    assert_array_equal(alphas, [0.5, 0.1, 0.01])
    assert [type(count) for count in n_iters] == [int] * 3
    for alpha, coef, intercept in zip(alphas, coefs.T, intercepts, strict=True):
        peer = linear_model.Lasso(alpha, **TIGHT).fit(X, y)
        assert_allclose([*coef, intercept], [*peer.coef_, peer.intercept_], atol=1e-7)


def test_weights_and_bounds_match_cvxpy():
    X, y = regression(50, 8)
    factors = np.array([0, 2, 1, 0.5, 1, 0, 1, 3])
    lower, upper = np.array([-1, 0.1, -np.inf, -2, 0, -0.1, -1, -1]), 0.4
    alphas, coefs, _ = enet_path(
        X, y, alphas=4, penalty_weights=factors, bounds=(lower, upper), tol=1e-12
    )
    w, finite = cp.Variable(8), np.isfinite(lower)
    for alpha, coef in zip(alphas, coefs.T, strict=True):
        penalty = alpha * factors @ (cp.abs(w) / 2 + w**2 / 4)
        cost = cp.Minimize(cp.sum_squares(y - X @ w) / 100 + penalty)
        cp.Problem(cost, [w[finite] >= lower[finite], w <= upper]).solve(cp.CLARABEL)
        assert_allclose(coef, w.value, atol=2e-3)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"positive": True},
        {"penalty_weights": [3, 0.2, 1, 1, 9, 1, 2, 1]},
        {"penalty_weights": [0, 1, 1, 0, 1, 1, 1, 1]},
        {"bounds": (None, 0)},
        {"bounds": (0.01, 5)},
        {"bounds": (-0.05, 0.05), "penalty_weights": [1, 1, 0, 1, 1, 1, 1, 1]},
    ],
)
def test_grid_starts_where_the_first_coefficient_moves(terms):
    X, y = regression(50, 8)
    top = enet_path(X, y, alphas=2, fit_intercept=True, **terms)[0][0]
    endless, at_top, below = (
        ElasticNetADMM(alpha, tol=1e-14, **terms).fit(X, y).coef_
        for alpha in (100 * top, top, 0.99 * top)
    )
    assert_allclose(at_top, endless, atol=1e-7)
    assert np.abs(below - endless).max() > 1e-5


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_path_follows_the_units(scale):
    X, y = regression(40, 60)
    alphas, coefs, _ = lasso_path(X, y, alphas=10, tol=1e-10)
    scaled_alphas, scaled_coefs, _ = lasso_path(scale * X, scale * y, alphas=10, tol=1e-10)
    assert_allclose(scaled_alphas, scale**2 * alphas)
    assert_allclose(scaled_coefs, coefs, atol=1e-6)


def test_integer_weights_repeat_rows():
    X, y = regression(40, 6)
    counts = np.random.default_rng(0).integers(0, 4, 40)
    settings = {"alphas": 6, "fit_intercept": True, "tol": 1e-12}
    weighted = enet_path(X, y, sample_weight=counts, **settings)
    repeated = enet_path(X.repeat(counts, axis=0), y.repeat(counts), **settings)
    for ours, expected in zip(weighted, repeated, strict=True):
        assert_allclose(ours, expected, atol=1e-9)


def test_path_reaches_ridge_and_least_squares():
    X, y = regression(40, 6)
    alphas, coefs, _ = enet_path(X, y, l1_ratio=0, alphas=[1, 0.1, 0], tol=1e-12)
    for alpha, coef in zip(alphas, coefs.T, strict=True):
        assert_allclose((X.T @ X + 40 * alpha * np.eye(6)) @ coef, X.T @ y, atol=1e-5)


def test_constant_target_gives_zeros():
    X, _ = regression(20, 4)
    alphas, coefs, gaps, intercepts = lasso_path(X, np.full(20, 0.3), fit_intercept=True)
    assert (alphas > 0).all()
    assert not coefs.any()
    assert not gaps.any()
    assert_array_equal(intercepts, 0.3)


def test_single_precision_stays_single():
    X, y = regression(50, 70)
    X = X.astype(np.float32)
    alphas, coefs, _, intercepts = enet_path(X, y, alphas=10, fit_intercept=True)
    assert coefs.dtype == intercepts.dtype == np.float32
    assert relative_gaps(X, y, alphas, coefs, 0.5, centred=True).max() <= 1e-4


@pytest.mark.parametrize("method", ["admm", "ama"])
def test_named_methods_trace_the_path(method):
    X, y = regression(60, 10)
    alphas, coefs, _ = enet_path(X, y, alphas=8, method=method, acceleration="restart", tol=1e-7)
    assert relative_gaps(X, y, alphas, coefs, 0.5).max() <= 1.01e-7


def test_a_start_at_the_answer_needs_no_rounds():
    X, y = regression(40, 60)
    start = lasso_path(X, y, alphas=[0.1], tol=1e-12)[1][:, 0]
    assert lasso_path(X, y, alphas=[0.1], coef_init=start, return_n_iter=True)[3] == [0]


def test_points_that_are_cut_short_warn_once_and_keep_true_gaps():
    X, y = regression(40, 200)
    with pytest.warns(ConvergenceWarning, match=r"short at \d+ of 20 points.*time_limit") as caught:
        alphas, coefs, gaps = lasso_path(X, y, alphas=20, time_limit=0)
    assert len(caught) == 1
    assert_allclose(gaps / np.mean(y**2), relative_gaps(X, y, alphas, coefs, 1), atol=1e-12)


def test_verbose_shows_a_bar_and_changes_nothing(capsys):
    X, y = regression(40, 60)
    quiet = lasso_path(X, y, alphas=7)
    assert capsys.readouterr() == ("", "")
    seen = []
    loud = lasso_path(X, y, alphas=7, verbose=True, callback=seen.append)
    out, err = capsys.readouterr()
    assert not out
    assert "7/7" in err
    assert len(seen) >= 7
    assert_array_equal(loud[1], quiet[1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alphas": []}, "alphas is empty"),
        ({"alphas": 0}, "alphas must be at least 1"),
        ({"alphas": 0.5}, "alphas must be a count or an array"),
        ({"alphas": [0.1, -1]}, "alphas must not be negative"),
        ({"alphas": [0.1, np.nan]}, "alphas contains NaN"),
        ({"eps": 0}, "eps must be greater than 0"),
        ({"l1_ratio": 0}, "no automatic grid"),
        ({"l1_ratio": 2}, "l1_ratio must be at most 1"),
        ({"coef_init": np.zeros(3)}, r"coef_init must have shape \(4,\)"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        enet_path(*regression(10, 4), **settings)


def test_extras_are_not_imported_for_data_in_memory():
    script = (
        "import sys, numpy, pyfast; X = numpy.eye(9); "
        "pyfast.LassoADMMCV(cv=3).fit(X, X[0]).predict(X); "
        "print(sorted({'dask', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_a_point_that_diverges_does_not_spoil_the_next():
    X, y = np.random.default_rng(0).standard_normal((2, 4, 8))
    options = {"method": "admm", "acceleration": "nesterov", "relaxation": 1.9, "max_iter": 300}
    with pytest.warns(ConvergenceWarning):
        _, coefs, _ = lasso_path(X, y[:, 0], alphas=5, tol=1e-12, **options)
    assert (np.linalg.norm(X @ coefs - y[:, :1], axis=0) <= 2 * np.linalg.norm(y[:, 0])).all()
