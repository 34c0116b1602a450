from dataclasses import replace

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import GraphicalLassoCV
from sklearn.model_selection import GroupKFold
from sklearn.utils.estimator_checks import check_estimator

from pyfast import ConvergenceWarning, GraphicalLassoADMM, GraphicalLassoADMMCV
from pyfast._graphical_lasso import solver
from pyfast._run import Run
from tests.graphical_lasso.problems import covariance_of, likelihood_gap, samples


def test_is_a_scikit_learn_estimator():
    check_estimator(GraphicalLassoADMMCV(alphas=2, n_refinements=2, cv=2), on_skip=None)
    assert GraphicalLassoCV().get_params().keys() <= GraphicalLassoADMMCV().get_params().keys()


@pytest.mark.parametrize("alphas", [4, [0.05, 0.4, 0.1]])
def test_matches_scikit_learn(alphas):
    X = samples(80, 8)
    ours = GraphicalLassoADMMCV(alphas=alphas, tol=1e-12).fit(X)
    theirs = GraphicalLassoCV(alphas=alphas, tol=1e-9, enet_tol=1e-12, max_iter=1000).fit(X)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for key, values in theirs.cv_results_.items():
        assert_allclose(ours.cv_results_[key], values, atol=1e-4)
    assert_allclose(ours.precision_, theirs.precision_, atol=1e-5)


def test_more_variables_than_samples():
    X = samples(15, 30)
    model = GraphicalLassoADMMCV(cv=3).fit(X)
    assert np.isfinite(model.cv_results_["mean_test_score"][:-1]).all()
    assert model.cv_results_["mean_test_score"][-1] == -np.inf
    assert likelihood_gap(covariance_of(X), model, model.alpha_) <= 1e-6
    assert_array_equal(model.precision_, GraphicalLassoADMM(model.alpha_).fit(X).precision_)


def test_a_column_that_is_constant_in_one_split():
    X = samples(40, 5)
    X[2:, 3] = 0
    assert np.isfinite(GraphicalLassoADMMCV().fit(X).cv_results_["split0_test_score"]).all()


def test_threads_and_the_bar_change_nothing(capsys):
    X = samples(40, 8)
    plain = GraphicalLassoADMMCV().fit(X)
    assert capsys.readouterr() == ("", "")
    other = GraphicalLassoADMMCV(n_jobs=2, verbose=True).fit(X)
    assert "85/85" in capsys.readouterr().err
    assert_array_equal(plain.cv_results_["mean_test_score"], other.cv_results_["mean_test_score"])


@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_the_splitter(routing):
    X, groups = samples(40, 5), np.arange(40) % 4
    expected = GraphicalLassoADMMCV(cv=GroupKFold(4).split(X, groups=groups)).fit(X)
    with sklearn.config_context(enable_metadata_routing=routing):
        model = GraphicalLassoADMMCV(cv=GroupKFold(4)).fit(X, groups=groups)
    assert model.alpha_ == expected.alpha_


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 0}])
def test_unfinished_paths_give_one_warning(limit):
    with pytest.warns(ConvergenceWarning) as caught:
        GraphicalLassoADMMCV(tol=1e-12, **limit).fit(samples(30, 12))
    assert sum("cross-validation" in str(warning.message) for warning in caught) == 1


def test_no_solve_begins_once_the_search_is_out_of_time(monkeypatch):
    """The clock is made to run out after the second penalty of the first grid."""
    X, solves, real_solve = samples(30, 6), [], solver.solve
    complete = GraphicalLassoADMMCV(cv=3, n_refinements=1).fit(X).cv_results_

    def solve(run, *args, **keywords):
        solves.append(run)
        return real_solve(run, *args, **keywords)

    def sequel(run):
        options = replace(run.options, time_limit=0 if len(solves) >= 6 else None)
        return Run(run.solver, options, max_iter=run.max_iter)

    monkeypatch.setattr(solver, "solve", solve)
    monkeypatch.setattr(Run, "sequel", sequel)
    with pytest.warns(ConvergenceWarning, match="cross-validation.*time_limit"):
        model = GraphicalLassoADMMCV(cv=3).fit(X)
    assert len(solves) == 6 + 1
    assert np.isfinite(model.cv_results_["mean_test_score"]).sum() == 2
    assert model.alpha_ == complete["alphas"][complete["mean_test_score"][:2].argmax()]
    assert model.result_.status == "solved"


@pytest.mark.parametrize("count", [1, 3, 5])
def test_there_is_a_row_for_every_point_of_every_grid(count):
    table = GraphicalLassoADMMCV(alphas=count, cv=2).fit(samples(40, 5)).cv_results_
    assert len(table["alphas"]) == len(table["mean_test_score"]) == 4 * count + 1
    assert (np.diff(table["alphas"]) <= 0).all()


def test_an_infinite_penalty_is_the_empty_graph():
    X = samples(40, 5)
    scores = GraphicalLassoADMMCV(alphas=[np.inf, 1e3, 0.1]).fit(X).cv_results_["mean_test_score"]
    assert scores[0] == scores[1] < scores[2]


@pytest.mark.parametrize("options", [{"alphas": 0}, {"alphas": [0.1, 0]}, {"n_refinements": 0}])
def test_bad_input(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        GraphicalLassoADMMCV(**options).fit(samples(20, 3))
