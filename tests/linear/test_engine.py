"""The engine's losses, penalties and routes, against optima that are known by construction."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from pyfast import ConvergenceWarning, accelerators
from pyfast._linear.datafits import from_rows, readable, with_target
from pyfast._linear.engine import Solver, new_run
from pyfast._linear.penalty import read_penalty
from pyfast._linear.summary import from_summaries
from pyfast._options import check_options
from tests.linear.planted import KINDS, LAYOUTS, LOSSES, columns, plant

losses = pytest.mark.parametrize("loss", LOSSES)


def assert_solved(problem, fit, tol=1e-8):
    assert fit.result.status == "solved"
    assert -1e-12 <= problem.excess(fit) <= fit.result.gap + 1e-12
    assert fit.result.gap <= 2 * tol * problem.objective(0 * problem.w, problem.level)


def solve(datafit, alpha, l1_ratio=1.0, tol=1e-10, **penalty):
    options = check_options((), tol=tol)
    solver = Solver(datafit, read_penalty(penalty, datafit.n_features), options)
    return solver.fit(new_run("The test", options), alpha, l1_ratio)


@losses
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_kernel(loss, layout, dtype, instruction_set):
    rng = np.random.default_rng(0)
    X = columns(rng, 1100, 37, density=0.4).astype(dtype).astype(float)
    problem = plant(rng, loss, X, weights=rng.integers(0, 4, 1100) + 0.0)
    fit = problem.fit(lambda X: layout(X.astype(dtype)))
    assert_solved(problem, fit)
    assert_allclose(np.atleast_2d(fit.result.x), problem.w.T, atol=2e-3)


# Each shape and penalty sends the engine down another route to the Hessian.
ROUTES = {
    "tall Gram": ((3000, 150, 0.5, 1), {}),
    "sweeps on the Gram block": ((700, 400, 0, 1), {"active": 0.8}),
    "correlated": ((200, 300, 0.99, 1), {"l1_ratio": 1}),
    "sparse sweeps": ((900, 1500, 0, 0.01), {"active": 0.3}),
    "more features than rows": ((30, 900, 0.5, 1), {"active": 0.9, "l1_ratio": 0.05}),
    "wide ridge": ((30, 900, 0.5, 1), {"l1_ratio": 0}),
    "sparse ridge": ((1500, 1200, 0, 0.005), {"l1_ratio": 0}),
    "groups": ((300, 200, 0.9, 1), {"group_size": 4, "standardize": True}),
    "sparse groups": ((900, 1500, 0, 0.01), {"group_size": 3}),
    "unpenalised beside sweeps": ((900, 1500, 0, 0.01), {"unpenalised": 5, "l1_ratio": 1}),
}


@losses
@pytest.mark.parametrize("route", ROUTES)
def test_every_route(loss, route):
    rng = np.random.default_rng(1)
    shape, settings = ROUTES[route]
    problem = plant(rng, loss, columns(rng, *shape), **settings)
    assert_solved(problem, problem.fit(np.asarray if shape[-1] == 1 else sp.csr_array))


@pytest.mark.parametrize("layout", LAYOUTS[:2])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_sweeps_on_dense_columns(layout, loss):
    rng = np.random.default_rng(2)
    problem = plant(rng, loss, rng.standard_normal((2600, 2000)), active=0.3, l1_ratio=0.5)
    fit = problem.fit(layout)
    assert_solved(problem, fit)
    assert fit.result.finish is None


@losses
@pytest.mark.parametrize("acceleration", [None, *accelerators._BY_NAME])
@pytest.mark.parametrize(("shape", "group_size"), [((60, 8), 1), ((15, 20), 2)])
def test_textbook_admm_with_every_accelerator(loss, acceleration, shape, group_size):
    rng = np.random.default_rng(3)
    problem = plant(rng, loss, columns(rng, *shape), l1_ratio=0.5, group_size=group_size)
    fit = problem.fit(method="admm", acceleration=acceleration, tol=1e-6)
    assert_solved(problem, fit, 1e-6)


def test_textbook_admm_takes_the_prox_of_the_likelihood():
    rng = np.random.default_rng(4)
    X, y, rho, seen = columns(rng, 40, 5), rng.random(40) < 0.4, 0.05, []
    options = check_options(
        ["admm"], method="admm", rho=rho, tol=0, max_iter=8, callback=lambda at: seen.append(at.x)
    )
    solver = Solver(from_rows(X, y, loss=KINDS["logistic"]), read_penalty({}, 5), options)
    with pytest.warns(ConvergenceWarning):
        solver.fit(new_run("The test", options), 0.02, 1.0)

    Z, shifts = np.c_[X, np.ones(40)], np.r_[np.full(5, rho), 0]
    u, v, multiplier = np.zeros(6), np.zeros(5), np.zeros(5)
    for found in seen[1:]:
        for _ in range(30):
            mu = expit(Z @ u)
            gradient = Z.T @ (mu - y) / 40 + shifts * (u - np.r_[v - multiplier, 0])
            u -= np.linalg.solve((Z.T * (mu - mu**2)) @ Z / 40 + np.diag(shifts), gradient)
        target = u[:5] + multiplier
        v = target - target.clip(-0.02 / rho, 0.02 / rho)
        multiplier = target - v
        assert_allclose(found, v, atol=1e-8)


def test_ama_with_groups_and_standardisation():
    rng = np.random.default_rng(5)
    X = columns(rng, 80, 9) * np.geomspace(0.01, 100, 9)
    problem = plant(rng, "squared", X, group_size=3, standardize=True, active=0.6)
    assert_solved(problem, problem.fit(method="ama", acceleration="restart"))


@losses
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "settings", [{}, {"group_size": 3, "standardize": True}, {"unpenalised": 2}]
)
def test_a_path_starts_where_the_first_block_moves_and_ends_at_the_optimum(loss, layout, settings):
    rng = np.random.default_rng(6)
    problem = plant(rng, loss, columns(rng, 120, 200, density=0.3), active=0.1, **settings)
    solver = problem.solver(layout, n_solves=12)
    top = solver.alpha_max(problem.l1_ratio)
    alphas = np.r_[top * 1.000001, np.geomspace(top * 0.999, 1, 11)]
    path = solver.path(new_run("The test", solver.options), alphas, problem.l1_ratio)
    assert set(path.statuses) == {"solved"}
    penalised = path.coefs[..., problem.factors > 0]
    assert not penalised[0].any()
    assert penalised[1].any()
    best = problem.objective(problem.w, problem.level)
    assert (
        0
        <= problem.value_at(path.coefs[-1], path.intercepts[-1]) - best + 1e-12
        <= path.gaps[-1] + 2e-12
    )


@losses
def test_a_start_at_the_optimum_takes_no_rounds(loss):
    rng = np.random.default_rng(7)
    problem = plant(rng, loss, columns(rng, 50, 12, density=0.5))
    solver = problem.solver(sp.csr_array)
    start = (problem.w.T, problem.level - problem.means @ problem.w)
    fit = solver.fit(
        new_run("The test", solver.options), 1.0, problem.l1_ratio, start=start, scale=7
    )
    assert (fit.result.status, fit.result.n_iter) == ("solved", 0)
    if loss != "poisson":
        assert fit.result.objective == pytest.approx(
            7 * problem.objective(problem.w, problem.level)
        )


def separable(loss, wholly):
    rng = np.random.default_rng(8)
    X = np.c_[rng.standard_normal((200, 3)), np.arange(200) < 10]
    y = rng.integers(0, 2 if loss == "logistic" else 3, 200)
    y[:10] = 0
    return X, np.digitize(X[:, 0] + X[:, 1], [0, 1][: y.max()]) if wholly else y


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize(
    ("loss", "wholly"),
    [("logistic", 1), ("logistic", 0), ("multinomial", 1), ("multinomial", 0), ("poisson", 0)],
)
def test_separable_data_is_named_unless_something_holds_it_back(layout, tol, loss, wholly):
    X, y = separable(loss, wholly)
    datafit = from_rows(layout(X), y, loss=KINDS[loss], n_outputs=3 if loss == "multinomial" else 1)
    with pytest.warns(ConvergenceWarning, match="separable"):
        result = solve(datafit, 0.0, tol=tol).result
    assert result.status == "dual_infeasible"
    assert "separable" in result.message
    assert np.isfinite(result.x).all()
    assert solve(datafit, 1e-7, 0.0, tol).result.status == "solved"
    assert solve(datafit, 0.0, tol=tol, bounds=(-9, 9)).result.status == "solved"


def test_a_missing_class_and_counts_of_zero_are_named():
    X = np.eye(4)
    with pytest.raises(ValueError, match="Class 1 has no rows"):
        from_rows(
            X,
            np.array([0, 1, 2, 2]),
            loss=KINDS["multinomial"],
            n_outputs=3,
            weights=np.array([1.0, 0, 1, 1]),
        )
    with pytest.raises(ValueError, match="all zero"):
        from_rows(X, np.zeros(4), loss=KINDS["poisson"])


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
def test_sparse_entries_may_be_unsorted_repeated_and_integer(kind):
    rng = np.random.default_rng(9)
    indices = rng.integers(0, 30, 300)
    X = kind((rng.integers(1, 5, 300), indices, np.arange(0, 301, 10)), shape=(30, 30))
    y = rng.standard_normal(30)
    expected = solve(from_rows(X.toarray().astype(float), y), 0.05).result.x
    assert_allclose(solve(from_rows(readable(X), y), 0.05).result.x, expected, atol=1e-9)
    assert_array_equal(X.indices, indices)
    X.indices = X.indices.astype(np.int32) + 1
    with pytest.raises(ValueError, match="malformed"):
        from_rows(readable(X), y)


def test_another_target_on_the_same_gram_block():
    rng = np.random.default_rng(10)
    X, Y, options = columns(rng, 60, 25), rng.standard_normal((2, 60)), check_options((), tol=1e-12)
    solver = Solver(from_rows(X, Y[0]), read_penalty({}, 25), options, n_solves=2)
    solver.fit(new_run("The test", options), 0.03, 1.0)
    solver.retarget(with_target(solver.datafit, Y[1] + 5))
    fit, expected = (
        solver.fit(new_run("The test", options), 0.03, 1.0),
        solve(from_rows(X, Y[1]), 0.03),
    )
    assert_allclose(fit.result.x, expected.result.x, atol=1e-9)
    assert fit.intercept == pytest.approx(expected.intercept + 5)


@pytest.mark.parametrize("has_gram", [False, True])
def test_least_squares_from_summaries(has_gram):
    rng = np.random.default_rng(11)
    X, Y = columns(rng, 70, 150), rng.standard_normal((70, 2)) + 3
    Z, R = X - X.mean(axis=0), Y - Y.mean(axis=0)
    summaries = [
        SimpleNamespace(
            **dict.fromkeys(("norms", "deviations"), X.std(axis=0)),
            n_rows=70,
            has_gram=has_gram,
            means=X.mean(axis=0),
            xty=Z.T @ r / 70,
            y_mean=mean,
            yy=r @ r / 70,
            gram=lambda rows, new: Z[:, rows].T @ Z[:, new] / 70,
            correlate=lambda w, r=r: (Z.T @ (r - Z @ w) / 70, np.mean((r - Z @ w) ** 2)),
        )
        for r, mean in zip(R.T, Y.mean(axis=0), strict=True)
    ]
    for remote, rows in [
        (from_summaries(summaries[:1]), from_rows(X, Y[:, 0])),
        (from_summaries(summaries, True), from_rows(X, Y, loss=KINDS["multi_task"], n_outputs=2)),
    ]:
        found, expected = solve(remote, 0.1, 0.9, 1e-12), solve(rows, 0.1, 0.9, 1e-12)
        assert_allclose(found.result.x, expected.result.x, atol=1e-6)
        assert_allclose(found.intercept, expected.intercept, atol=1e-6)


def test_real_data_is_certified(data_folder):
    from bench.linear_cases import L1_RATIO, regressions, relative_gap

    for case in regressions(data_folder, "0.001"):
        w = solve(from_rows(readable(case.X), case.y), case.alpha, L1_RATIO, 1e-9).result.x
        assert relative_gap(case.X, case.y, w, case.alpha, L1_RATIO, centred=True) <= 1e-9


@losses
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_long_rows_give_the_answer_of_contiguous_columns(loss, dtype):
    rng = np.random.default_rng(13)
    X = columns(rng, 60, 4000).astype(dtype).astype(float)
    problem = plant(rng, loss, X, active=0.004)
    assert_solved(problem, problem.fit(lambda X: X.astype(dtype, order="C")))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_columns_that_a_path_does_not_read_are_truly_idle(layout, loss):
    rng = np.random.default_rng(14)
    X = columns(rng, 150, 2500, 0.1, 0.5) * rng.uniform(0.2, 1, 2500)
    y = X[:, :6].sum(axis=1) + rng.standard_normal(150)
    y = y if loss == "squared" else y > np.median(y)
    options = check_options((), tol=1e-9)
    datafit = from_rows(layout(X), y, loss=KINDS[loss])
    solver = Solver(datafit, read_penalty({}, 2500), options, n_solves=40)
    alphas = solver.alpha_max(1.0) * np.geomspace(1, 0.1, 40)
    path = solver.path(new_run("The test", options), alphas, 1.0)
    eta = path.coefs @ X.T + path.intercepts[:, None]
    pulls = (y - (eta if loss == "squared" else expit(eta))) @ X / 150
    assert_allclose(abs(pulls).max(axis=1), alphas, rtol=1e-6)
