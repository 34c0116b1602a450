"""Every method, form and accelerator reaches CVXPY's optimum."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

from pyfast import functions as fn
from pyfast import minimize, solve
from tests.generic.problems import BUILDERS, METHODS, case, differences, regression, steps

ACCELERATORS = (
    "restart", "stationary", "guarded_nesterov", "biggs_andrews", "nu", "stea", "gsa", "anderson",
)  # fmt: skip
FORMS = ("primal", "dual", "saddle", "swapped", "split")


@pytest.mark.parametrize("name", BUILDERS)
def test_each_method_that_applies(name):
    problem = case(name)
    for method in ("auto", *sorted(problem.methods)):
        result = problem.run(method=method, tol=1e-8)
        problem.check(result)
        assert result.method in METHODS
        assert method == "auto" or (result.method, result.acceleration) == (method, None)


@pytest.mark.parametrize("acceleration", ACCELERATORS)
@pytest.mark.parametrize("name", ["elastic_net", "lasso", "fused_lasso", "huber", "completion"])
def test_each_safeguarded_accelerator_with_each_method(name, acceleration):
    problem = case(name)
    for method in ("auto", *sorted(problem.methods)):
        result = problem.run(method=method, acceleration=acceleration, tol=1e-8)
        problem.check(result)
        assert result.acceleration == acceleration


@pytest.mark.parametrize("name", ["elastic_net", "group_lasso", "fused_lasso", "completion"])
def test_plain_momentum_on_gradient_steps(name):
    problem = case(name)
    descending = {"ama", "dual_ascent", "forward_backward", "alternating_linearization"}
    for method in ("auto", *sorted(problem.methods & descending)):
        problem.check(problem.run(method=method, acceleration="nesterov", tol=1e-8))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "name", ["lasso", "smooth_fusion", "basis_pursuit", "completion", "polytope"]
)
def test_each_form(name, form):
    problem = case(name)
    for options in ({"method": "admm", "relaxation": 1.5}, {}):
        result = problem.run(form=form, tol=1e-8, **options)
        problem.check(result)
        assert (result.method, result.form) == ("admm", form)


@pytest.mark.parametrize(
    ("name", "form"), [("lasso", "dual"), ("elastic_net", "primal"), ("robust_sparse_fit", "split")]
)
def test_auto_takes_the_cheapest_form(name, form):
    assert case(name).run(method="admm").form == form


@pytest.mark.parametrize("method", METHODS)
def test_relaxation(method):
    problem = case("elastic_net")
    relaxation = 0.8 if method == "symmetric_admm" else 1.3
    relaxed = problem.run(method=method, relaxation=relaxation, tol=1e-8)
    problem.check(relaxed)
    assert relaxed.history.objective[1] != problem.run(method=method).history.objective[1]


@pytest.mark.parametrize("name", ["elastic_net", "fused_lasso", "lasso_through_k"])
def test_the_multiplier_is_the_same_whatever_the_method(name):
    problem = case(name)
    f, g, K = (*problem.arguments, None)[:3]
    for method in problem.methods:
        result = problem.run(method=method, tol=1e-13)
        image = result.x if K is None else K @ result.x
        np.testing.assert_allclose(g.prox(image + result.y, 1.0), image, atol=1e-4)
        pulled = result.y if K is None else K.T @ result.y
        np.testing.assert_allclose(f.prox(result.x - pulled, 1.0), result.x, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "admm", "forward_backward", "primal_dual"])
def test_zeros_and_bounds_are_exact_in_either_order(method):
    A, b = regression(30, 12)
    for g in (fn.L1(8.0), fn.Box(0.0)):
        for pair in ((fn.LeastSquares(A, b), g), (g, fn.LeastSquares(A, b))):
            x = minimize(*pair, method=method).x
            assert (x == 0).any() and np.isfinite(g(x))


def _grid_differences(side):
    D, identity = differences(side), sp.eye_array(side)
    return sp.vstack([sp.kron(D, identity), sp.kron(identity, D)])


OPERATORS = {
    "tridiagonal, even": lambda: differences(40),
    "tridiagonal, odd": lambda: differences(41),
    "banded": lambda: differences(38) @ differences(39) @ differences(40),
    "sparse factor": lambda: _grid_differences(20),
    "sparse, made dense": lambda: sp.random_array((50, 40), density=0.2, rng=0),
    "dense and wide": lambda: differences(40).toarray(),
    "dense and tall": lambda: regression(30, 12)[0],
    "matrix-free": lambda: aslinearoperator(differences(40)),
    "tight frame": lambda: 2 * sp.vstack([sp.eye_array(9), -sp.eye_array(9)]),
    "scalar": lambda: -3 * np.eye(9),
}


@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("weighted", [False, True])
def test_each_kind_of_linear_system(kind, weighted):
    K = OPERATORS[kind]()
    size = K.shape[1]
    b, weight = steps(4 * size)[::4], np.linspace(0.5, 2, size) if weighted else 1.0
    x = cp.Variable(size)
    explicit = sp.csr_array(K @ np.eye(size))
    objective = cp.sum(cp.multiply(weight, (x - b) ** 2)) / 2 + 0.2 * cp.norm1(explicit @ x)
    optimum = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    for method in ("auto", "admm", "primal_dual", "ama"):
        result = minimize(fn.SquaredL2(weight, b), fn.L1(0.2), K, method=method)
        assert result.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array, aslinearoperator])
def test_a_singular_system(convert):
    """Least absolute deviations, with a repeated column and an empty one."""
    A, b = regression(30, 4)
    x = cp.Variable(4)
    optimum = cp.Problem(cp.Minimize(cp.norm1(A @ x - b))).solve(solver="CLARABEL")
    K = np.column_stack([A, A[:, 0], np.zeros(30)])
    result = minimize(fn.Zero(), fn.L1(center=b), convert(K))
    assert np.abs(K @ result.x - b).sum() == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "g", [fn.L1(40.0), fn.ElasticNet(20.0, 5.0), fn.GroupL2(90.0, 4), fn.L1(0.5)], ids=repr
)
def test_working_sets_agree_with_the_whole_problem(g, convert):
    A, b = regression(200, 600)
    f = fn.LeastSquares(convert(A), b)
    result = minimize(f, g, tol=1e-9)
    whole = minimize(f, g, form="primal", tol=1e-9)
    assert result.objective == pytest.approx(whole.objective, rel=1e-8)
    assert result.objective == pytest.approx(f(result.x) + g(result.x), rel=1e-12)
    assert result.history.n_iter[-1] == result.n_iter


def test_a_working_set_too_large_and_sparse_to_factor():
    rng = np.random.default_rng(0)
    A = sp.random_array((2000, 12_000), density=0.005, rng=rng, format="csr")
    b = A @ (rng.normal(size=12_000) * (rng.random(12_000) < 0.03)) + 0.1 * rng.normal(size=2000)
    result = minimize(fn.LeastSquares(A, b), fn.L1(0.5), tol=1e-9)
    slopes, used = A.T @ (b - A @ result.x), result.x != 0
    assert used.sum() > 400 and len(result.history) < 20 and abs(slopes).max() < 0.5 + 1e-6
    np.testing.assert_allclose(slopes[used], 0.5 * np.sign(result.x[used]), atol=1e-6)


def test_working_sets_under_a_sign_constraint():
    A, b = regression(200, 600)
    result = minimize(fn.LeastSquares(abs(A), b + 3), fn.Box(0.0), tol=1e-9)
    assert result.objective == pytest.approx(nnls(abs(A), b + 3)[1] ** 2 / 2, rel=1e-8)


def _constraint_cases():
    rng = np.random.default_rng(3)
    A, B, b = rng.normal(size=(6, 8)), rng.normal(size=(6, 7)), rng.normal(size=6)
    ridge = (fn.SquaredL2(2.0, 1.0), lambda x: cp.sum_squares(x - 1))
    net = (fn.ElasticNet(1.0, 2.0), lambda x: cp.norm1(x) + cp.sum_squares(x))
    l1 = (fn.L1(0.7), lambda x: 0.7 * cp.norm1(x))
    frame = np.vstack([np.eye(3), np.eye(3)])
    proximal = {"auto", "admm", "primal_dual"}
    return {
        "B = 2I": (ridge, l1, A, 2 * np.eye(6), b, proximal | {"ama", "douglas_rachford"}),
        "A = -I": (ridge, l1, -np.eye(6), B, b, proximal | {"forward_backward"}),
        "identities": (ridge, net, np.eye(6), -np.eye(6), b, {"auto", *METHODS}),
        "two quadratics": (
            ridge,
            ridge,
            A,
            B,
            b,
            proximal | {"ama", "dual_ascent", "symmetric_admm"},
        ),
        "one quadratic": (ridge, l1, A, B, b, proximal),
        "no quadratic": (net, l1, A, B, b, proximal),
        "consensus": (ridge, l1, A, frame, b, proximal | {"ama"}),
    }


@pytest.mark.parametrize("convert", [np.asarray, sp.csc_array, aslinearoperator])
@pytest.mark.parametrize("name", _constraint_cases())
def test_a_general_constraint(name, convert):
    (f, f_model), (g, g_model), A, B, b, methods = _constraint_cases()[name]
    u, v = cp.Variable(A.shape[1]), cp.Variable(B.shape[1])
    constraint = A @ u + B @ v == b
    optimum = cp.Problem(cp.Minimize(f_model(u) + g_model(v)), [constraint]).solve(
        solver="CLARABEL"
    )
    for method in sorted(methods):
        result = solve(f, g, convert(A), convert(B), b, method=method, tol=1e-10)
        assert result.objective == pytest.approx(optimum, rel=1e-6)
        assert f(result.x[0]) + g(result.x[1]) == pytest.approx(optimum, rel=1e-6)
        np.testing.assert_allclose(A @ result.x[0] + B @ result.x[1], b, atol=1e-8)
        np.testing.assert_allclose(result.y, constraint.dual_value, atol=1e-3)


def test_a_constraint_between_matrices():
    rng = np.random.default_rng(0)
    M = np.outer(rng.normal(size=8), rng.normal(size=7)) + 4 * (rng.random((8, 7)) < 0.08)
    L = cp.Variable(M.shape)
    optimum = cp.Problem(cp.Minimize(cp.normNuc(L) + 0.4 * cp.sum(cp.abs(M - L)))).solve("CLARABEL")
    result = solve(fn.NuclearNorm(), fn.L1(0.4), None, None, M, tol=1e-8)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    np.testing.assert_allclose(sum(result.x), M, atol=1e-6)
    assert result.y.shape == M.shape


def test_a_slack_variable_keeps_its_bounds_exactly():
    A, b = regression(8, 5)
    u, v = solve(fn.SquaredL2(center=3.0), fn.Box(0.1), A, 0.3, np.abs(b) + 1, tol=1e-9).x
    assert v.min() == 0.1
    np.testing.assert_allclose(A @ u + 0.3 * v, np.abs(b) + 1, atol=1e-7)


def test_a_strongly_convex_block_behind_a_matrix_can_lead():
    B, b = regression(6, 4)
    best = solve(fn.L1(), fn.SquaredL2(), None, B, b, tol=1e-10)
    result = solve(fn.L1(), fn.SquaredL2(), None, B, b, method="ama", tol=1e-10)
    np.testing.assert_allclose(result.x[1], best.x[1], atol=1e-4)
