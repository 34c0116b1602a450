"""Bad input, unmet needs, and users' functions that misbehave."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pyfast import functions as fn
from pyfast import minimize, solve
from tests.generic.problems import METHODS, Logistic, Opaque, case, regression

A, B = regression(6, 4)
F, G = fn.LeastSquares(A, B), fn.L1(0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fn.L1(-1), "weight must be at least 0"),
        (lambda: fn.L1([1, np.nan]), "weight contains NaN"),
        (lambda: fn.L1(1j), "weight must be real"),
        (lambda: fn.L1([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: fn.ElasticNet(1, np.inf), "l2 contains infinity"),
        (lambda: fn.Pinball(1.5), "quantile must be at most 1"),
        (lambda: fn.Hinge(-1), "weight must be at least 0"),
        (lambda: minimize(F, G, 1e170 * A), "K is too large or too small to square"),
        (lambda: minimize(fn.LeastSquares(1e-170 * A, B), G), "too small to square.*rescale"),
        (lambda: fn.Box(1, 0), "box is empty"),
        (lambda: fn.Box(np.nan), "lower contains NaN"),
        (lambda: fn.Ball(-1), "radius must be at least 0"),
        (lambda: fn.GroupL2(1, [[0, 1], [1, 2]]), "groups overlap"),
        (lambda: fn.GroupL2(1, [[0], []]), "non-empty lists"),
        (lambda: fn.GroupL2(1, 2, axis=0), "not both"),
        (lambda: fn.LeastSquares(A, B[1:]), "A has 6 rows, but b has 5"),
        (lambda: fn.LeastSquares(np.ma.masked_less(A, 0), B), "A has masked entries"),
        (lambda: fn.LeastSquares(sp.csr_array((0, 3)), B), "A is empty"),
        (lambda: fn.Quadratic(A), "P must be square"),
        (lambda: fn.Quadratic(np.triu(A.T @ A)), "P must be symmetric"),
        (lambda: fn.Quadratic(np.diag([1, -1e-3])), "positive semidefinite"),
        (lambda: fn.Quadratic(sp.csr_array([[1.0, 2], [2, 1]])), "positive semidefinite"),
        (lambda: fn.Smoothed(G, 0), "sigma must be greater than 0"),
        (lambda: G.prox([1.0], 0), "step must be greater than 0"),
        (lambda: minimize(G, G), "give x0"),
        (lambda: minimize(F, G, x0=np.ones(5)), "f takes 4 variables"),
        (lambda: minimize(F, G, x0=[np.nan] * 4), "x0 contains NaN"),
        (lambda: minimize(F, G, A.T), "f takes 4 variables"),
        (lambda: minimize(F, G, A, x0=np.ones(3)), "x0 has 3 entries, but K has 4 columns"),
        (lambda: minimize(F, G, A * np.inf), "K contains infinity"),
        (lambda: minimize(F, fn.L1([1, 2, 3])), "g's weight has shape"),
        (lambda: minimize(F, fn.GroupL2(1, 3)), "do not divide 4"),
        (lambda: minimize(F, fn.GroupL2(1, [[0, 9]])), "index 9"),
        (lambda: minimize(F, fn.GroupL2([1, 2, 3], 2)), "3 weights for 2 groups"),
        (lambda: minimize(F, fn.NuclearNorm()), "g is a nuclear norm"),
        (lambda: minimize(fn.NegLogDet(), G, x0=np.ones((2, 3))), "needs a square matrix"),
        (lambda: minimize(G, fn.AffineSet(A, B)), "no solution"),
        (lambda: minimize(G, fn.AffineSet(sp.csr_array(A), B)), "no solution"),
        (lambda: minimize(F, G, form="other"), "form must be one of"),
        (lambda: minimize(F, G, form="dual", method="ama"), "applies to ADMM"),
        (lambda: minimize(F, G, method="symmetric_admm", relaxation=1.5), "at most 1"),
        (lambda: solve(F, G, A, -1.0, B[1:]), "A has 6 rows, but b has 5"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: minimize(F, fn.L1), "g must be an instance"),
        (lambda: minimize(np.sum, G), "f must come from pyfast.functions"),
        (lambda: minimize(F, G, niter=5), "use max_iter"),
        (lambda: solve(F, G, A, -1.0, B, tau=1.0), "rho=1/tau"),
        (lambda: minimize(F, G, "K"), "K must be a real number"),
        (lambda: solve(F, G, A, -1.0, B, x0=np.ones(4)), "x0 must be a pair"),
        (lambda: fn.Conjugate(Logistic(A)), "must have a prox"),
        (lambda: fn.Conjugate(G).gradient([1.0]), "not smooth"),
        (lambda: fn.Conjugate(Opaque(G, "prox"))([1.0]), "no formula"),
    ],
)
def test_bad_types(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lasso", {"method": "ama"}, "needs f to be strongly convex"),
        ("non_negative", {"method": "dual_ascent"}, "needs g to be strongly convex"),
        ("basis_pursuit", {"method": "forward_backward"}, "needs a gradient of f or of g"),
        ("fused_lasso", {"method": "alternating_linearization"}, "either no K, or a gradient of g"),
        ("logistic", {"method": "admm"}, "needs a prox of f"),
        ("robust_sparse_fit", {"method": "douglas_rachford"}, "needs f to be quadratic"),
        ("robust_sparse_fit", {"method": "admm", "form": "dual"}, "Use form='split'"),
    ],
)
def test_an_unmet_need_is_named_with_the_methods_that_work(name, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        case(name).run(**options)
    listed = str(caught.value).partition("would work: ")[2]
    assert {method for method in METHODS if repr(method) in listed} - {"symmetric_admm"} == case(
        name
    ).methods - {"symmetric_admm"}


def test_a_problem_that_no_method_can_solve():
    with pytest.raises(ValueError, match=r"No method can solve.*a prox of f"):
        minimize(Logistic(A), G, A)


@pytest.mark.parametrize(
    ("prox", "error", "message"),
    [
        (lambda x, step: x[1:], ValueError, r"g.prox returned shape \(3,\), where \(4,\)"),
        (lambda x, step: x[:, None], ValueError, r"g.prox returned shape \(4, 1\)"),
        (lambda x, step: x * np.nan, ValueError, "g.prox returned NaN"),
        (lambda x, step: None, TypeError, "g.prox must return real numbers, got None"),
        (lambda x, step: x + 1j, TypeError, "g.prox must return real numbers"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "admm", "forward_backward"])
def test_a_bad_prox_is_named(prox, error, message, method):
    with pytest.raises(error, match=message):
        minimize(F, Opaque(G, prox=prox), method=method)


def test_a_bad_gradient_value_or_operator_is_named():
    with pytest.raises(ValueError, match=r"f\.gradient returned NaN"):
        minimize(Opaque(F, gradient=lambda x: x * np.nan), G, x0=np.ones(4))
    with pytest.raises(ValueError, match=r"g\(x\) returned shape"):
        minimize(F, Opaque(np.abs, prox=G.prox))
    broken = LinearOperator((6, 4), lambda x: A @ x, lambda y: np.full(4, np.nan), dtype=float)
    with pytest.raises(ValueError, match=r"K\.rmatvec returned NaN"):
        minimize(F, G, broken)


class Failing:
    """Raises from one of its methods, after some calls."""

    shape = (4,)

    def __init__(self, method, calls):
        self.method, self.calls, self.error = method, calls, KeyError("mine")

    def _count(self, method):
        self.calls -= method == self.method
        if self.calls < 0:
            raise self.error

    def __call__(self, x):
        self._count("value")
        return F(x)

    def prox(self, x, step):
        self._count("prox")
        return F.prox(x, step)

    def gradient(self, x):
        self._count("gradient")
        return F.gradient(x)


@pytest.mark.parametrize("calls", [0, 12])
@pytest.mark.parametrize("where", ["value", "prox", "gradient"])
@pytest.mark.parametrize("method", ["admm", "primal_dual", "alternating_linearization"])
def test_an_exception_reaches_the_caller_unchanged(method, where, calls):
    f = Failing(where, calls)
    with pytest.raises(KeyError) as caught:
        minimize(f, G, method=method, tol=0)
    assert caught.value is f.error


def test_failed_solves_leak_nothing():
    def fail():
        f = Failing("prox", 3)
        with pytest.raises(KeyError):
            minimize(f, G, np.ones((2000, 4)), method="primal_dual", acceleration="anderson")
        return weakref.ref(f)

    fail()
    tracemalloc.start()
    references = [fail() for _ in range(10)]
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 30_000 and all(reference() is None for reference in references)


def test_a_function_may_overwrite_its_argument_or_reuse_its_output():
    out = np.empty(4)

    def prox(x, step):
        out[:] = G.prox(x, step)
        x[:] = np.nan
        return out

    ours = minimize(F, Opaque(G, prox=prox), tol=1e-10)
    np.testing.assert_allclose(ours.x, minimize(F, G, tol=1e-12).x, atol=1e-7)


def test_an_indicator_may_answer_true_or_false():
    orthant = Opaque(lambda x: (x >= 0).all(), prox=lambda x, step: np.maximum(x, 0))
    assert minimize(F, orthant).objective == pytest.approx(minimize(F, fn.Box(0)).objective, 1e-5)


def test_a_subclass_keeps_its_own_methods():
    class Doubled(fn.L1):
        def __call__(self, x):
            return 2 * super().__call__(x)

        def prox(self, x, step):
            return super().prox(x, 2 * step)

    assert minimize(F, Doubled(0.25)).objective == pytest.approx(minimize(F, G).objective, 1e-5)


@pytest.mark.parametrize("acceleration", [None, "nesterov", "restart", "anderson"])
def test_backtracking_stays_inside_a_smooth_functions_domain(acceleration):
    counts = np.array([0.01, 1.0, 30.0])
    poisson = Opaque(
        lambda x: (x - counts * np.log(x)).sum() if (x > 0).all() else np.inf,
        gradient=lambda x: 1 - counts / x,
    )
    options = {"method": "forward_backward", "acceleration": acceleration, "tol": 1e-4}
    result = minimize(poisson, fn.L1(1.0), x0=np.full(3, 5.0), **options, max_iter=500_000)
    np.testing.assert_allclose(result.x, counts / 2, rtol=1e-2)


def test_single_precision_data_gives_a_single_precision_answer():
    single = fn.LeastSquares(A.astype(np.float32), B.astype(np.float32))
    assert minimize(single, G).x.dtype == np.float32
    assert minimize(single, G, A).x.dtype == np.float64
    assert solve(single, G, 1.0, -1.0, 0.0).x[1].dtype == np.float32
