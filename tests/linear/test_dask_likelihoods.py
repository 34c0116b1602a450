import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from pyfast import LogisticRegressionADMM, LogisticRegressionADMMCV, PoissonRegressorADMM, enet_path
from pyfast._linear import newton_sums
from tests.linear.likelihood_reference import (
    LIKELIHOODS,
    LOSSES,
    estimator,
    offsets,
    path_function,
    sample,
    search,
)
from tests.linear.test_dask import counting, uncounted
from tests.linear.test_engine import separable

TERMS = {"feature_groups": [0, 1, 0, 2, 1, 3, 0, 4], "standardize": True, "tol": 1e-12}
LAYOUTS = {
    "dense": lambda X: da.from_array(X, ((30, 0, 50), -1)),
    "sparse": lambda X: da.from_array(X, (50, -1)).map_blocks(sp.csr_matrix),
    "unknown": lambda X: uncounted(X, [35, 45]),
}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_chunks_give_the_answer_in_memory(loss, layout):
    X, y = sample(loss)
    shift, weights = offsets(loss, 80), 2.0 * (np.arange(80) % 3)
    lazy_shift = {name: da.from_array(value, 25) for name, value in shift.items()}
    model = estimator(loss, 0.05, 160, l1_ratio=0.8, fit_intercept=layout != "unknown", **TERMS)
    expected = clone(model).fit(X, y, weights, **shift)
    lazy = LAYOUTS[layout](X)
    model.fit(lazy, da.from_array(y, 45), weights, **lazy_shift)
    assert_allclose(model.result_.objective, expected.result_.objective, rtol=1e-10)
    for method in {"predict", "predict_proba", "decision_function"} & set(dir(model)):
        predicted = getattr(model, method)(lazy, **lazy_shift)
        assert_allclose(predicted.compute(), getattr(expected, method)(X, **shift), atol=1e-4)
    assert_allclose(model.score(lazy, y, **lazy_shift), expected.score(X, y, **shift), atol=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
def test_paths_and_searches_match(loss):
    X, y = sample(loss)
    lazy, shift = (da.from_array(X, (50, -1)), da.from_array(y, 50)), offsets(loss, 80)
    settings = TERMS | shift | {"alphas": 3, "eps": 0.1, "fit_intercept": True}
    paths = [path_function(loss)(*data, **settings) for data in (lazy, (X, y))]
    for part, expected in zip(*paths, strict=True):
        assert_allclose(part, expected, atol=1e-4)
    ours, expected = (search(loss, cv=2, **TERMS).fit(*data, **shift) for data in (lazy, (X, y)))
    for name in {"scores_", "mse_path_", "deviance_path_", "coef_"} & set(vars(expected)):
        assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-4)


def test_a_wide_path_takes_groups_whole():
    X, y = sample("squared", 40, 2100)
    settings = {"feature_groups": np.arange(2100) % 700, "standardize": True, "l1_ratio": 1}
    settings |= {"alphas": 4, "eps": 0.1, "tol": 1e-10}
    ours, expected = (enet_path(data, y, **settings)[1] for data in (da.from_array(X, (20, -1)), X))
    assert_allclose(ours, expected, atol=1e-3)


def test_a_frame_with_string_labels_balanced_classes_and_a_scorer():
    X, y = sample("multinomial")
    frame = pd.DataFrame(X).add_prefix("x").assign(y=np.array(["ant", "bee", "cat"])[y])
    model = LogisticRegressionADMMCV(
        Cs=[0.1, 1], cv=2, class_weight="balanced", scoring="neg_brier_score", tol=1e-10
    )
    ours, expected = (
        clone(model).fit(table.drop(columns="y"), table["y"])
        for table in (dd.from_pandas(frame, 2), frame)
    )
    assert_allclose(ours.scores_, expected.scores_, atol=1e-5)
    features = frame.drop(columns="y")
    assert_array_equal(
        ours.predict(dd.from_pandas(features, 2)).compute(), expected.predict(features)
    )


@pytest.mark.parametrize("loss", LIKELIHOODS)
def test_a_newton_step_is_one_pass(loss):
    X, y = sample(loss, 400)
    lazy, reads = counting(X, (200, -1))
    model = estimator(loss, 0.01, 400, l1_ratio=0.5, tol=1e-8).fit(lazy, y)
    # One pass finds the means, and one is at the start.
    assert len(reads) / 2 <= model.result_.n_iter + 2 <= 10


@pytest.mark.parametrize("layout", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("loss", "wholly"),
    [("logistic", 1), ("logistic", 0), ("multinomial", 1), ("multinomial", 0), ("poisson", 0)],
)
def test_separable_data_is_named(layout, loss, wholly):
    X, y = separable(loss, wholly)
    lazy = da.from_array(X, (120, -1)).map_blocks(sp.csr_matrix if layout == "sparse" else np.copy)
    model = PoissonRegressorADMM(alpha=0) if loss == "poisson" else LogisticRegressionADMM(C=np.inf)
    with pytest.warns(ConvergenceWarning, match="separable"):
        assert model.fit(lazy, y).result_.status == "dual_infeasible"
    assert np.isfinite(model.coef_).all()
    assert model.set_params(bounds=(-9, 9)).fit(lazy, y).result_.status == "solved"


@pytest.mark.parametrize("loss", LIKELIHOODS)
def test_looking_for_separation_costs_an_ordinary_fit_no_more_than_a_pass(loss):
    X, y = sample(loss, 400)
    lazy, reads = counting(X, (200, -1))
    model = estimator(loss, 0.01, 400, penalty_weights=0, tol=1e-8).fit(lazy, y)
    assert model.result_.status == "solved"
    assert len(reads) / 2 <= model.result_.n_iter + 3


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (PoissonRegressorADMM(), [1, 2, -1, 0], "chunk 1 .* must not be negative"),
        (PoissonRegressorADMM(), [0, 0, 0, 0], "y is all zero"),
        (LogisticRegressionADMM(), [0.5, 1, 0, 1], "Unknown label type"),
        (LogisticRegressionADMM(), [1, 1, 1, 1], "only one class"),
        (
            LogisticRegressionADMM(class_weight={0: 0}),
            [0, 1, 0, 1],
            r"classes \[0\] have no weight",
        ),
    ],
)
def test_bad_targets_are_named(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(da.from_array(np.eye(4), (2, -1)), da.from_array(np.array(y), 2))


@pytest.mark.parametrize("loss", LIKELIHOODS)
@pytest.mark.parametrize("layout", ["dense", "sparse"])
def test_wide_data_sums_only_the_working_set_s_hessian(loss, layout):
    X, y = sample(loss, 80, 7000, density=0.5)
    model = estimator(loss, 0.15, 80, l1_ratio=0.9, tol=1e-8, standardize=True)
    expected = clone(model).fit(X, y)
    model.fit(LAYOUTS[layout](X), y)
    assert np.count_nonzero(model.coef_) > 5
    assert_allclose(model.result_.objective, expected.result_.objective, rtol=1e-7)


def test_a_working_set_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(newton_sums, "_MOST_IN_BLOCK", 100)
    X, y = sample("logistic", 20, 2100)
    with pytest.raises(ValueError, match="pass X in memory"):
        LogisticRegressionADMM().fit(da.from_array(X, (10, -1)), y)
