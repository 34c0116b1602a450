"""Every loss with every form of the penalty, against CVXPY and against a dual bound."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error
from sklearn.model_selection import KFold

from pyfast import ConvergenceWarning, accelerators
from tests.linear.likelihood_reference import (
    LIKELIHOODS,
    LOSSES,
    Objective,
    estimator,
    offsets,
    path_function,
    sample,
    search,
)

GROUPS = np.array(["b", "a", "b", "c", "a", "d", "b", "e"])
PENALTIES = {
    "lasso": {"l1_ratio": 1.0},
    "ridge": {"l1_ratio": 0.0, "standardize": True},
    "none": {"alpha": 0.0},
    "no intercept": {"fit_intercept": False, "standardize": True},
    "free features": {"l1_ratio": 1.0, "penalty_weights": [0, 1, 2, 0, 1, 0.5, 1, 1]},
    "groups": {"l1_ratio": 1.0, "feature_groups": GROUPS},
    "everything": {
        "feature_groups": GROUPS,
        "standardize": True,
        "penalty_weights": [2, 0, 2, 1, 0, 1, 2, 0.5],
    },
    "bounds": {"bounds": (np.repeat([-0.1, 0.02, -np.inf, 0], 2), 0.15), "standardize": True},
}
CASES = [(loss, name) for loss in LOSSES for name in PENALTIES]
CASES.remove(("multi_task", "bounds"))


def fit(loss, X, y, alpha, sample_weight=None, offset=None, **settings):
    """The model, and its gap in the units of the mean loss."""
    total = len(y) if sample_weight is None else np.sum(sample_weight)
    model = estimator(loss, alpha, total, **settings)
    model.fit(X, y, sample_weight, **({} if offset is None else {"offset": offset}))
    unit = (model.C if alpha else 1) * total if hasattr(model, "C") else 1
    return model, model.dual_gap_ / unit, model.result_.objective / unit


@pytest.mark.parametrize(("loss", "penalty"), CASES)
def test_each_method_is_within_its_gap_of_cvxpy(loss, penalty):
    X, y = sample(loss, 60)
    problem = {"alpha": 0.04, "l1_ratio": 0.7, "sample_weight": 3.0 * (np.arange(60) % 4)}
    problem |= offsets(loss, 60) | PENALTIES[penalty]
    objective = Objective(loss, X, y, **problem)
    optimum = objective.optimum()
    for layout, method, tol in [
        (np.asarray, "auto", 1e-9),
        (sp.csr_array, "auto", 1e-2),
        (np.asfortranarray, "admm", 1e-5),
    ]:
        model, gap, reported = fit(loss, layout(X), y, **problem, method=method, tol=tol)
        value = objective.value(model.coef_, model.intercept_)
        assert model.result_.status == "solved"
        assert reported == pytest.approx(value, abs=1e-9)
        assert value - optimum <= gap + 1e-11
        assert gap <= 2 * tol * objective.value(0 * model.coef_, 0) + 2 * tol
        assert value > optimum - 1e-5


@pytest.mark.parametrize("loss", LIKELIHOODS)
@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
@pytest.mark.parametrize(("n", "p", "density"), [(200, 12, 1), (30, 150, 1), (300, 400, 0.05)])
def test_the_gap_is_true_and_meets_the_stated_rule(loss, l1_ratio, n, p, density):
    X, y = sample(loss, n, p, density=density)
    X = X if density == 1 else sp.csr_array(X)
    objective = Objective(loss, X, y, 0.01, l1_ratio)
    exact, *_ = fit(loss, X, y, 0.01, l1_ratio=l1_ratio, tol=1e-13)
    floor = objective.lower_bound(exact.coef_, exact.intercept_)
    assert objective.value(exact.coef_, exact.intercept_) - floor < 1e-6
    for tol in (1e-1, 1e-4):
        model, gap, _ = fit(loss, X, y, 0.01, l1_ratio=l1_ratio, tol=tol)
        excess = objective.value(model.coef_, model.intercept_) - objective.value(
            exact.coef_, exact.intercept_
        )
        assert excess - 1e-12 <= gap <= tol * objective.null_error()
        assert model.result_.error == pytest.approx(gap / objective.null_error())


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", ["lasso", "free features", "everything"])
def test_a_path_starts_where_a_coefficient_moves_and_matches_single_fits(loss, penalty):
    X, y = sample(loss)
    settings = {"l1_ratio": 0.7, "fit_intercept": True, "tol": 1e-12} | PENALTIES[penalty]
    settings |= offsets(loss, 80) | {"sample_weight": 1.0 + np.arange(80) % 3}
    alphas, coefs, _, intercepts = path_function(loss)(X, y, alphas=4, eps=0.97, **settings)
    penalised = np.array(settings.get("penalty_weights", np.ones(8))) > 0
    assert np.abs(coefs[..., penalised, 0]).max() < 1e-6 < np.abs(coefs[..., penalised, 1]).max()
    model, *_ = fit(loss, X, y, alphas[-1], **settings)
    assert_allclose(model.coef_.squeeze(), coefs[..., -1], atol=1e-4)
    assert_allclose(np.squeeze(model.intercept_), intercepts[..., -1], atol=1e-4)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_each_fold_is_a_separate_fit_with_its_own_deviations(loss, layout):
    X, y = sample(loss)
    X[:20, 0] *= 10
    terms = PENALTIES["everything"] | {"tol": 1e-12}
    per_row = offsets(loss, 80) | {"sample_weight": 1.0 + np.arange(80) % 3}
    model = search(loss, cv=KFold(2), **terms).fit(layout(X), y, **per_row)
    for k, (train, test) in enumerate(KFold(2).split(X)):
        given, held = ({name: v[rows] for name, v in per_row.items()} for rows in (train, test))
        weights = held.pop("sample_weight")
        if hasattr(model, "Cs_"):
            single = estimator(loss, 1, 1, l1_ratio=0.5, **terms).fit(X[train], y[train], **given)
            expected = log_loss(
                y[test], single.predict_proba(X[test], **held), sample_weight=weights
            )
            found = -model.scores_[k, 0, 1]
        else:
            single = estimator(loss, 0.02, 1, l1_ratio=0.5, **terms).fit(
                X[train], y[train], **given
            )
            metric = mean_poisson_deviance if loss == "poisson" else mean_squared_error
            expected = metric(y[test], single.predict(X[test], **held), sample_weight=weights)
            found = (model.deviance_path_ if loss == "poisson" else model.mse_path_)[1, k]
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("loss", LIKELIHOODS)
@pytest.mark.parametrize("acceleration", sorted(set(accelerators._BY_NAME) - {"nesterov"}))
def test_the_textbook_iteration_takes_every_accelerator(loss, acceleration):
    X, y = sample(loss, 40, 4)
    expected, *_ = fit(loss, X, y, 0.05, l1_ratio=0.5, tol=1e-10)
    settings = {"method": "admm", "acceleration": acceleration, "tol": 1e-7}
    model, *_ = fit(loss, X, y, 0.05, l1_ratio=0.5, **settings)
    assert (model.result_.method, model.result_.acceleration) == ("admm", acceleration)
    assert_allclose(model.coef_, expected.coef_, atol=2e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_warm_start_at_the_answer_does_no_work_and_spares_it(loss):
    X, y = sample(loss)
    model, *_ = fit(loss, X, y, 0.02, l1_ratio=0.5, warm_start=True, tol=1e-11)
    held, copy = model.coef_, model.coef_.copy()
    assert np.all(model.set_params(tol=1e-8).fit(X, y).n_iter_ == 0)
    model.set_params(l1_ratio=1.0).fit(X, y)
    assert_array_equal(held, copy)
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(X[:, :5], y)


@pytest.mark.parametrize("loss", LOSSES)
def test_arguments_for_each_feature_follow_a_frame_s_names(loss):
    X, y = sample(loss)
    names, terms = list("stuvwxyz"), PENALTIES["everything"]
    labelled = terms | {
        "feature_groups": dict(zip(names, GROUPS, strict=True)) | dict.fromkeys("vxz"),
        "penalty_weights": pd.Series(terms["penalty_weights"], names)[::-1],
    }
    model, *_ = fit(loss, pd.DataFrame(X, columns=names), y, 0.05, l1_ratio=1, **labelled)
    assert_allclose(model.coef_, fit(loss, X, y, 0.05, l1_ratio=1, **terms)[0].coef_, atol=1e-9)


def test_a_fold_s_workspace_does_not_outlive_it():
    X, y = sample("logistic", 60, 4000)
    peaks = []
    for n_folds in (3, 12):
        tracemalloc.start()
        try:
            search("logistic", cv=n_folds, n_jobs=1).fit(X, y)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < 1.7 * peaks[0]


@pytest.mark.parametrize("loss", LOSSES)
def test_the_time_limit_leaves_out_the_folds_that_it_finds_unstarted(loss):
    X, y = sample(loss)
    model = search(loss, cv=KFold(8), time_limit=0, rule="1se")
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X, y)
    assert "fell short at 16 of 16 points" in str(caught[0].message)
    assert "time_limit" in model.result_.message
    table = next(
        vars(model)[n] for n in ("scores_", "mse_path_", "deviance_path_") if n in vars(model)
    )
    assert np.isfinite(table).sum() == 2
    assert np.isfinite(clone(model).set_params(time_limit=60).fit(X, y).coef_).all()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"feature_groups": GROUPS, "bounds": (0, 1)}, "bounds"),
        ({"feature_groups": GROUPS, "penalty_weights": np.arange(8)}, "constant within"),
        ({"feature_groups": [0, 1]}, "feature_groups must have a label for each"),
        ({"feature_groups": [[0, 1], [2, 3, 4]]}, "not list each group's columns"),
        ({"standardize": "yes"}, "standardize"),
    ],
)
def test_what_is_not_supported_is_named(loss, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(loss, *sample(loss), 0.1, **settings)
