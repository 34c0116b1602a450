"""Groups and rows of W on columns so ill-conditioned that ADMM alone gets nowhere."""

from functools import partial

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.special import expit, softmax
from sklearn.datasets import load_breast_cancer

from pyfast import LassoADMM, LogisticRegressionADMMCV, MultiTaskLassoADMM
from tests.linear.likelihood_reference import LOSSES, Objective, estimator, sample
from tests.linear.path_reference import relative_gaps

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def assert_is_optimal(model, problem, best):
    assert model.result_.status == "solved"
    assert problem.value(model.coef_, model.intercept_) - best <= model.dual_gap_ + 1e-9 * abs(best)


def violations(problem, model):
    """The pulls that the penalty and the bounds do not balance."""
    W = np.atleast_2d(model.coef_)
    eta = problem.eta(W, model.intercept_)
    link = {"logistic": expit, "multinomial": partial(softmax, axis=1), "poisson": np.exp}
    residuals = problem.Y - link.get(problem.loss, np.asarray)(eta)
    pulls = residuals.T @ (problem.X - problem.X.mean(axis=0)) / len(eta)
    pulls -= problem.alpha * (1 - problem.l1_ratio) * problem.factors * W
    for block in problem.blocks:
        l1, size, pull = problem.l1_weight(block[1]), norm(W[block]), norm(pulls[block])
        pulls[block] -= l1 * W[block] / size if size else pulls[block] * min(l1 / pull, 1)
    lower, upper = problem.bounds or (-np.inf, np.inf)
    return np.where(np.where(pulls > 0, upper, lower) == W, 0, pulls)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_a_group_of_powers_beside_bounded_and_unpenalised_columns(loss, l1_ratio):
    X, y = sample(loss, 120, 9)
    X[:, :3] = (50 + 8 * X[:, :1]) ** [1, 2, 4]
    limits = np.where(np.isin(np.arange(9), [3, 4]), 0.05, np.inf)
    terms = {
        "feature_groups": [0, 0, 0, 1, 2, 3, 4, 4, 4],
        "penalty_weights": [1, 1, 1, 1, 1, 0, 1, 1, 1],
    } | ({} if loss == "multi_task" else {"bounds": (-limits, limits)})
    model = estimator(loss, 0.003, len(y), l1_ratio=l1_ratio, tol=1e-10, **terms).fit(X, y)
    problem = Objective(loss, X, y, 0.003, l1_ratio, **terms)
    assert model.result_.status == "solved"
    assert np.abs(violations(problem, model) / X.std(axis=0)).max() < 1e-5


@pytest.mark.parametrize("seed", [1, 2, 8])
def test_tasks_on_indicators_and_coordinates_with_no_intercept(seed):
    rng = np.random.default_rng(seed)
    indicators = [np.eye(levels)[rng.integers(levels, size=300)] for levels in (6, 4)]
    X = np.hstack([*indicators, rng.normal([40.7, -74], 0.02, (300, 2))])
    signal = (X - X.mean(axis=0)) / X.std(axis=0) @ rng.normal(size=12)
    Y = np.column_stack([signal, signal**2, 100 * signal]) + rng.normal(size=(300, 3))
    model = MultiTaskLassoADMM(0.01, fit_intercept=False).fit(X, Y)
    problem = Objective("multi_task", X, Y, 0.01, 1, fit_intercept=False)
    assert_is_optimal(model, problem, problem.optimum())


def test_tasks_whose_support_outnumbers_the_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(0, 50, 400) + 0.02 * rng.normal(size=(30, 400))
    Y = rng.normal(0, 4, (30, 12))
    model = MultiTaskLassoADMM(1e-3, fit_intercept=False).fit(X, Y)
    assert relative_gaps(X, Y, [1e-3], model.coef_[..., None], 1) <= 1e-4


def test_a_huge_column_hides_no_violation_in_its_group():
    X, y = sample("squared", p=4)
    groups, scales = [0, 0, 1, 1], np.array([1, 1e17, 1, 1])
    model = LassoADMM(0.01, feature_groups=groups).fit(X * scales, y)
    # The huge column's coefficient is too small to be penalised.
    weights = [np.sqrt(2), 0, 1, 1]
    limit = Objective(
        "squared", X, y, 0.01, 1, feature_groups=[0, 1, 2, 2], penalty_weights=weights
    )
    problem = Objective("squared", X * scales, y, 0.01, 1, feature_groups=groups)
    assert_is_optimal(model, problem, limit.optimum())


def test_every_point_of_a_search_on_unscaled_data_converges():
    search = LogisticRegressionADMMCV(l1_ratios=[1], feature_groups=np.arange(30) // 3)
    assert search.fit(*load_breast_cancer(return_X_y=True)).result_.status == "solved"
