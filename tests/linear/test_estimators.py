import inspect

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNet, Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from pyfast import ElasticNetADMM, LassoADMM
from tests.linear.reference import (
    alpha_max,
    cvxpy_solution,
    gap_and_scale,
    normalised,
    objective,
    regression,
)

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sp.csc_array, sp.csr_matrix]


@parametrize_with_checks([ElasticNetADMM(), LassoADMM()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("ours", "theirs"), [(ElasticNetADMM, ElasticNet), (LassoADMM, Lasso)])
def test_takes_every_argument_of_its_namesake(ours, theirs):
    expected = theirs().get_params() | {"max_iter": None}
    assert expected.items() <= ours().get_params().items()
    assert inspect.signature(ours.fit).parameters.keys() == (
        inspect.signature(theirs.fit).parameters.keys()
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(80, 15), (40, 150)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "settings", [{}, {"fit_intercept": False}, {"positive": True}, {"l1_ratio": 1.0}]
)
def test_matches_scikit_learn(layout, shape, weighted, settings):
    X, y = regression(*shape, density=0.5)
    weights = np.random.default_rng(1).random(len(y)) if weighted else None
    settings = {"alpha": 0.03, "tol": 1e-12, "max_iter": 100_000} | settings
    theirs = ElasticNet(**settings).fit(X, y, weights)
    ours = ElasticNetADMM(**settings).fit(layout(X), y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert_allclose(ours.predict(layout(X)), theirs.predict(X), atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("order", "CF")
def test_every_build_of_the_kernels_agrees(instruction_set, dtype, order):
    X, y = regression(301, 203)
    X = X.astype(dtype, order=order)
    ours = ElasticNetADMM(0.05, tol=1e-10).fit(X, y)
    theirs = ElasticNet(0.05, tol=1e-12, max_iter=100_000).fit(X.astype(float), y)
    assert ours.coef_.dtype == ours.intercept_.dtype == dtype
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS[:3])
@pytest.mark.parametrize("tol", [1e-2, 1e-9])
@pytest.mark.parametrize(
    ("shape", "l1_ratio", "share"),
    [
        ((4500, 90), 0.9, 1e-3),  # The whole Gram matrix, over several strips of rows.
        ((700, 600), 0.9, 2e-3),  # A block that grows.
        ((300, 2500), 0.9, 5e-3),  # A block that also lets features go.
        ((40, 900), 1.0, 1e-5),  # As many coefficients as rows.
        ((30, 1500), 0.01, 1e-2),  # Far more coefficients than rows.
    ],
)
def test_the_gap_reported_is_that_of_the_coefficients(layout, tol, shape, l1_ratio, share):
    X, y = regression(*shape, density=0.7)
    model = ElasticNetADMM(share * alpha_max(X, y, l1_ratio), l1_ratio=l1_ratio, tol=tol)
    model.fit(layout(X), y)
    gap, scale = gap_and_scale(model, X, y)
    assert model.result_.status == "solved"
    assert gap <= tol * scale
    assert model.dual_gap_ == pytest.approx(gap, abs=1e-11 * scale)
    assert model.result_.objective == pytest.approx(objective(model, X, y), abs=1e-11 * scale)
    Xn, yn = normalised(X, y)
    assert_allclose(model.result_.y, Xn.T @ (yn - Xn @ model.coef_), atol=1e-10 * scale)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_large_support_on_independent_columns(instruction_set, dtype):
    rng = np.random.default_rng(0)
    X = np.asfortranarray(rng.standard_normal((3201, 2300), dtype) + 3)
    y, weights = X @ rng.standard_normal(2300), 1 + rng.random(3201)
    model = ElasticNetADMM(0.5, tol=1e-3).fit(X, y, weights)
    gap, scale = gap_and_scale(model, X, y, weights)
    assert model.result_.finish is None  # Sweeps were cheaper than a Gram block and its polish.
    assert gap <= 1e-3 * scale


@pytest.mark.parametrize("layout", LAYOUTS[1:3])
@pytest.mark.parametrize("method", ["auto", "admm"])
@pytest.mark.parametrize("shape", [(60, 12), (25, 40)])
@pytest.mark.parametrize("l1_ratio", [0.0, 0.6, 1.0])
def test_weights_and_bounds_match_cvxpy(layout, method, shape, l1_ratio):
    X, y = regression(*shape)
    rng = np.random.default_rng(2)
    factors = rng.choice([0.0, 0.5, 1.0, 3.0], shape[1], p=[0.1, 0.3, 0.3, 0.3])
    lower = rng.choice([-np.inf, -0.2, 0.0, 0.1], shape[1])
    upper = np.maximum(lower, rng.choice([np.inf, 0.4, 0.0, -0.1], shape[1]))
    model = ElasticNetADMM(
        0.1, l1_ratio=l1_ratio, penalty_weights=factors, bounds=(lower, upper), method=method
    )
    model.set_params(tol=1e-11).fit(layout(X), y)
    assert np.all((lower <= model.coef_) & (model.coef_ <= upper))
    assert_allclose(model.coef_, cvxpy_solution(model, X, y), atol=2e-5)


def test_float32_coefficients_stay_inside_their_bounds():
    X, y = regression(50, 10)
    model = LassoADMM(1e-3, bounds=(-0.1, 0.1)).fit(X.astype(np.float32), y)
    assert 0.0999999 < np.abs(model.coef_.astype(float)).max() <= 0.1


@pytest.mark.parametrize("n_targets", [1, 3])
@pytest.mark.parametrize("layout", LAYOUTS[1:3])
def test_several_targets_have_scikit_learn_s_shapes(n_targets, layout):
    X, _ = regression(60, 90)
    Y = X[:, :n_targets] ** 3 + X[:, [7]]
    ours = ElasticNetADMM(0.2, tol=1e-12).fit(layout(X), Y)
    theirs = ElasticNet(0.2, tol=1e-12, max_iter=100_000).fit(X, Y)
    for name in ("coef_", "intercept_", "dual_gap_", "n_iter_", "sparse_coef_"):
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)
    assert_allclose(ours.sparse_coef_.toarray(), theirs.sparse_coef_.toarray(), atol=1e-7)


def test_feature_names_are_kept_checked_and_dropped():
    X, y = regression(30, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    model = LassoADMM(0.1).fit(frame, pd.Series(y))
    assert list(model.feature_names_in_) == ["a", "b", "c"]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["c", "b", "a"]])
    assert not hasattr(model.fit(X, y), "feature_names_in_")


def test_grid_search_picks_what_scikit_learn_picks():
    X, y = regression(60, 30)

    def search(model):
        pipeline = make_pipeline(StandardScaler(), model)
        grid = {f"{pipeline.steps[1][0]}__alpha": [0.01, 0.05, 0.3]}
        return GridSearchCV(pipeline, grid, cv=3).fit(X, y).cv_results_["mean_test_score"]

    assert_allclose(search(LassoADMM(tol=1e-10)), search(Lasso(tol=1e-10, max_iter=10**5)), 1e-6)


@pytest.mark.parametrize("method", ["auto", "admm", "ama"])
def test_warm_start_saves_work_and_spares_the_earlier_answer(method):
    X, y = regression(100, 30)
    model = ElasticNetADMM(0.1, warm_start=True, tol=1e-8, method=method).fit(X, y)
    held, copy = model.coef_, model.coef_.copy()
    assert model.fit(X, y).n_iter_ == 0
    model.set_params(alpha=0.05).fit(X, y)
    assert_array_equal(held, copy)
    assert_allclose(model.coef_, ElasticNetADMM(0.05, tol=1e-10).fit(X, y).coef_, atol=1e-5)
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(X[:, :5], y)
