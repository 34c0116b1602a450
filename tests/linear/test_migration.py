"""Changing the import is the whole of the move from scikit-learn."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import pyfast
from tests.linear.likelihood_reference import (
    LOSSES,
    as_in_scikit_learn_1_9,
    estimator,
    offsets,
    sample,
)

FUTURE = {"l1_ratios": (0.0,), "scoring": "neg_log_loss", "use_legacy_attributes": False}
NAMESAKES = {
    "LogisticRegression": ("multinomial", {}),
    "LogisticRegressionCV": ("logistic", FUTURE),
    "PoissonRegressor": ("poisson", {}),
    "MultiTaskElasticNet": ("multi_task", {}),
    "MultiTaskLasso": ("multi_task", {}),
    "MultiTaskElasticNetCV": ("multi_task", {}),
    "MultiTaskLassoCV": ("multi_task", {}),
}


@parametrize_with_checks(
    [
        pyfast.LogisticRegressionADMM(),
        pyfast.LogisticRegressionADMMCV(Cs=[0.1, 1]),
        pyfast.PoissonRegressorADMM(),
        pyfast.PoissonRegressorADMMCV(alphas=4, cv=2),
        pyfast.MultiTaskElasticNetADMM(),
        pyfast.MultiTaskLassoADMMCV(alphas=4, cv=2),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@as_in_scikit_learn_1_9
@pytest.mark.parametrize("name", NAMESAKES)
def test_arguments_attributes_and_answers_are_the_namesake_s(name):
    loss, future = NAMESAKES[name]
    theirs = getattr(linear_model, name)(**future)
    ours = getattr(pyfast, name.removesuffix("CV") + "ADMM" + "CV" * name.endswith("CV"))()
    expected = theirs.get_params() | {"max_iter": None}
    expected.pop("penalty", None)
    assert expected.items() <= ours.get_params().items()
    assert inspect.signature(theirs.fit).parameters.keys() <= (
        inspect.signature(ours.fit).parameters.keys()
    )

    X, y = sample(loss)
    weights = 1.0 + np.arange(80) % 3
    settings = {"tol": 1e-12, "max_iter": 10_000}
    settings |= {"solver": "newton-cholesky"} if "solver" in expected else {}
    settings |= {"alphas": 5} if "alphas" in expected else {}
    settings |= {"alpha": 0.2} if "alpha" in expected else {}
    for model in (ours, theirs):
        model.set_params(**settings).fit(X, y, weights)
    for attribute in (key for key in vars(theirs) if key.endswith("_") and key[0] != "_"):
        mine, other = getattr(ours, attribute), getattr(theirs, attribute)
        assert np.shape(mine) == np.shape(other), attribute
        if attribute not in ("n_iter_", "dual_gap_", "eps_"):
            assert_allclose(mine, other, rtol=1e-4, atol=1e-4, err_msg=attribute)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4)
    scores = (model.score(X, y, sample_weight=weights) for model in (ours, theirs))
    assert_allclose(*scores, atol=1e-5)
    assert_array_equal(pickle.loads(pickle.dumps(ours)).predict(X), ours.predict(X))


@pytest.mark.parametrize(
    ("loss", "model"),
    [
        ("squared", pyfast.ElasticNetADMM(0.05, l1_ratio=1)),
        ("squared", pyfast.ElasticNetADMMCV(l1_ratio=[1.0], alphas=5)),
        ("logistic", pyfast.LogisticRegressionADMM(l1_ratio=1, C=0.3)),
        ("multinomial", pyfast.LogisticRegressionADMMCV(l1_ratios=[1], Cs=[0.2])),
        ("poisson", pyfast.PoissonRegressorADMM(l1_ratio=1, alpha=0.05)),
        ("multi_task", pyfast.MultiTaskElasticNetADMM(0.2, l1_ratio=1)),
    ],
)
def test_selection_keeps_the_whole_support_of_a_lasso(loss, model):
    selector = SelectFromModel(model).fit(*sample(loss))
    sizes = np.abs(np.atleast_2d(selector.estimator_.coef_)).sum(axis=0)
    assert (sizes > sizes.mean()).sum() < np.count_nonzero(sizes)
    assert_array_equal(selector.get_support(), sizes > 0)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: pyfast.LogisticRegressionADMM(penalty="l1"), "l1_ratio=1"),
        (lambda: pyfast.LogisticRegressionADMMCV().set_params(penalty="l1"), "ADMMCV.*l1_ratios"),
        (lambda: pyfast.LogisticRegressionADMM(multi_class="ovr"), "OneVsRestClassifier"),
        (lambda: pyfast.LassoADMMCV(n_alphas=5), "count as alphas"),
        (lambda: pyfast.lasso_path([[1]], [1], n_alphas=5), "count as alphas"),
        (lambda: pyfast.ElasticNetADMM(normalize=True), "standardize"),
    ],
)
def test_a_foreign_keyword_is_told_what_to_write(call, advice):
    with pytest.raises(TypeError, match=advice):
        call()


def test_an_offset_is_routed_through_a_pipeline_and_a_search():
    X, y = sample("poisson")
    offset = offsets("poisson", 80)["offset"]
    with sklearn.config_context(enable_metadata_routing=True):
        model = pyfast.PoissonRegressorADMM(alpha=0.1).set_fit_request(offset=True)
        model.set_score_request(offset=True).set_predict_request(offset=True)
        scores = cross_val_score(model, X, y, cv=2, params={"offset": offset})
        best = GridSearchCV(model, {"alpha": [0.1]}, cv=2).fit(X, y, offset=offset).best_score_
        inner = pyfast.PoissonRegressorADMMCV(alphas=3).set_fit_request(offset=True)
        pipeline = make_pipeline(StandardScaler(), inner.set_predict_request(offset=True))
        predicted = pipeline.fit(X, y, offset=offset).predict(X, offset=offset)
    model.fit(X[40:], y[40:], offset=offset[40:])
    assert scores[0] == model.score(X[:40], y[:40], offset=offset[:40])
    assert best == scores.mean()
    assert predicted.sum() == pytest.approx(y.sum(), rel=1e-2)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "form",
    [
        lambda X: pd.DataFrame(X).astype("Sparse[float]"),
        lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
        lambda X: sp.csr_matrix(X.astype(np.int16)),
        lambda X: sp.dok_array(X),
        lambda X: X.astype(">i4"),
    ],
)
def test_fit_and_predict_take_the_same_forms_of_x(loss, form):
    X, y = sample(loss, 40, 4)
    X = X.round()
    plain = estimator(loss, 0.05, 40, tol=1e-12).fit(X, y)
    model = sklearn.clone(plain).fit(form(X), y, np.ones((40, 1)))
    assert model.coef_.dtype == np.float64
    assert_allclose(model.predict(form(X)), plain.predict(X), atol=1e-4)


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, None], None),
        (np.array([[0], [-np.inf]]), [None, None]),
        (pd.Series({"b": None, "a": 0}, dtype=object), np.inf),
        scipy.optimize.Bounds([0, -np.inf]),
    ],
)
def test_bounds_take_the_usual_forms(bounds):
    model = pyfast.LassoADMM(0, bounds=bounds, fit_intercept=False)
    assert_allclose(model.fit(pd.DataFrame(np.eye(2), columns=["a", "b"]), [-1, -1]).coef_, [0, -1])


@pytest.mark.parametrize("name", ["y", "sample_weight", "offset"])
def test_a_series_in_another_order_is_noticed(name):
    X, y = sample("poisson")
    given = {"y": pd.Series(y), "sample_weight": pd.Series(y + 1), "offset": pd.Series(y / 9)}
    with pytest.warns(UserWarning, match=f"{name} has the row labels of X in another order"):
        pyfast.PoissonRegressorADMM().fit(pd.DataFrame(X), **given | {name: given[name][::-1]})
