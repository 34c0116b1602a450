import inspect
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection as ms
from sklearn.linear_model import ElasticNetCV, LassoCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from pyfast import ConvergenceWarning, ElasticNetADMM, ElasticNetADMMCV, LassoADMMCV
from tests.linear.path_reference import regression

GRID = {"alphas": 8, "eps": 1e-2, "tol": 1e-12}
DATA = {
    "tall": {"n": 90, "p": 12, "mean": 3},
    "wide": {"n": 40, "p": 60, "mean": 3},
    "sparse": {"n": 70, "p": 25, "sparse": True},
}


def assert_same_search(ours, theirs):
    for name in ("alpha_", "alphas_", "mse_path_", "coef_", "intercept_", "dual_gap_"):
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name)), name
    assert getattr(ours, "l1_ratio_", None) == getattr(theirs, "l1_ratio_", None)
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-10)
    assert_allclose(ours.alpha_, theirs.alpha_, rtol=1e-10)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5, atol=1e-9)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)


def compare(X, y, sample_weight=None, **settings):
    ours = ElasticNetADMMCV(**GRID | settings).fit(X, y, sample_weight)
    theirs = ElasticNetCV(**GRID | settings, max_iter=10**6).fit(X, y, sample_weight)
    assert_same_search(ours, theirs)


@parametrize_with_checks([ElasticNetADMMCV(), LassoADMMCV()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(ElasticNetADMMCV, ElasticNetCV), (LassoADMMCV, LassoCV)]
)
def test_every_argument_and_attribute_of_scikit_learn_is_there(ours, theirs):
    assert set(inspect.signature(theirs).parameters) <= set(inspect.signature(ours).parameters)
    X, y = regression(**DATA["tall"])
    ours, theirs = ours(**GRID).fit(X, y), theirs(**GRID).fit(X, y)
    assert {name for name in vars(theirs) if name.endswith("_")} <= set(vars(ours))
    assert_same_search(ours, theirs)


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize(
    "settings",
    [
        {"l1_ratio": [0.3, 0.9], "n_jobs": 2},
        {"l1_ratio": [0.3, 0.9], "alphas": [0.05, 1, 0.2], "fit_intercept": False},
        {"positive": True, "cv": 3},
    ],
)
def test_search_matches_scikit_learn(data, settings):
    compare(*regression(**DATA[data]), **settings)


@pytest.mark.parametrize("data", ["tall", "wide"])
@pytest.mark.parametrize(
    "cv",
    [
        ms.KFold(4, shuffle=True, random_state=0),
        ms.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        ms.ShuffleSplit(3, train_size=0.6, test_size=0.2, random_state=0),
        ms.TimeSeriesSplit(3),
        ms.LeaveOneOut(),
        [(np.arange(60) // 2, np.arange(-10, 0))],
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_any_splitter_with_weights_matches_scikit_learn(data, cv):
    X, y = regression(**DATA[data])
    compare(X, y, np.random.default_rng(0).uniform(0.2, 2, len(y)), cv=cv, alphas=4)


def test_splits_may_be_masks_from_a_generator():
    X, y = regression(**DATA["tall"])
    masks = (np.arange(90) // 30 == k for k in range(3))
    ours = LassoADMMCV(cv=((~mask, mask) for mask in masks), **GRID).fit(X, y)
    assert_same_search(ours, LassoCV(cv=3, **GRID).fit(X, y))


def test_groups_are_routed_to_the_splitter():
    X, y = regression(**DATA["tall"])
    metadata = {"groups": np.arange(90) % 7, "sample_weight": 1 + np.arange(90) % 3}
    settings = GRID | {"cv": ms.GroupKFold(3)}
    with sklearn.config_context(enable_metadata_routing=True):
        ours, theirs = (kind(**settings).fit(X, y, **metadata) for kind in (LassoADMMCV, LassoCV))
    assert_same_search(ours, theirs)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        LassoADMMCV(**settings).fit(X, y, **metadata)


@pytest.mark.parametrize("data", DATA)
def test_integer_weights_repeat_rows(data):
    X, y = regression(**DATA[data])
    counts, labels = np.random.default_rng(0).integers(0, 4, len(y)), np.arange(len(y)) % 3
    rows = np.arange(len(y)).repeat(counts)
    weighted = ElasticNetADMMCV(cv=ms.PredefinedSplit(labels), **GRID).fit(X, y, counts)
    repeated = ElasticNetADMMCV(cv=ms.PredefinedSplit(labels[rows]), **GRID).fit(X[rows], y[rows])
    assert_same_search(weighted, repeated)


@pytest.mark.parametrize(
    "cv", [ms.KFold(3), ms.RepeatedKFold(n_splits=3, n_repeats=2, random_state=0)]
)
def test_awkward_columns_in_one_fold_match_separate_fits(cv):
    X, y = regression(90, 8)
    X[1:, 0] = 0.1  # Constant wherever row 0 is held out.
    X[2, 1] = 1e9  # Without this row, the column's variance is below the whole's rounding error.
    X[:, 2] += 1e7
    X[:, 3], X[:, 4] = 7.3, X[:, 5]
    terms = {"penalty_weights": [0, 1, 1, 0, 1, 1, 1, 2], "bounds": (-5, None), "tol": 1e-10}
    model = ElasticNetADMMCV(alphas=[0.3, 0.01], cv=cv, **terms).fit(X, y)
    for k, (train, test) in enumerate(cv.split(X)):
        for a, alpha in enumerate(model.alphas_):
            single = ElasticNetADMM(alpha, **terms).fit(X[train], y[train])
            error = np.mean((single.predict(X[test]) - y[test]) ** 2)
            assert_allclose(model.mse_path_[a, k], error, rtol=1e-5)
    assert model.coef_[3] == 0


def test_errors_of_an_exact_fit_are_not_rounding_noise():
    X, _ = regression(200, 5)
    model = LassoADMMCV(alphas=[1e-3, 0], tol=1e-12).fit(X, X @ np.arange(5.0))
    assert (model.mse_path_ >= 0).all()
    assert model.mse_path_[1].max() < 1e-20


def test_one_standard_error_rule():
    X, y = regression(**DATA["wide"])
    best, simple = (
        ElasticNetADMMCV(l1_ratio=[0.5, 1], alphas=40, rule=rule).fit(X, y)
        for rule in ("min", "1se")
    )
    r = [0.5, 1].index(best.l1_ratio_)
    means, spreads = best.mse_path_[r].mean(axis=1), best.mse_path_[r].std(axis=1, ddof=1)
    limit = means.min() + spreads[means.argmin()] / np.sqrt(5)
    assert simple.l1_ratio_ == best.l1_ratio_
    assert simple.alpha_ == best.alphas_[r][means <= limit].max() > best.alpha_


@pytest.mark.parametrize("data", DATA)
def test_threads_a_bar_and_a_callback_change_no_bit(data, capsys):
    X, y = regression(**DATA[data])
    settings = {"alphas": 6, "l1_ratio": [0.5, 1]}
    plain = ElasticNetADMMCV(**settings, n_jobs=1).fit(X, y)
    assert capsys.readouterr() == ("", "")
    for extra in ({"n_jobs": -1, "verbose": True}, {"n_jobs": 2, "callback": lambda _: None}):
        assert_array_equal(
            ElasticNetADMMCV(**settings, **extra).fit(X, y).mse_path_, plain.mse_path_
        )
    assert "60/60" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(40_000, 50), (500, 6000)])
def test_folds_make_no_copy_of_x(shape):
    X, y = regression(*shape)
    tracemalloc.start()
    try:
        LassoADMMCV(alphas=5, eps=0.1, n_jobs=2).fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes / 2


def test_single_precision_frames_survive_a_pickle():
    X, y = regression(**DATA["tall"])
    frame = pd.DataFrame(X.astype(np.float32)).add_prefix("x")
    model = pickle.loads(pickle.dumps(LassoADMMCV().fit(frame, y)))
    assert model.coef_.dtype == np.float32
    assert list(model.feature_names_in_) == list(frame)
    assert model.score(frame, y) > 0.5


def test_folds_that_are_cut_short_warn():
    with pytest.warns(ConvergenceWarning) as caught:
        LassoADMMCV(alphas=[0.1, 0.01], time_limit=0).fit(*regression(**DATA["wide"]))
    assert "fell short at 10 of 10 points" in str(caught[0].message)


@pytest.mark.parametrize("data", ["tall", "wide"])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cv": 500}, "n_splits=500 greater than the number of samples"),
        ({"cv": []}, "cv gave no folds"),
        ({"cv": [([], [1])]}, "Fold 0 of cv has too few rows: its training set is empty"),
        ({"cv": [([0, 1], [])]}, "Fold 0 of cv has too few rows: its test set is empty"),
        ({"cv": [([0, 1], [900])]}, "test row 900"),
        ({"cv": [([0, 1], [5]), ([0, 1], [3])], "n_jobs": 2}, "Fold 1.*test set has no sample_w"),
        ({"cv": [([3], [0, 1])]}, "Fold 0.*training set has no sample_weight"),
        ({"cv": [([0, 1], [2])], "rule": "1se"}, "at least two folds"),
        ({"alphas": []}, "alphas is empty"),
        ({"alphas": [-1.0]}, "alphas must not be negative"),
        ({"l1_ratio": []}, "l1_ratio is empty"),
        ({"l1_ratio": [0, 1]}, "no automatic grid"),
        ({"rule": "best"}, "rule must be one of"),
        ({"n_jobs": 0}, "n_jobs must not be 0"),
    ],
)
def test_bad_arguments_are_named(data, settings, message):
    X, y = regression(**DATA[data])
    with pytest.raises(ValueError, match=message):
        ElasticNetADMMCV(**settings).fit(X, y, np.arange(len(y)) != 3)


@pytest.mark.parametrize("data", ["tall", "wide"])
def test_bad_data_is_named(data):
    X, y = regression(**DATA[data])
    with pytest.raises(ValueError, match="fits one target"):
        LassoADMMCV().fit(X, X[:, :2])
    X[33, 2] = np.nan
    with pytest.raises(ValueError, match=r"X contains NaN at index \(33, 2\)"):
        LassoADMMCV().fit(X, y)
