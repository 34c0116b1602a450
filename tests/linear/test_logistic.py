import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_iris, make_classification
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GroupKFold, KFold

from pyfast import (
    ConvergenceWarning,
    LogisticRegressionADMM,
    LogisticRegressionADMMCV,
    logistic_path,
)
from tests.linear.likelihood_reference import Objective, as_in_scikit_learn_1_9, offsets, sample

both = pytest.mark.parametrize("loss", ["logistic", "multinomial"])
EXACT = {"solver": "newton-cholesky", "tol": 1e-12}
NAMES = np.array(["ant", "bee", "cat"])


@both
@pytest.mark.parametrize("class_weight", [None, "balanced", {"ant": 3.0}])
def test_string_labels_and_class_weights_match_scikit_learn(loss, class_weight):
    X, y = sample(loss)
    y, weights = pd.Series(NAMES[y], dtype="category"), 0.5 * (np.arange(80) % 4)
    ours, theirs = (
        kind(C=0.3, class_weight=class_weight, **EXACT).fit(X, y, weights)
        for kind in (LogisticRegressionADMM, LogisticRegression)
    )
    assert_array_equal(ours.classes_, theirs.classes_)
    assert_array_equal(ours.predict(X), theirs.predict(X))
    for method in ("decision_function", "predict_proba", "predict_log_proba"):
        assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-4)


def test_one_weight_for_every_row_scales_c():
    X, y = sample("logistic")
    weighted = LogisticRegressionADMM(C=0.1, tol=1e-12).fit(X, y, 5)
    assert_allclose(weighted.coef_, LogisticRegressionADMM(C=0.5, tol=1e-12).fit(X, y).coef_)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize(
    "data",
    [
        load_breast_cancer(return_X_y=True),
        make_classification(20, 20, n_informative=10, n_classes=3, random_state=0),
    ],
    ids=["unscaled columns", "coupled classes"],
)
def test_what_stalls_other_solvers_is_solved_at_the_defaults(data, l1_ratio):
    X, y = data
    model = LogisticRegressionADMM(l1_ratio=l1_ratio).fit(X, y)
    loss = "logistic" if y.max() == 1 else "multinomial"
    objective = Objective(loss, X, y, 1 / len(y), l1_ratio)
    excess = objective.value(model.coef_, model.intercept_) - objective.optimum()
    assert excess <= 1e-4 * objective.null_error()


@pytest.mark.parametrize("n_classes", [2, 3])
def test_separable_classes_without_a_penalty_are_said_to_be_so(n_classes):
    X, y = load_iris(return_X_y=True)
    X, y = X[y < n_classes], y[y < n_classes]
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = LogisticRegressionADMM(C=np.inf).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="At 1 of 2 points.*separable"):
        logistic_path(X, y, alphas=[0.1, 0], fit_intercept=True)
    assert "separable" in model.result_.message
    assert np.isfinite(model.coef_).all()
    assert model.score(X, y) > 0.97


@both
def test_predictions_take_an_offset_and_never_overflow(loss):
    X, y = sample(loss)
    offset = 1e4 * offsets(loss, 80)["offset"]
    model = LogisticRegressionADMM().fit(X, y)
    assert_allclose(model.decision_function(X, offset=offset), model.decision_function(X) + offset)
    probabilities = model.predict_proba(X, offset=offset)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert np.isfinite(model.predict_log_proba(X, offset=offset)).all()
    assert model.score(X, probabilities.argmax(axis=1), offset=offset) == 1
    with pytest.raises(ValueError, match="offset must"):
        model.predict(X, offset=np.ones((80, 2)))


@both
def test_single_precision_and_sparse_coefficients(loss):
    X, y = sample(loss)
    X = sp.csr_array(X.astype(np.float32))
    model = LogisticRegressionADMM(l1_ratio=1, C=0.2, warm_start=True).fit(X, y)
    expected = model.predict_proba(X)
    assert expected.dtype == model.coef_.dtype == model.intercept_.dtype == np.float32
    assert sp.issparse(model.sparsify().coef_)
    assert_allclose(model.predict_proba(X), expected, atol=1e-6)
    assert_allclose(model.fit(X, y).sparsify().densify().predict_proba(X), expected, atol=1e-2)


def test_a_class_with_no_weight_is_as_good_as_absent():
    X, y = sample("multinomial", 120)
    y[::7] = 3
    with pytest.warns(UserWarning, match=r"classes \[3\] have no weight"):
        model = LogisticRegressionADMM(tol=1e-10).fit(X, y, y < 3)
    expected = LogisticRegressionADMM(tol=1e-10).fit(X[y < 3], y[y < 3])
    assert_allclose(model.predict_proba(X)[:, :3], expected.predict_proba(X), atol=1e-4)
    with pytest.raises(ValueError, match="at least 2 classes"):
        model.fit(X, y, y == 0)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("scoring", ["neg_log_loss", "neg_brier_score"])
def test_a_class_may_be_absent_from_a_fold(n_classes, scoring):
    X, y = load_iris(return_X_y=True)
    model = LogisticRegressionADMMCV(Cs=[0.1, 10], cv=KFold(n_classes), scoring=scoring)
    with pytest.warns(UserWarning, match="no weight in the training rows of a fold"):
        model.fit(X[y < n_classes], y[y < n_classes])
    assert np.isfinite(model.scores_).all()
    assert np.isfinite(model.coefs_paths_).all()


def mean_margin(model, X, y):
    return np.mean(model.predict_proba(X)[:, 0] * (y == "ant")) - np.abs(model.coef_).sum() / 99


@as_in_scikit_learn_1_9
@both
@pytest.mark.parametrize(
    "settings",
    [
        {"scoring": "neg_log_loss", "class_weight": "balanced"},
        {"scoring": "neg_brier_score", "refit": False},
        {"scoring": None, "fit_intercept": False},
        {"scoring": mean_margin},
    ],
)
def test_search_matches_scikit_learn(loss, settings):
    X, y = sample(loss)
    weights = None if callable(settings["scoring"]) else 1.0 + np.arange(80) % 3
    settings = settings | EXACT | {"Cs": [1, 0.01, 0.1], "l1_ratios": [0], "cv": 3}
    ours, theirs = (
        kind(use_legacy_attributes=False, **settings).fit(X, NAMES[y], weights)
        for kind in (LogisticRegressionADMMCV, LogisticRegressionCV)
    )
    for name in ("scores_", "coefs_paths_", "Cs_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-4, err_msg=name)
    if settings["scoring"] is not None:  # Accuracies tie, and then we take the simpler model.
        assert_allclose(ours.C_, theirs.C_)
        assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    if settings.get("refit", True):
        assert_allclose(ours.score(X, NAMES[y]), theirs.score(X, NAMES[y]), atol=0.02)


def test_any_scorer_sees_the_offset_of_the_rows_held_out():
    X, y = sample("logistic")
    offset = 4 * offsets("logistic", 80)["offset"]
    own, other = (
        LogisticRegressionADMMCV(Cs=3, scoring=scoring).fit(X, y, offset=offset)
        for scoring in ("neg_log_loss", sklearn.metrics.get_scorer("neg_log_loss"))
    )
    assert_allclose(own.scores_, other.scores_)
    assert own.score(X, y, offset=offset) != own.score(X, y)


def test_metadata_reaches_the_splitter_and_only_a_scorer_that_asks():
    X, y = sample("logistic")
    metadata = {"groups": np.arange(80) % 4, "sample_weight": 1.0 + 5 * y}
    scores = []
    with sklearn.config_context(enable_metadata_routing=True):
        for asks in (True, False):
            scorer = make_scorer(accuracy_score).set_score_request(sample_weight=asks)
            model = LogisticRegressionADMMCV(Cs=[1e-9], cv=GroupKFold(2), scoring=scorer)
            scores.append(model.fit(X, y, **metadata).scores_.mean())
    assert scores == pytest.approx([np.average(y, weights=1 + 5 * y), y.mean()], abs=0.02)


def test_one_standard_error_rule():
    X, y = sample("logistic", 100, 30)
    Cs = np.geomspace(3, 0.01, 20)
    best, simple = (
        LogisticRegressionADMMCV(Cs=Cs, l1_ratios=[1], rule=rule).fit(X, y)
        for rule in ("min", "1se")
    )
    means, spreads = best.scores_[:, 0].mean(axis=0), best.scores_[:, 0].std(axis=0, ddof=1)
    limit = means.max() - spreads[means.argmax()] / np.sqrt(5)
    assert simple.C_ == Cs[means >= limit].min() < best.C_ == Cs[means.argmax()]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (np.linspace(0, 1, 8), "Unknown label type"),
        (["a"] * 8, "only one class: 'a'"),
        ([0, 1, np.nan, 1] * 2, "y contains NaN"),
        (pd.Series(["a", "b", None, "a"] * 2), "labels that are missing"),
        (np.eye(8)[:, :2], "fits one target"),
        ([0, 1], "inconsistent numbers of samples"),
    ],
)
def test_bad_labels_are_named(labels, message):
    for fit in (LogisticRegressionADMM().fit, logistic_path):
        with pytest.raises(ValueError, match=message):
            fit(np.eye(8), labels)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LogisticRegressionADMM(C=0), "C must be greater than 0"),
        (LogisticRegressionADMM(solver="newton"), "solver must be one of"),
        (LogisticRegressionADMM(method="ama"), "method must be one of"),
        (LogisticRegressionADMM(class_weight="auto"), "class_weight must be a dict"),
        (LogisticRegressionADMM(class_weight={"1": 2}), "are not in class_weight"),
        (LogisticRegressionADMM(class_weight={1: -2}), "class_weight must not be negative"),
        (LogisticRegressionADMMCV(Cs=[1, -1]), "Cs must be greater than 0"),
        (LogisticRegressionADMMCV(l1_ratios=[2]), "l1_ratios must be at most 1"),
        (LogisticRegressionADMMCV(scoring="best"), "'best' is not a valid scoring"),
        (LogisticRegressionADMMCV(use_legacy_attributes=True), "use_legacy_attributes"),
        (LogisticRegressionADMMCV(refit=False, rule="1se"), "needs refit=True"),
    ],
)
def test_bad_arguments_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*sample("logistic"))


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_no_iterations_give_the_start_as_in_scikit_learn(method):
    X, y = np.arange(8.0)[:, None], [0, 0, 0, 0, 0, 1, 0, 1]
    with pytest.warns(ConvergenceWarning, match="max_iter after 0 iterations"):
        model = LogisticRegressionADMM(max_iter=0, method=method).fit(X, y)
    assert model.n_iter_ == model.coef_ == 0
    assert_allclose(model.predict_proba(X)[:, 1], 0.25)
