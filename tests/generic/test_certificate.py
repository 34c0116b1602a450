"""The stopping rule is honest: in any units, at any step, and where something vanishes."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from pyfast import ConvergenceWarning, minimize, solve
from pyfast import functions as fn
from tests.generic.problems import BUILDERS, METHODS, Opaque, case, differences, regression, steps

DESCENT = ("auto", "admm", "douglas_rachford", "primal_dual", "forward_backward")


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return call(*arguments, **options)


class OwnLeastSquares:
    def __init__(self, A, b):
        self.A, self.b, self.shape = A, b, A.shape[1:]

    def __call__(self, x):
        return ((self.A @ x - self.b) ** 2).sum() / 2

    def gradient(self, x):
        return self.A.T @ (self.A @ x - self.b)

    def prox(self, x, step):
        matrix = np.eye(len(x)) + step * self.A.T @ self.A
        return np.linalg.solve(matrix, x + step * self.A.T @ self.b)


def hidden(function):
    """The function as a user would write it, which leaves only the residuals to stop on."""
    if isinstance(function, fn.LeastSquares):
        return OwnLeastSquares(function.A, function.b)
    return Opaque(function, "prox", shape=function._shape)


@pytest.mark.parametrize("name", BUILDERS)
def test_every_gap_bounds_the_error(name):
    problem = case(name)
    slack = 1e-7 * max(abs(problem.optimum), 1)
    for method in problem.methods if problem.has_gap else ():
        history = quietly(problem.run, method=method, max_iter=40).history
        assert (history.objective - history.gap <= problem.optimum + slack).all()
    assert np.isfinite(problem.run().gap) == problem.has_gap


@pytest.mark.parametrize("wrap", [lambda f: f, hidden], ids=["built-in", "own"])
@pytest.mark.parametrize("method", DESCENT)
@pytest.mark.parametrize(("a", "c"), [(1e-6, 1e-6), (1e6, 1e6), (1e-6, 1e6), (1e6, 1), (1, 1e-6)])
def test_other_units(a, c, method, wrap):
    A, b = regression(20, 8)
    usual = minimize(wrap(fn.LeastSquares(A, b)), wrap(fn.L1(2.0)), method=method, tol=1e-8)
    f, g = wrap(fn.LeastSquares(a * A, c * b)), wrap(fn.L1(2.0 * a * c))
    scaled = minimize(f, g, method=method, tol=1e-8)
    np.testing.assert_allclose(scaled.x * a / c, usual.x, atol=1e-6)
    assert scaled.n_iter <= 1.5 * usual.n_iter + 10


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("method", ["auto", "admm", "primal_dual"])
def test_other_units_with_only_proxes(method, unit):
    A, b = regression(8, 4)

    def run(unit):
        f, g = Opaque(fn.L1(unit), "prox"), Opaque(fn.L1(1.0, unit * b), "prox")
        return minimize(f, g, unit * A, method=method)

    usual, scaled = run(1.0), run(unit)
    assert scaled.objective / unit == pytest.approx(usual.objective, rel=1e-5)
    assert scaled.n_iter <= 3 * usual.n_iter


@pytest.mark.parametrize("wrap", [lambda f: f, hidden], ids=["built-in", "own"])
@pytest.mark.parametrize("method", DESCENT)
class TestWhereSomethingVanishes:
    def test_the_solution(self, method, wrap):
        A, b = regression(12, 8)
        g = fn.L1(2 * np.abs(A.T @ b).max())
        result = minimize(wrap(fn.LeastSquares(A, b)), wrap(g), method=method, x0=np.ones(8))
        np.testing.assert_allclose(result.x, 0, atol=1e-7)

    @pytest.mark.parametrize(
        "g", [fn.Zero(), fn.L1(0.0), fn.L1(1e-13), fn.Box(-1e9, 1e9)], ids=repr
    )
    def test_the_multiplier(self, method, wrap, g):
        A, b = regression(12, 8)
        f = fn.LeastSquares(A, b)
        result = minimize(wrap(f), wrap(g), method=method)
        assert f(result.x) == pytest.approx(f(np.linalg.lstsq(A, b)[0]), rel=1e-6)

    @pytest.mark.parametrize("rows", [5, 12])
    def test_the_objective(self, method, wrap, rows):
        A, _ = regression(rows, 8)
        b = A @ np.arange(8.0)
        result = minimize(wrap(fn.LeastSquares(A, b)), wrap(fn.Box(0.0)), method=method)
        np.testing.assert_allclose(A @ result.x, b, atol=1e-6)

    @pytest.mark.parametrize("start", [0.0, 1e5])
    def test_all_the_data(self, method, wrap, start):
        f = fn.LeastSquares(regression(12, 8)[0], np.zeros(12))
        result = minimize(wrap(f), wrap(fn.L1(0.0)), method=method, x0=np.full(8, start))
        assert np.abs(result.x).max() <= 1e-6 * start


@pytest.mark.parametrize("method", ["auto", "admm", "ama", "primal_dual"])
def test_a_flat_solution_and_a_large_mean(method):
    b, D = steps(12), differences(12)
    flat = minimize(fn.SquaredL2(center=b), fn.L1(50.0), D, method=method)
    np.testing.assert_allclose(flat.x, b.mean(), atol=1e-3)
    usual, moved = (
        minimize(fn.SquaredL2(center=c), fn.L1(0.3), D, method=method) for c in (b, b + 1e6)
    )
    assert moved.objective == pytest.approx(usual.objective, rel=1e-5)


@pytest.mark.parametrize("wrap", [lambda f: f, hidden], ids=["built-in", "own"])
@pytest.mark.parametrize("method", ["auto", "admm", "primal_dual"])
def test_two_sets_that_meet(method, wrap):
    A, _ = regression(3, 8)
    b = A @ np.linspace(0.1, 0.9, 8)
    x = minimize(wrap(fn.AffineSet(A, b)), wrap(fn.Box(0.0, 1.0)), method=method).x
    np.testing.assert_allclose(A @ x, b, atol=1e-5)
    np.testing.assert_allclose(x, np.clip(x, 0, 1), atol=1e-5)


@pytest.mark.parametrize("rho", [1e-30, 1e-18, 1e-9, 1e9, 1e18, 1e30])
@pytest.mark.parametrize(
    "name",
    ["elastic_net", "non_negative", "own_functions", "basis_pursuit", "polytope", "completion"],
)
def test_no_step_is_extreme_enough_to_fake_a_solution(name, rho):
    problem = case(name)
    for method in problem.methods:
        for x0 in (None, problem.solution + 1.0):
            with np.errstate(all="ignore"):
                result = quietly(problem.run, method=method, rho=rho, x0=x0, max_iter=25)
            if result.status == "solved":
                problem.check(result, 1e-4)


@pytest.mark.parametrize("method", ["admm", "douglas_rachford", "forward_backward", "primal_dual"])
def test_a_tiny_step_from_the_minimiser_of_one_term(method):
    A, b = regression(20, 8)
    f, g = hidden(fn.LeastSquares(A, b)), hidden(fn.L1(2.0))
    result = quietly(
        minimize, f, g, method=method, rho=1e25, x0=np.linalg.lstsq(A, b)[0], max_iter=50
    )
    assert result.status == "max_iter"


@pytest.mark.parametrize("method", ["admm", "primal_dual"])
@pytest.mark.parametrize(
    "arguments",
    [
        (fn.Box(1.0, 2.0), fn.Box(-2.0, -1.0)),
        (fn.SquaredL2(), fn.Box([1.0, 1.0]), np.array([[1.0, 0, 0], [-1.0, 0, 0]])),
        (fn.Quadratic(None, [1.0, -1.0, 2.0]), fn.Box(0.0)),
        (fn.Quadratic(np.diag([1.0, 1.0, 0.0]), [1.0, 1.0, 2.0]), fn.L1(1.0)),
    ],
    ids=["disjoint", "infeasible", "unbounded", "unbounded quadratic"],
)
def test_a_problem_with_no_solution_is_never_solved(arguments, method):
    with pytest.warns(ConvergenceWarning):
        result = minimize(*arguments, x0=np.zeros(3), method=method, max_iter=5000)
    assert result.status != "solved"
    assert minimize(*arguments, x0=np.zeros(3)).status.endswith("infeasible")


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_shifted_singular_subproblem_does_not_pass_for_solved(method):
    # v[2] has a cost and appears nowhere else. The ball rules out the interior-point finish.
    g = fn.Quadratic(np.diag([1.0, 0, 0]), [0, 0, 1.0])
    A, B = np.ones((1, 2)), np.array([[1.0, 1, 0]])
    assert quietly(solve, fn.Ball(), g, A, B, [1.0], method=method, max_iter=500).status != "solved"


@pytest.mark.parametrize("convert", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("wrap", [lambda f: f, hidden], ids=["built-in", "own"])
def test_a_contradiction_is_seen_beside_a_huge_row(wrap, convert):
    K = convert(np.array([[1.0, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]]))
    g = wrap(fn.Box([1, None, 1e8], [None, -1, 1e8]))
    assert quietly(minimize, fn.SquaredL2(), g, K, method="admm", max_iter=500).status != "solved"


@pytest.mark.parametrize("method", ["forward_backward", "ama"])
def test_too_long_a_step_diverges(method):
    rho = 1e-3 if method == "forward_backward" else 1e6
    with pytest.warns(ConvergenceWarning, match="diverged"):
        result = (
            case("elastic_net").run(method=method, rho=rho)
            if method != "ama"
            else minimize(
                fn.SquaredL2(center=steps(8)),
                fn.Box(0.0, 0.0),
                differences(8),
                method=method,
                rho=rho,
            )
        )
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    "name", ["lasso", "non_negative", "fused_lasso", "polytope", "logistic", "completion"]
)
def test_tight_tolerances_are_reached_and_impossible_ones_end(name):
    problem = case(name)
    problem.check(problem.run(tol=1e-12))
    assert quietly(problem.run, tol=1e-30).n_iter < 20_000


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_the_limits(method):
    problem = case("elastic_net")
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert problem.run(method=method, tol=0, max_iter=300).n_iter == 300
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        assert problem.run(method=method, tol=0, time_limit=0).status == "time_limit"
    assert problem.run(method=method, callback=lambda point: True).status == "stopped"


@pytest.mark.parametrize("max_iter", [1, 2, 3, 10, 25])
def test_working_sets_keep_to_the_budget_and_certify_the_whole_problem(max_iter):
    A, b = regression(200, 600)
    f, g = fn.LeastSquares(A, b), fn.L1(3.0)
    with pytest.warns(ConvergenceWarning):
        result = minimize(f, g, max_iter=max_iter)
    assert result.n_iter == max_iter
    assert result.objective == pytest.approx(f(result.x) + g(result.x))
    assert result.objective - result.gap <= minimize(f, g, tol=1e-3).objective


@given(
    st.integers(0, 2**32),
    st.integers(1, 12),
    st.integers(1, 12),
    st.floats(-6, 6),
    st.floats(-4, 0.5),
    st.sampled_from(DESCENT),
)
def test_a_solved_lasso_passes_an_independent_gap(seed, rows, columns, unit, weight, method):
    A, b = regression(rows, columns, seed)
    b *= 10**unit
    weight = 10**weight * np.abs(A.T @ b).max()
    result = quietly(minimize, fn.LeastSquares(A, b), fn.L1(weight), method=method, max_iter=3000)
    # Any residual gives a valid bound. The one that meets the conditions on the support is tight.
    finest = quietly(minimize, fn.LeastSquares(A, b), fn.L1(weight), tol=1e-10, max_iter=3000)
    signs = np.sign(finest.x)
    active = A[:, signs != 0].T
    residual = b - np.linalg.lstsq(active, active @ b - weight * signs[signs != 0], rcond=None)[0]
    dual_point = residual / max(1, np.abs(A.T @ residual).max() / weight)
    bound = dual_point @ b - dual_point @ dual_point / 2
    objective = ((A @ result.x - b) ** 2).sum() / 2 + weight * np.abs(result.x).sum()
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert result.status != "solved" or objective - bound <= 1e-4 * objective


def test_solve_certifies_its_constraint_as_well_as_its_gap():
    b, D = steps(24), differences(24)
    result = solve(fn.SquaredL2(center=b), fn.L1(0.5), D, -1.0, 0.0, method="admm", tol=1e-4)
    u, v = result.x
    assert np.linalg.norm(D @ u - v) <= 1e-4 * np.linalg.norm(v) * 1.01
    assert 0 <= result.gap <= 1e-4 * result.objective * 1.01
