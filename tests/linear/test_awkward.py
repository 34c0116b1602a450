import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from hypothesis import assume, example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pyfast import ConvergenceWarning, ElasticNetADMM, LassoADMM
from tests.linear.reference import (
    alpha_max,
    cvxpy_solution,
    gap_and_scale,
    normalised,
    objective,
    regression,
)

layouts = pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sp.csc_array])
methods = pytest.mark.parametrize("method", ["auto", "admm"])


@layouts
@methods
@pytest.mark.parametrize("shape", [(60, 20), (20, 300)])
def test_ridge_matches_its_closed_form(layout, method, shape):
    X, y = regression(*shape)
    Xn, yn = normalised(X, y)
    model = ElasticNetADMM(0.3, l1_ratio=0, tol=1e-12, method=method).fit(layout(X), y)
    expected = np.linalg.solve(Xn.T @ Xn + 0.3 * np.eye(shape[1]), Xn.T @ yn)
    assert_allclose(model.coef_, expected, atol=1e-5)


@layouts
@methods
@pytest.mark.parametrize("shape", [(60, 20), (20, 90)])
@pytest.mark.parametrize(
    "settings", [{"alpha": 0}, {"alpha": 1e-15}, {"alpha": 1e-300}, {"penalty_weights": 0}]
)
def test_no_penalty_gives_least_squares(layout, method, shape, settings):
    X, y = regression(*shape)
    X[:, 1] = X[:, 0]
    Xn, yn = normalised(X, y)
    model = ElasticNetADMM(tol=1e-10, method=method, **settings).fit(layout(X), y)
    assert_allclose(Xn @ model.coef_, Xn @ np.linalg.lstsq(Xn, yn)[0], atol=1e-4)


@layouts
@methods
def test_a_constant_target(layout, method):
    X, _ = regression(30, 8)
    model = ElasticNetADMM(0.1, method=method).fit(layout(X), np.full(30, 0.1))
    assert not model.coef_.any()
    assert (model.intercept_, model.dual_gap_) == (0.1, 0)
    model.set_params(bounds=(0.5, np.inf), tol=1e-9).fit(layout(X), np.full(30, 0.1))
    assert_allclose(model.coef_, cvxpy_solution(model, X, np.zeros(30)), atol=1e-6)


@layouts
@methods
@pytest.mark.parametrize("alpha", [0.0, 0.05])
def test_constant_empty_and_repeated_columns(layout, method, alpha):
    X, y = regression(50, 10)
    weights = np.r_[0, 0, np.ones(48)]
    X[:, 0], X[:, 1], X[:, 2], X[2:, 4] = 0.1, 0, X[:, 3], 7.3
    model = LassoADMM(alpha, tol=1e-10, method=method).fit(layout(X), y, weights)
    assert_array_equal(model.coef_[[0, 1, 4]], 0)
    best = objective(model, X, y, weights, cvxpy_solution(model, X, y, weights))
    assert objective(model, X, y, weights) <= best + 1e-9


@layouts
@pytest.mark.parametrize("shape", [(80, 12), (30, 100)])
def test_columns_whose_scales_differ_by_1e8(layout, shape):
    X, y = regression(*shape)
    scales = np.geomspace(1e-4, 1e4, shape[1])
    model = LassoADMM(0.01, tol=1e-10).fit(layout(X * scales), y)
    same = LassoADMM(0.01, penalty_weights=1 / scales)
    best = objective(same, X, y, w=cvxpy_solution(same, X, y))
    assert objective(model, X * scales, y) <= best + 1e-9 * y.var()


@layouts
@pytest.mark.parametrize("shape", [(80, 12), (30, 100)])
def test_a_large_mean_costs_no_digits(layout, shape):
    X, y = (np.round(part * 1024) / 1024 for part in regression(*shape))  # So that adding is exact.
    expected = LassoADMM(0.05, tol=1e-12).fit(X, y).coef_
    assert_allclose(
        LassoADMM(0.05, tol=1e-12).fit(layout(X + 1e9), y + 1e9).coef_, expected, 0, 1e-8
    )


@layouts
def test_integer_weights_are_repeated_rows(layout):
    X, y = regression(40, 25, density=0.5)
    counts = np.random.default_rng(0).integers(0, 4, 40)
    weighted = ElasticNetADMM(0.05, tol=1e-12).fit(layout(X), y, counts)
    repeated = ElasticNetADMM(0.05, tol=1e-12).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-9)
    assert weighted.intercept_ == pytest.approx(repeated.intercept_)


@layouts
def test_an_unattainable_tolerance_ends_early_with_a_warning(layout):
    X, y = regression(50, 20)
    with pytest.warns(ConvergenceWarning, match="precision"):
        model = LassoADMM(0.05, tol=1e-30).fit(layout(X), y)
    assert model.result_.status == "max_iter"
    assert model.n_iter_ < 30
    assert gap_and_scale(model, X, y)[0] < 1e-12


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", [(20000, 100), (200, 10000)])
def test_dense_data_is_not_copied(order, dtype, shape):
    X, y = regression(*shape)
    X, alpha = X.astype(dtype, order=order), 0.1 * alpha_max(X, y)
    tracemalloc.start()
    with threadpoolctl.threadpool_limits(1):  # Each further thread has panels of its own.
        ElasticNetADMM(alpha).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": -1}, "alpha must be at least 0"),
        ({"alpha": np.nan}, "alpha must be finite"),
        ({"alpha": [1, 2]}, "alpha must be a real number"),
        ({"l1_ratio": 1.5}, "l1_ratio must be at most 1"),
        ({"fit_intercept": "yes"}, "fit_intercept"),
        ({"selection": "greedy"}, "selection"),
        ({"precompute": np.eye(2)}, "precompute"),
        ({"penalty_weights": [1, 1]}, "penalty_weights.* 3 (features|entries)"),
        ({"penalty_weights": [1, -1, 1]}, "penalty_weights must not be negative"),
        ({"bounds": 1.0}, "bounds must be a pair"),
        ({"bounds": (1, 0)}, "bounds leave feature 0 no value"),
        ({"bounds": (np.nan, 0)}, r"bounds\[0\] contains NaN"),
        ({"bounds": (None, -1), "positive": True}, "positive=True contradicts bounds"),
    ],
)
def test_bad_parameters_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ElasticNetADMM(**settings).fit(*regression(10, 3))


@pytest.mark.parametrize("weights", [np.ones(9), -np.ones(10), np.zeros(10), np.full(10, np.nan)])
def test_bad_weights_are_named(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        ElasticNetADMM().fit(*regression(10, 3), weights)


@pytest.mark.parametrize("scale", [1e-200, 1e-100, 1e100, 1e200])
@pytest.mark.parametrize("which", [0, 1])
def test_data_whose_squares_leave_the_range_is_refused(scale, which):
    data = list(regression(10, 3))
    data[which] = data[which] * scale
    with pytest.raises(ValueError, match=f"values of {'Xy'[which]}.*Rescale"):
        ElasticNetADMM(0).fit(*data)


@given(st.integers(0, 2**32))
@example(9967)  # Unpenalised columns outnumber the rows, and ADMM on the rows is stuck.
def test_random_problems_are_solved_and_the_gap_is_a_bound(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([1, 2, 5, 20, 60]), rng.choice([1, 3, 10, 40, 250])
    X, y = regression(n, p, correlation=rng.choice([0, 0.9, 0.9999]), seed=seed)
    X *= rng.random((n, p)) < rng.choice([0.2, 1])
    X[:, rng.integers(p, size=p // 5)] = X[:, rng.integers(p, size=p // 5)]
    X = X.astype(rng.choice([np.float64, np.float32]))
    weights = rng.integers(0, 3, n) + np.eye(n)[0] if rng.random() < 0.3 else None
    lower = rng.choice([-np.inf, -0.5, 0, 0.125], p)
    model = ElasticNetADMM(
        (alpha_max(X, y) or 1) * rng.choice([0, 1e-5, 1e-3, 0.05, 0.9]),
        l1_ratio=rng.choice([0, 0.01, 0.5, 1]),
        fit_intercept=rng.random() < 0.7,
        penalty_weights=rng.choice([0, 0.1, 1, 1, 10], p) if rng.random() < 0.3 else None,
        bounds=(lower, lower.clip(0) + rng.choice([0, 1, np.inf], p)) if seed % 3 == 0 else None,
        tol=rng.choice([1e-2, 1e-4, 1e-7]),
    )
    layout = rng.choice([np.ascontiguousarray, np.asfortranarray, sp.csr_array])
    # A float32 intercept cannot hold a level that dwarfs the spread of y.
    assume(not 0 < model.tol * y.var() < (np.finfo(X.dtype).eps * abs(y).max()) ** 2)
    model.fit(layout(X), y, weights)
    with warnings.catch_warnings(action="ignore"):  # An inexact peer is still an upper bound.
        rival = objective(model, X, y, weights, cvxpy_solution(model, X, y, weights))
    ours, scale = objective(model, X, y, weights), (normalised(X, y, weights, False)[1] ** 2).sum()
    assert model.result_.status == "solved"
    assert ours - rival <= model.dual_gap_ + 1e-11 * (scale + ours)
