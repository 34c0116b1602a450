import json
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bench import qp_hard
from bench.harness import load
from pyfast import QP, ConvergenceWarning, solve_qp
from tests.qp import problems
from tests.qp.problems import Problem, assert_infeasible, assert_solved, assert_unbounded

INF = np.inf
SHAPES = [(8, 5, 20, 1.0), (20, 30, 0, 1.0), (40, 30, 10, 0.08), (60, 90, 0, 0.06)]


def clarabel(problem):
    P, q, A, lower, upper = problem
    x, low, high = cp.Variable(len(q)), np.isfinite(lower), np.isfinite(upper)
    rows = [A[low] @ x >= lower[low], A[high] @ x <= upper[high]]
    model = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(P)) / 2 + q @ x), rows)
    model.solve(solver=cp.CLARABEL)
    return model.status.removesuffix("_inaccurate"), model.value


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SHAPES)
class TestAgainstClarabel:
    @pytest.mark.parametrize("make", [problems.feasible, problems.degenerate])
    def test_solvable(self, make, seed, shape):
        problem, _ = make(seed, *shape)
        result = solve_qp(*problem)
        assert_solved(problem, result)
        assert clarabel(problem) == ("optimal", pytest.approx(result.objective, rel=1e-5))

    def test_infeasible(self, seed, shape):
        problem = problems.infeasible(seed, *shape)
        assert_infeasible(problem, solve_qp(*problem))
        assert clarabel(problem)[0] == "infeasible"

    def test_unbounded(self, seed, shape):
        n, m, rank, density = shape
        problem = problems.unbounded(seed, n, m, min(rank, n // 2), density)
        assert_unbounded(problem, solve_qp(*problem))
        assert clarabel(problem)[0] == "unbounded"


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 40),
    m=st.integers(3, 50),
    rank=st.sampled_from([0, 2, None]),
    density=st.sampled_from([0.1, 1.0]),
    tol=st.sampled_from([1e-3, 1e-6, 1e-9]),
    polish=st.booleans(),
    sparse=st.booleans(),
)
def test_solved_holds_at_the_point_returned(seed, n, m, rank, density, tol, polish, sparse):
    problem, _ = problems.feasible(seed, n, m, rank, density)
    given_as = problem.sparse() if sparse else problem
    assert_solved(problem, solve_qp(*given_as, tol=tol, polish=polish), tol)


@pytest.mark.parametrize("acceleration", [None, "restart", "anderson", "guarded_nesterov"])
@pytest.mark.parametrize("rho", ["auto", 3.0])
def test_admm_alone(acceleration, rho):
    problem, x = problems.feasible(0, active=0.2)
    options = {"polish": False, "interior_point": False, "acceleration": acceleration, "rho": rho}
    result = solve_qp(*problem, **options)
    assert_solved(problem, result)
    assert result.finish is None
    assert_allclose(result.x, x, atol=1e-4)
    assert rho == "auto" or set(result.history.rho) == {rho}


def test_admm_alone_proves_that_there_is_no_solution():
    problem = problems.infeasible(5, margin=1)
    assert_infeasible(problem, solve_qp(*problem, interior_point=False))
    problem = problems.unbounded(1)
    assert_unbounded(problem, solve_qp(*problem, interior_point=False, acceleration=None))


def convex_fit(n):
    """The nearest convex sequence to a wave, on which ADMM stalls."""
    A = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n))
    return Problem(
        sp.eye(n), -np.sin(np.linspace(0, 9, n)), A, np.zeros(n - 2), np.full(n - 2, INF)
    )


def test_the_finish_solves_what_admm_stalls_on_and_says_so():
    problem = convex_fit(2000)
    result = solve_qp(*problem)
    assert_solved(problem, result)
    assert result.finish == "interior_point"
    assert result.n_iter < 200
    with pytest.warns(ConvergenceWarning):
        assert solve_qp(*problem, interior_point=False, max_iter=500).status == "max_iter"


def test_x_stays_moderate_where_the_solutions_are_unbounded():
    problem, _ = problems.feasible(22, 37, 22, rank=2, density=0.1)
    assert_solved(problem, solve_qp(*problem, tol=1e-9, polish=False), 1e-9)


def test_equalities_alone_need_no_steps():
    (P, q, A, _, _), x = problems.feasible(0, 30, 5)
    problem = Problem(P, q, A[:5], A[:5] @ x, A[:5] @ x)
    result = solve_qp(*problem)
    assert_solved(problem, result, 1e-9)
    assert (result.n_iter, result.finish) == (0, "polish")


def test_a_linear_program_goes_straight_to_the_finish():
    problem, _ = problems.feasible(0, 40, 60, rank=0, density=0.1)
    result = solve_qp(*problem)
    assert_solved(problem, result)
    assert list(result.history.n_iter[:2]) == [0, 1]


@pytest.mark.parametrize("seed", [2, 9, 10])
def test_repeated_equalities_on_variables_without_curvature(seed):
    """Huber regression, with half of its rows given twice."""
    rng = np.random.default_rng(seed)
    m, n = 90, 10
    X = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.15)
    rows = np.c_[X, -np.eye(m), -np.eye(m), np.eye(m), X.sum(axis=1) + rng.standard_cauchy(m)]
    rows = np.r_[rows, 3 * rows[: m // 2]]
    A, b = np.r_[rows[:, :-1], np.eye(2 * m, n + 3 * m, n + m)], rows[:, -1]
    P, q = np.diag(np.repeat([0.0, 1, 0], [n, m, 2 * m])), np.repeat([0.0, 1], [n + m, 2 * m])
    problem = Problem(P, q, A, np.r_[b, np.zeros(2 * m)], np.r_[b, np.full(2 * m, INF)])
    qp = QP(*problem)
    qp.warm_start(x=np.zeros(len(q)))  # So that ADMM runs, and polishes.
    result = qp.solve()
    assert_solved(problem, result)
    assert abs(result.y).max() < 1e3


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_time_limit_cuts_the_set_up_short_and_then_proves_nothing(kind):
    n = 600 if kind is sp.csr_array else 5
    saddle = sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], (n, n)).toarray()
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        result = solve_qp(kind(saddle), np.zeros(n), time_limit=0)
    assert (result.status, result.error) == ("time_limit", INF)


@pytest.mark.parametrize("max_iter", [1, 20, 23])
def test_max_iter_counts_every_phase(max_iter):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = solve_qp(*convex_fit(2000), max_iter=max_iter)
    assert (result.status, result.n_iter) == ("max_iter", max_iter)
    assert result.error == result.history.error.min()


def test_an_unattainable_tol_ends_with_a_good_point():
    problem, x = problems.feasible(1)
    with pytest.warns(ConvergenceWarning):
        result = solve_qp(*problem, tol=1e-30)
    assert_allclose(result.x, x, atol=1e-9)
    assert result.n_iter < 1000


@pytest.mark.parametrize("rank", [0, None])
@pytest.mark.parametrize("cost, length, row", [(1e-12, 1, 1), (1e6, 1e-6, 1), (1, 1e6, 1e-6)])
def test_units_do_not_matter(rank, cost, length, row):
    problem, _ = problems.feasible(3, rank=rank, active=0.8)
    P, q, A, lower, upper = problem
    plain = solve_qp(*problem)
    bounds = lower * length * row, upper * length * row
    scaled = solve_qp(P * cost / length**2, q * cost / length, A * row, *bounds)
    assert scaled.status == "solved"
    assert scaled.objective == pytest.approx(cost * plain.objective, rel=1e-6, abs=0)
    assert abs(scaled.n_iter - plain.n_iter) <= 2


def test_a_large_row_does_not_hide_a_small_one():
    A, lower = np.array([[1e9, 1e9, 0], [0, 1e-3, 1e-3]]), [1e9, 5e-3]
    result = solve_qp(np.eye(3), np.zeros(3), A, lower, polish=False)
    assert result.x[1] + result.x[2] >= 5 * (1 - 1e-5)


@pytest.mark.parametrize("method", ["auto", "admm"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("polish", [False, True])
def test_a_bound_on_one_variable_holds_exactly(method, dtype, polish):
    rng = np.random.default_rng(0)
    weights = rng.choice([1, -1, 3, 0.7], 30).astype(dtype)
    A = np.vstack([np.diag(weights), rng.normal(size=(3, 30))]).astype(dtype)
    lower, upper = -rng.random(33), rng.random(33)
    P, q = np.eye(30, dtype=dtype), 3 * rng.normal(size=30).astype(dtype)
    result = solve_qp(P, q, A, lower, upper, method=method, polish=polish)
    assert result.status == "solved"
    assert result.x.dtype == result.y.dtype == dtype
    values = weights.astype(float) * result.x
    assert (lower[:30] <= values).all()
    assert (values <= upper[:30]).all()


@pytest.mark.parametrize("kind", [np.array, sp.csc_array, sp.coo_matrix])
def test_either_triangle_of_P_means_the_whole(kind):
    (P, *rest), _ = problems.feasible(0)
    whole = solve_qp(kind(P), *rest)
    for triangle in (np.triu(P), np.tril(P)):
        assert_array_equal(solve_qp(kind(triangle), *rest).x, whole.x)


@pytest.mark.parametrize(
    "problem, x",
    [
        ((np.eye(2), [1, -2]), [-1, 2]),
        (([[2]], [-8], [[1]], None, 1), [1]),
        ((np.zeros((2, 2)), [0, 0]), [0, 0]),
        ((None, [1, 1], [[1, 2], [2, 1]], 0), [0, 0]),
        ((None, [1, 1], [[1, 2], [2, 1]], 3, 1e30), [1, 1]),
        ((np.eye(2), [5, 5], [[1, 1], [-1, 0], [0, -1]], None, [2, -1, -1]), [1, 1]),
        ((None, [0, 0], [[1, 1], [1, -1], [2, 0]], [2, 0, 2], [2, 0, 2]), [1, 1]),
        ((np.eye(2), [-1, -1], [[0, 0], [1, 1]], None, [-1e-17, 1]), [0.5, 0.5]),
        ((np.diag([1, 1e-12]), [0, -1]), [0, 1e12]),
        ((np.eye(2), [1, 1], np.empty((0, 2)), [], []), [-1, -1]),
    ],
)
def test_edge_cases_raise_no_false_alarm(problem, x):
    result = solve_qp(*problem)
    assert result.status == "solved"
    assert_allclose(result.x, x, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "A, lower, upper",
    [
        ([[1, 0], [-2, 0]], [1, -1], [INF, INF]),
        ([[0, 0]], [1], [2]),
        ([[1, 1], [2, 2]], [1, 3], [1, 3]),
        ([[1, 1], [1, 0], [0, 1]], [2.0001, 0, 0], [INF, 1, 1]),
    ],
)
def test_small_contradictions(A, lower, upper):
    problem = Problem(np.eye(2), np.ones(2), *map(np.array, (A, lower, upper)))
    assert_infeasible(problem, solve_qp(*problem))


def test_unbounded_with_no_constraints():
    problem = Problem(np.ones((2, 2)), np.array([1.0, 0]), np.empty((0, 2)), *np.empty((2, 0)))
    assert_unbounded(problem, solve_qp(*problem))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"lower": [0, 2]}, "lower exceeds upper in row 1"),
        ({"lower": [0, np.nan]}, "lower contains NaN at index 1"),
        ({"upper": [-INF, 1], "lower": None}, "upper is -inf at index 0"),
        ({"upper": [1, 1, 1]}, "upper must .* have 2 entries"),
        ({"q": [1, INF]}, "q contains infinity"),
        ({"q": [1, 2, 3]}, r"P must have shape \(3, 3\)"),
        ({"A": np.ones((2, 3))}, "A must have 2 columns"),
        ({"A": None}, "need A"),
        ({"P": [[1, 0.5], [0.1, 1]]}, r"symmetric.*P\[0, 1\]"),
        ({"P": sp.csc_array([[1, 0.5], [0.1, 1]])}, r"symmetric.*P\[0, 1\]"),
        ({"P": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"P": [[1, 0], [0, -1e-3]]}, "positive semidefinite"),
        ({"P": [[0, 1], [1, 0]]}, "positive semidefinite"),
        ({"P": np.ones((2, 2)), "method": "ama"}, "positive definite"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"P": np.eye(2), "q": [1, 1], "A": np.eye(2), "lower": [0, 0], "upper": [1, 1]}
    with pytest.raises(ValueError, match=message):
        solve_qp(**(arguments | change))


def test_a_sparse_indefinite_P_is_refused():
    P = sp.diags([1.0, 1.9, 1.0], [-1, 0, 1], (100, 100))
    with pytest.raises(ValueError, match="positive semidefinite"):
        solve_qp(P, np.ones(100), sp.eye(100), -1, 1)


@pytest.mark.parametrize("pattern", ["grid", "random", "arrow", "blocks"])
def test_the_sparse_factor_agrees_with_superlu(pattern):
    rng = np.random.default_rng(0)
    path = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (30, 30))
    links = {
        "grid": sp.kronsum(path, path),
        "random": sp.random(900, 900, 0.006, random_state=rng),
        "arrow": sp.vstack([np.ones((2, 900)), sp.csr_array((898, 900))]),
        "blocks": sp.block_diag([rng.random((k, k)) for k in (150, 1, 49, *[35] * 20)]),
    }[pattern]
    links = abs(links + links.T)
    P = sp.csc_array(sp.diags(1 + np.ravel(links.sum(axis=1))) - links)
    A = sp.csc_array(sp.random(100, 900, 0.01, random_state=rng) + sp.eye(100, 900))
    q, b = rng.normal(size=900), rng.normal(size=100)
    # The first textbook step is one solve with the factor, which nothing refines.
    with pytest.warns(ConvergenceWarning):
        result = solve_qp(P, q, A, b, b, method="admm", rho=2.0, tol=0, max_iter=1)
    assert_allclose(result.x, sp.linalg.spsolve(sp.csc_array(P + 2 * A.T @ A), -q), atol=1e-8)


@pytest.mark.parametrize("name", ["LISWET7", "QFORPLAN", "QGROW7", "QPILOTNO", "STADAT2", "VALUES"])
def test_hard_maros_meszaros_problems(data_folder, name):
    data = load(data_folder / "qp" / f"{name}.npz")
    problem = Problem(*(data[key] for key in "PqAlu"))
    result = solve_qp(*problem)
    assert_solved(problem, result)
    optimum = json.loads((data_folder / "qp" / "optima.json").read_text())[name]
    assert result.objective + data["r"] == pytest.approx(optimum, rel=1e-5)


def test_a_small_cost_with_a_long_range_is_seen():
    result = solve_qp(None, [1, -1e-6], np.eye(2), [1, 0], [2, 1e7])
    assert (result.status, result.objective) == ("solved", pytest.approx(-9))


def test_a_large_row_does_not_hide_a_contradiction():
    A = np.array([[1.0, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]])
    problem = Problem(np.eye(4), np.zeros(4), A, np.r_[1, -INF, 1e6], np.r_[INF, 0, 1e6])
    assert_infeasible(problem, solve_qp(*problem))


def test_a_small_entry_is_not_taken_for_zero_in_a_proof():
    result = solve_qp(np.eye(2), [0, 0], [[1, 1e-9], [1, 0]], [1, None], [None, 0], relaxation=1.5)
    assert result.status == "solved"
    assert result.x[1] == pytest.approx(1e9)


@pytest.mark.parametrize("max_iter", [1, 3, 10, 30])
@pytest.mark.parametrize("rank", [0, None])
def test_the_gap_is_a_bound_at_every_check(rank, max_iter):
    problem, x = problems.feasible(2, rank=rank)
    box = np.full(len(x), 10.0)
    problem = problem._replace(
        A=np.r_[problem.A, np.eye(len(x))],
        lower=np.r_[problem.lower, -box],
        upper=np.r_[problem.upper, box],
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        history = solve_qp(*problem, max_iter=max_iter, polish=False).history
    assert np.isfinite(history.gap).all()
    assert (history.objective - history.gap <= problem.objective(x) + 1e-12).all()


@pytest.mark.parametrize("A", [[[1.0, 0], [1, 0]], [[1.0, 1], [1, 1]]])
@pytest.mark.parametrize("options", [{}, {"polish": False}])
@pytest.mark.parametrize("crossing", [2e-14, 1e-11])
def test_rows_that_cross_by_rounding_are_solved(A, options, crossing):
    result = solve_qp(np.eye(2), [1, 1], A, [2 + crossing, None], [None, 2], **options)
    assert result.status == "solved"
    assert np.dot(A[0], result.x) == pytest.approx(2)


def test_the_bounds_of_one_row_may_cross_by_rounding():
    result = solve_qp(np.eye(2), [0, 0], [[1, 1]], [0.1 + 0.2], [0.3])
    assert_allclose(result.x, 0.15)


def test_columns_serve_as_vectors_and_one_row_as_a_matrix():
    result = solve_qp(np.eye(2), np.ones((2, 1)), [1, 1], np.ones((1, 1)), [None])
    assert_allclose(result.x, 0.5)


def test_data_that_overflows_is_refused():
    with pytest.raises(ValueError, match="Rescale"):
        solve_qp(1e200 * np.eye(2), [1e200, 1e200])


@pytest.mark.parametrize("theirs, ours", [("eps_abs", "tol"), ("l", "lower"), ("alpha", "relax")])
def test_keywords_of_osqp_name_ours(theirs, ours):
    for call in (solve_qp, QP, lambda *data, **option: QP(*data).solve(**option)):
        with pytest.raises(TypeError, match=ours):
            call(np.eye(2), [1, 1], **{theirs: 1})


@pytest.mark.parametrize("n, order, pinned", [(2000, 2, True), (700, 3, False), (300, 4, True)])
def test_chains_with_huge_multipliers(n, order, pinned):
    problem = Problem(*map(qp_hard.chain(n, order, pinned=pinned).get, "PqAlu"))
    result = solve_qp(*problem)
    assert_solved(problem, result, 1e-4)  # Aᵀy cancels to nine digits.
    assert abs(result.y).max() > 1e4


def test_a_minimax_problem_in_any_units():
    program = qp_hard.minimax(500, 5)
    problem = Problem(*map(program.get, "PqAlu"))
    result = solve_qp(*problem)
    assert_solved(problem, result)
    other = solve_qp(*map(qp_hard.rescaled(program, 5).get, "PqAlu"))
    assert (other.status, other.objective) == ("solved", pytest.approx(result.objective, rel=1e-5))
    assert other.n_iter < 2 * result.n_iter
