import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import GraphicalLasso
from sklearn.datasets import load_breast_cancer
from sklearn.utils.estimator_checks import check_estimator

from pyfast import ConvergenceWarning, GraphicalLassoADMM, accelerators
from pyfast._graphical_lasso import ascent
from tests.graphical_lasso.problems import (
    covariance_of,
    likelihood_gap,
    likelihood_objective,
    likelihood_optimum,
    off_diagonal,
    samples,
)

METHODS = ["auto", "admm", "ama", "symmetric_admm"]
INDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
UNEVEN = np.array([[0, 0.01, 1.7], [0.01, 0, 0.01], [1.7, 0.01, 0]])  # Penalties that mend it.


def fit(S, alpha, **options):
    return GraphicalLassoADMM(alpha, covariance="precomputed", **options).fit(S)


def test_is_a_scikit_learn_estimator():
    check_estimator(GraphicalLassoADMM(), on_skip=None)
    assert GraphicalLasso().get_params().keys() <= GraphicalLassoADMM().get_params().keys()


@pytest.mark.parametrize("n", [6, 50])
@pytest.mark.parametrize("weighted", [False, True])
def test_matches_cvxpy(n, weighted):
    S, alpha = covariance_of(samples(n, 8)), 0.2
    if weighted:
        alpha = np.random.default_rng(1).uniform(0.05, 0.2, (8, 8))
        alpha[0, 1] = alpha[1, 0] = 0
        alpha += alpha.T
    optimum, precision = likelihood_optimum(S, alpha)
    for method in METHODS:
        model = fit(S, alpha, method=method, tol=1e-9)
        assert model.result_.objective == pytest.approx(optimum, abs=1e-6)
        assert_allclose(model.precision_, precision, atol=2e-3)
        assert_array_equal(model.precision_ != 0, np.abs(precision) > 1e-5)
        assert model.dual_gap_ == pytest.approx(8 * likelihood_gap(S, model, alpha), abs=1e-12)


@pytest.mark.parametrize("assume_centered", [False, True])
def test_matches_scikit_learn(assume_centered, instruction_set):
    X, new = samples(100, 15) + 0.3, samples(9, 15, seed=1)
    ours = GraphicalLassoADMM(0.1, assume_centered=assume_centered, tol=1e-13).fit(X)
    theirs = GraphicalLasso(0.1, assume_centered=assume_centered, tol=1e-10, enet_tol=1e-12).fit(X)
    for name in ("precision_", "covariance_", "location_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert_array_equal(ours.precision_ != 0, theirs.precision_ != 0)
    assert ours.costs_[-1][0] == pytest.approx(theirs.costs_[-1][0])
    assert ours.score(new) == pytest.approx(theirs.score(new))
    assert_allclose(ours.mahalanobis(new), theirs.mahalanobis(new), rtol=1e-5)
    assert ours.error_norm(np.eye(15)) == pytest.approx(theirs.error_norm(np.eye(15)), rel=1e-5)
    assert ours.get_precision() is ours.precision_


@pytest.mark.parametrize(
    ("X", "alpha"),
    [
        (load_breast_cancer().data, 0.01),
        (samples(10, 50), 1e-3),
        (samples(3, 40), 1e-6),
        (samples(20, 30) * np.logspace(-4, 4, 30), 0.1),
        (np.repeat(samples(30, 6), 2, axis=1), 0.05),
    ],
    ids=["breast cancer", "wide", "three rows", "mixed scales", "repeated columns"],
)
def test_converges_on_ill_conditioned_data(X, alpha):
    model = GraphicalLassoADMM(alpha).fit(X)
    assert -1e-8 <= likelihood_gap(covariance_of(X), model, alpha) <= 1.01e-6
    assert model.dual_gap_ >= 0
    assert (model.precision_ == 0).any()
    assert model.n_iter_ < 100


@given(
    n=st.integers(2, 40),
    p=st.integers(1, 25),
    alpha=st.sampled_from([1e-3, 0.05, 0.4, 5]),
    spread=st.sampled_from([0, 1]),
    exponent=st.integers(-6, 6),
    seed=st.integers(0, 99),
)
def test_the_certificate_holds(n, p, alpha, spread, exponent, seed):
    X = samples(n, p, seed) * np.logspace(exponent - spread, exponent + spread, p)
    alpha *= 100.0**exponent
    model, S = GraphicalLassoADMM(alpha).fit(X), covariance_of(X)
    assert -1e-9 <= likelihood_gap(S, model, alpha) <= 1.01e-6
    objective = likelihood_objective(S, model.precision_, alpha)
    assert model.result_.objective == pytest.approx(objective, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"relaxation": 1.5}, {"rho": 0.5}])
def test_independent_blocks_are_solved_as_if_alone(options):
    parts = [covariance_of(samples(40, p, seed=p)) for p in (1, 7, 12)]
    order = np.ix_(*[np.random.default_rng(0).permutation(20)] * 2)
    S = (scipy.linalg.block_diag(*parts) + off_diagonal(0.01, 20))[order]
    alone = [fit(part + off_diagonal(0.01, len(part)), 0.1, tol=1e-12).precision_ for part in parts]
    model = fit(S, 0.1, tol=1e-12, **options)
    assert_allclose(model.precision_, scipy.linalg.block_diag(*alone)[order], atol=1e-5)
    assert_allclose(model.result_.y, model.covariance_ - S, atol=1e-14)


@pytest.mark.parametrize(("ama_steps", "method"), [(500, "ama"), (1, "block_ascent")])
def test_a_dense_graph_goes_to_ama_and_back_if_that_is_slow(ama_steps, method, monkeypatch):
    monkeypatch.setattr(ascent, "_AMA_STEPS", ama_steps)
    X = samples(400, 100)
    model = GraphicalLassoADMM(1e-3).fit(X)
    assert model.result_.method == method
    assert likelihood_gap(covariance_of(X), model, 1e-3) <= 1e-6


@pytest.mark.parametrize("method", METHODS[1:])
def test_named_methods_are_the_textbook_iterations(method):
    S, rho, bound = covariance_of(samples(60, 5)), 0.1, off_diagonal(0.1, 5)
    Z = Y = np.zeros((5, 5))
    for _ in range(9):
        d, Q = np.linalg.eigh(rho * Z - Y - S)
        X = Q * (d + np.sqrt(d * d + 4 * rho)) / (2 * rho) @ Q.T
        if method == "ama":
            X = np.linalg.inv(S + Y)
        if method == "symmetric_admm":
            Y = Y + rho * (X - Z)
        Z = np.sign(X + Y / rho) * np.maximum(np.abs(X + Y / rho) - bound / rho, 0)
        Y = Y + rho * (X - Z)
    with pytest.warns(ConvergenceWarning):
        model = fit(S, 0.1, method=method, rho=rho, tol=0, max_iter=9)
    assert_allclose(model.precision_, Z, atol=1e-12)
    assert_allclose(model.result_.y, Y, atol=1e-12)


@pytest.mark.parametrize("method", ["auto", "admm", "ama"])
@pytest.mark.parametrize("name", accelerators._BY_NAME)
def test_every_accelerator_reaches_the_optimum(name, method):
    S = covariance_of(samples(40, 10))
    model = fit(S, 0.1, method=method, acceleration=name, max_iter=5000)
    assert model.result_.acceleration == name
    assert likelihood_gap(S, model, 0.1) <= 1e-6


def test_ama_reports_a_step_that_is_too_long():
    S = covariance_of(samples(12, 10))
    with pytest.warns(ConvergenceWarning):
        model = fit(S, 0.9, method="ama", rho=1e4, max_iter=50)
    assert model.result_.status != "solved"
    assert np.linalg.eigvalsh(model.precision_).min() > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_solve_cut_short_is_still_a_valid_pair(method):
    S = covariance_of(samples(8, 20))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = fit(S, 0.01, method=method, max_iter=1)
    assert model.dual_gap_ == pytest.approx(20 * likelihood_gap(S, model, 0.01))


@pytest.mark.parametrize("method", METHODS)
def test_warm_start(method):
    X = samples(30, 20)
    model = GraphicalLassoADMM(0.2, warm_start=True, method=method).fit(X)
    held, copy, cold = model.precision_, model.precision_.copy(), model.n_iter_
    assert model.fit(X).n_iter_ <= cold // 2
    for data, alpha in ((X, 0.15), (samples(9, 20, seed=3), 0.3), (X[:, :5], 0.2)):
        model.set_params(alpha=alpha).fit(data)
        assert likelihood_gap(covariance_of(data), model, alpha) <= 1e-6
    assert_array_equal(held, copy)


def test_unpenalised_edges_with_more_variables_than_samples():
    X = samples(7, 34) + 3 * samples(7, 1, seed=1)
    alpha = np.triu(0.01 * (np.random.default_rng(0).random((34, 34)) > 0.05), 1)
    model = GraphicalLassoADMM(alpha + alpha.T).fit(X)
    assert likelihood_gap(covariance_of(X), model, alpha + alpha.T) <= 1e-6
    assert model.n_iter_ < 200


@pytest.mark.parametrize("method", METHODS)
def test_an_infinite_penalty_forbids_its_edge(method):
    S, alpha = covariance_of(samples(30, 5)), np.full((5, 5), 0.05)
    alpha[0, 1] = alpha[1, 0] = np.inf
    model = fit(S, alpha, method=method, tol=1e-9)
    assert model.precision_[0, 1] == 0
    optimum, _ = likelihood_optimum(S, alpha.clip(0, 100))
    assert model.result_.objective == pytest.approx(optimum, abs=1e-6)
    assert_allclose(fit(S, np.inf).precision_, np.diag(1 / S.diagonal()))


def test_a_frame_of_penalties_follows_its_labels():
    X = pd.DataFrame(samples(30, 3), columns=list("abc"))
    alpha = pd.DataFrame([[0, 9, 0.1], [9, 0, 0.1], [0.1, 0.1, 0]], X.columns, X.columns)
    model = GraphicalLassoADMM(alpha.iloc[::-1, ::-1]).fit(X)
    assert_array_equal(model.precision_, GraphicalLassoADMM(alpha.to_numpy()).fit(X).precision_)
    with pytest.warns(UserWarning, match="labels of alpha"):
        GraphicalLassoADMM(alpha.rename(columns=str.upper)).fit(X)


def test_too_many_features_for_lapack_are_refused_before_any_work():
    with pytest.raises(ValueError, match="number of features is 1,000,000"):
        GraphicalLassoADMM(method="admm").fit(np.broadcast_to(1.0, (5, 10**6)))


def test_no_penalty_gives_the_inverse():
    S = covariance_of(samples(30, 8))
    assert_allclose(fit(S, 0).precision_, np.linalg.inv(S), atol=1e-10)


def test_float32_stays_float32():
    X = samples(30, 8)
    model = GraphicalLassoADMM(0.1).fit(X.astype(">f4"))
    assert model.precision_.dtype == model.covariance_.dtype == np.float32
    assert_allclose(model.precision_, GraphicalLassoADMM(0.1).fit(X).precision_, atol=1e-4)


def test_an_unreachable_tolerance_ends_early():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = GraphicalLassoADMM(1e-4, tol=1e-30).fit(samples(10, 30))
    assert model.n_iter_ < 1000
    assert model.dual_gap_ < 1e-8


def test_an_indefinite_covariance_may_have_a_solution():
    for penalty in (0.5, UNEVEN):
        optimum, _ = likelihood_optimum(INDEFINITE, penalty)
        assert fit(INDEFINITE, penalty).result_.objective == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "admm", "ama", "symmetric_admm"])
def test_a_problem_with_no_solution_says_so(method):
    with pytest.raises(ValueError, match=r"no solution.*indefinite.*columns 0, 1, 2"):
        fit(INDEFINITE, 0.1, method=method)
    with pytest.raises(ValueError, match=r"no solution.*singular"):
        GraphicalLassoADMM(0, method=method).fit(samples(5, 8))
    with pytest.raises(ValueError, match=r"no solution that float64 can resolve.*singular"):
        GraphicalLassoADMM(1e-15, method=method).fit(samples(5, 8))


def test_the_sweeps_solve_an_indefinite_covariance_that_barely_has_a_solution():
    """Its least eigenvalue is −0.2, and the penalty can raise that by twice itself."""
    S, alpha = 1.6 * np.eye(3) - 0.6, 0.1 + 1e-6
    model = fit(S, alpha)
    assert (model.result_.method, model.n_iter_ < 100) == ("block_ascent", True)
    assert likelihood_gap(S, model, alpha) <= 1e-6
    with pytest.raises(ValueError, match="no solution"):
        fit(S, 0.1 - 1e-6)


def test_a_start_for_the_whole_matrix_is_found_block_by_block():
    """The last variable is a block of its own only once its covariances are taken out."""
    S, alpha = np.pad(INDEFINITE, (0, 1), constant_values=0.9), np.pad(UNEVEN, (0, 1))
    S[3, 3], alpha[3], alpha[:, 3] = 1, 0.95, 0.95
    assert likelihood_gap(S, fit(S, alpha, method="ama"), alpha) <= 1e-6


def test_with_no_time_to_find_a_feasible_point_the_gap_is_infinite():
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        model = fit(INDEFINITE, UNEVEN, time_limit=0)
    assert model.dual_gap_ == np.inf
    assert np.linalg.eigvalsh(model.precision_)[0] > 0


def test_an_unpenalised_singular_pair_has_no_solution():
    X, alpha = samples(30, 4)[:, [0, 1, 2, 3, 3]], np.full((5, 5), 0.1)
    alpha[3, 4] = alpha[4, 3] = 0
    with pytest.raises(ValueError, match=r"no solution.*singular.*columns 3, 4"):
        GraphicalLassoADMM(alpha).fit(X)


def test_a_constant_column_is_named():
    X = pd.DataFrame(samples(30, 3), columns=list("abc")).assign(b=0.1)
    with pytest.raises(ValueError, match=r"constant.*column 1 \('b'\)"):
        GraphicalLassoADMM().fit(X)


@pytest.mark.parametrize(
    ("S", "alpha", "options", "message"),
    [
        ([[1, 0.5], [0.2, 1]], 0.1, {}, "covariance X is not symmetric"),
        ([[1, 0, 0], [0, 1, 0]], 0.1, {}, "square"),
        ([[1, 0], [0, -1]], 0.1, {}, "negative variance in column 1"),
        (np.eye(2), -1, {}, "alpha"),
        (np.eye(2), np.ones(2), {}, "alpha.*shape"),
        (np.eye(2), -np.ones((2, 2)), {}, "alpha.*negative"),
        (np.eye(2), [[0, 1], [2, 0]], {}, "alpha is not symmetric"),
        (np.eye(2), 0.1, {"mode": "newton"}, "mode"),
        (np.eye(2), 0.1, {"method": "ama", "relaxation": 1.5}, "relaxation"),
        (INDEFINITE, UNEVEN, {"method": "ama", "time_limit": 0}, "needs a positive definite"),
        (np.ma.masked_equal(np.eye(2), 0), 0.1, {}, "masked"),
    ],
)
def test_bad_input(S, alpha, options, message):
    with pytest.raises(ValueError, match=message):
        fit(S, alpha, **options)


@pytest.mark.parametrize("alpha", [0.5, 0.1])
def test_stock_returns(alpha, data_folder):
    S = np.corrcoef(np.load(data_folder / "matrix" / "sp500.npz")["X"].clip(-0.2, 0.2).T)
    model = fit(S, alpha)
    assert likelihood_gap(S, model, alpha) <= 1e-6
    assert model.n_iter_ <= 15
