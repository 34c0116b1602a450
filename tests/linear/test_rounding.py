"""With float32 X, the gap is that of the float32 coefficients and intercepts."""

import warnings

import numpy as np
import pytest

from pyfast import ConvergenceWarning, LassoADMM, logistic_path
from tests.linear.likelihood_reference import LOSSES, Objective, estimator, sample


def fit_and_judge(loss, X, y, **settings):
    """The model, with its gap and its true excess as shares of what tol multiplies."""
    model = estimator(loss, 1e-3, len(y), l1_ratio=1, standardize=True, **settings).fit(X, y)
    assert model.coef_.dtype == model.intercept_.dtype == np.float32
    problem = Objective(loss, X, y, 1e-3, 1, standardize=True)
    # Standardising X changes no objective, and spares CVXPY the cancellation.
    scaled = (problem.X - problem.X.mean(axis=0)) / problem.units
    excess = problem.value(model.coef_, model.intercept_)
    excess -= Objective(loss, scaled, y, 1e-3, 1).optimum()
    gap = model.dual_gap_ * (1e-3 if hasattr(model, "C") else 1)
    return model, gap / problem.null_error(), excess / problem.null_error()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("seed", range(3))
def test_the_gap_covers_an_intercept_that_cancels_a_nearly_constant_column(loss, seed):
    X, y = sample(loss, p=4, seed=seed)
    X[:, 0] = 1013.25 + 1e-4 * X[:, 0]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model, gap, excess = fit_and_judge(loss, X.astype(np.float32), y, tol=1e-7)
    assert excess <= gap * (1 + 1e-6) + 1e-8
    assert (model.result_.status == "solved") == (gap <= 1e-7)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_year_and_a_price_are_solved_to_a_tight_tolerance(loss):
    X, y = sample(loss, p=4)
    X[:, 0], X[:, 1] = np.round(2000 + 5 * X[:, 0]), 3e5 + 2e4 * X[:, 1]
    model, gap, excess = fit_and_judge(loss, X.astype(np.float32), y, tol=1e-8)
    assert model.result_.status == "solved"
    assert excess <= gap + 1e-9


def test_the_gap_covers_classes_that_are_centred():
    X, y = sample("multinomial", p=4)
    X[:, 0] += 1e5
    X, factors = X.astype(np.float32), np.array([0, 1, 1, 1])
    alphas, coefs, gaps, intercepts = logistic_path(
        X, y, l1_ratio=1, alphas=[0.1, 0.01], penalty_weights=factors, fit_intercept=True
    )
    assert np.abs(coefs[:, 0].sum(axis=0)).max() < 1e-6
    centred = X - X.mean(axis=0, dtype=float)
    for alpha, W, gap, b in zip(alphas, coefs.T, gaps, intercepts.T, strict=True):
        ours = Objective("multinomial", X, y, alpha, 1, penalty_weights=factors).value(W.T, b)
        best = Objective("multinomial", centred, y, alpha, 1, penalty_weights=factors).optimum()
        assert ours - best <= gap + 1e-9


def test_a_constant_y_is_solved_by_the_nearest_intercept():
    X, _ = sample("squared")
    model = LassoADMM().fit(X.astype(np.float32), np.full(len(X), 0.1))
    assert model.result_.status == "solved"
    assert model.dual_gap_ == pytest.approx((float(np.float32(0.1)) - 0.1) ** 2 / 2, abs=0)
