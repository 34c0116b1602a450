import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from bench.basis_pursuit import partial_dct
from pyfast import ConvergenceWarning, basis_pursuit

KINDS = [np.asarray, sp.csr_array, aslinearoperator]


def sparse_system(seed=0, m=40, n=120, k=5, density=0.25):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    x = np.zeros(n)
    x[rng.choice(n, min(k, n), replace=False)] = rng.normal(size=min(k, n))
    return A, A @ x, x


def assert_optimal(A, b, sigma, result, tol=1e-6):
    """Feasibility, and the gap to the bound that weak duality gives."""
    assert result.status == "solved"
    x, y = result.x, result.y
    assert norm(A @ x - b) <= sigma + tol * (max(sigma, 1e-6 * norm(b)) if sigma else norm(b))
    assert abs(A.T @ y).max() <= 1 + 1e-9
    assert result.objective == pytest.approx(abs(x).sum(), rel=1e-12, abs=0)
    assert result.objective + b @ y + sigma * norm(y) <= 1.001 * tol * result.objective


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["auto", "projection", "dual"])
class TestForms:
    def test_a_sparse_signal_is_recovered_exactly(self, kind, form):
        A, b, x = sparse_system()
        result = basis_pursuit(kind(A), b, form=form)
        assert_optimal(A, b, 0, result)
        assert_allclose(result.x, x, atol=1e-5)
        assert form in ("auto", result.form)

    @pytest.mark.parametrize("noise", [1e-12, 1e-7, 1e-4, 0.05, 0.9])
    def test_a_noise_bound(self, kind, form, noise):
        A, b, _ = sparse_system(1)
        sigma = noise * norm(b)
        b = b + sigma * np.random.default_rng(0).normal(size=40) / 7
        assert_optimal(A, b, sigma, basis_pursuit(kind(A), b, sigma=sigma, form=form))

    @pytest.mark.parametrize("sigma", [0, 0.01])
    def test_dependent_rows(self, kind, form, sigma):
        A, b, _ = sparse_system(2)
        A, b = np.vstack([A, A[:5] + A[5:10], 0 * A[0]]), np.r_[b, b[:5] + b[5:10], 0]
        assert_optimal(A, b, sigma, basis_pursuit(kind(A), b, sigma=sigma, form=form))
        b[-2] += 1
        result = basis_pursuit(kind(A), b, sigma=sigma, form=form)
        assert result.status == "primal_infeasible"
        assert abs(A.T @ result.y).max() <= 1e-6 * norm(result.y)
        assert b @ result.y + sigma * norm(result.y) < 0

    @pytest.mark.parametrize("sigma", [0, 0.1])
    def test_the_textbook_method(self, kind, form, sigma):
        A, b, _ = sparse_system()
        result = basis_pursuit(kind(A), b, sigma=sigma, form=form, method="admm")
        assert_optimal(A, b, sigma, result)
        assert result.finish is None


@given(
    seed=st.integers(0, 10**6),
    m=st.integers(1, 40),
    n=st.integers(1, 80),
    k=st.integers(1, 30),
    noise=st.sampled_from([0, 1e-5, 0.01, 0.5]),
    kind=st.sampled_from(KINDS),
)
def test_any_consistent_system(seed, m, n, k, noise, kind):
    A, b, _ = sparse_system(seed, m, n, k)
    sigma = noise * norm(b)
    assert_optimal(A, b, sigma, basis_pursuit(kind(A), b, sigma=sigma))


@pytest.mark.parametrize("kind", KINDS)
def test_a_solution_that_is_not_sparse_agrees_with_highs(kind):
    A, b, _ = sparse_system(3, 60, 150, 150)
    expected = linprog(np.ones(300), A_eq=np.hstack([A, -A]), b_eq=b).fun
    assert basis_pursuit(kind(A), b).objective == pytest.approx(expected, rel=2e-6)


def test_the_projection_form_has_the_textbooks_iterates():
    A, b, _ = sparse_system()
    z = w = np.zeros(120)
    for _ in range(12):
        x = z - w - np.linalg.pinv(A) @ (A @ (z - w) - b)
        z = x + w - np.clip(x + w, -1 / 8, 1 / 8)
        w = w + x - z
    with pytest.warns(ConvergenceWarning):
        result = basis_pursuit(A, b, method="admm", form="projection", rho=8, tol=0, max_iter=12)
    assert_allclose(result.x, z, atol=1e-8)


def test_a_fast_transform_stays_an_operator():
    rng = np.random.default_rng(0)
    A, x = partial_dct(rng, 1000, 4000), rng.normal(size=4000) * (rng.random(4000) < 0.02)
    result = basis_pursuit(A, A @ x)
    assert result.form == "dual"
    assert result.n_iter < 300
    assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("of_A, of_b", [(1, 1e-200), (1e6, 1), (1e-6, 1e6)])
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_units_do_not_matter(of_A, of_b, sigma):
    A, b, _ = sparse_system()
    plain = basis_pursuit(A, b, sigma=sigma)
    scaled = basis_pursuit(A * of_A, b * of_b, sigma=sigma * of_b)
    assert_allclose(scaled.x * of_A / of_b, plain.x, atol=1e-7)
    assert scaled.n_iter == plain.n_iter


@pytest.mark.parametrize("b, sigma", [([0, 0], 0), ([3, 4], 5), ([3, 4], 9)])
def test_zero_is_the_answer_when_it_is_feasible(b, sigma):
    result = basis_pursuit([[1, 2, 3], [4, 5, 6]], b, sigma=sigma)
    assert (result.status, result.objective, result.x.any()) == ("solved", 0, False)


def test_a_zero_matrix_is_inconsistent():
    assert basis_pursuit(np.zeros((2, 3)), [1, 1]).status == "primal_infeasible"


@pytest.mark.parametrize("m, n", [(40, 120), (60, 20)])
def test_single_precision(m, n):
    A, b, x = sparse_system(0, m, n, 4, 1.0)
    result = basis_pursuit(A.astype(np.float32), b.astype(np.float32))
    assert (result.status, result.x.dtype) == ("solved", np.float32)
    assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize(
    "change, error, message",
    [
        ({"b": [1, 2, 3]}, ValueError, "b must have 2 entries"),
        ({"iter_lim": 5}, TypeError, "Use max_iter"),
        ({"sigma": -1}, ValueError, "sigma"),
        ({"form": "primal"}, ValueError, "form"),
        ({"A": aslinearoperator(1j * np.eye(2))}, ValueError, "A must be real"),
        ({"A": aslinearoperator(np.full((2, 2), np.nan))}, ValueError, "A's product.*NaN"),
        ({"A": LinearOperator((2, 2), lambda x: x)}, TypeError, "rmatvec"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        basis_pursuit(**({"A": np.eye(2), "b": [1, 1]} | change))


@pytest.mark.filterwarnings("ignore:.*no closer")  # By luck, the error may also be exactly zero.
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("sigma", [0, 0.1])
@pytest.mark.parametrize("method", ["auto", "admm"])
def test_an_unattainable_tol_ends_early_with_a_good_point(dtype, sigma, method):
    A = np.random.default_rng(0).normal(size=(30, 80)).astype(dtype)
    result = basis_pursuit(A, A[:, 3] - 0.3 * A[:, 50], sigma=sigma, tol=1e-30, method=method)
    assert result.n_iter < (20_000 if method == "admm" else 500)
    assert result.error < 1e4 * np.finfo(dtype).eps


@pytest.mark.parametrize("kind", KINDS)
def test_a_huge_equation_hides_no_other(kind):
    A, b = np.array([[1.0, 0, 0], [0, 1, 2], [0, 1, 2]]), np.array([1e9, 2, 2])
    assert_allclose(basis_pursuit(kind(A), b).x, [1e9, 0, 1], atol=1e-4)
    b[2] = 3
    assert basis_pursuit(kind(A), b).status == "primal_infeasible"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_a_column_in_small_units_is_no_proof_of_infeasibility(kind, sigma):
    A, b = np.array([[1, 1e-9], [1, -1e-9]]), np.array([1.0, 0])
    result = basis_pursuit(kind(A), b, sigma=sigma)
    assert result.status == "solved"
    assert result.x[1] == pytest.approx((0.5 - sigma / 2**0.5) * 1e9, rel=1e-5)


@pytest.mark.parametrize("form", ["projection", "dual"])
@pytest.mark.parametrize("miss", [1e-12, 1e-9, 1e-7])
def test_equations_that_disagree_within_tol_do_not_excuse_a_poor_point(form, miss):
    A, b, _ = sparse_system(3, 20, 60, 60)
    expected = linprog(np.ones(120), A_eq=np.hstack([A, -A]), b_eq=b).fun
    result = basis_pursuit(np.vstack([A, A[0]]), np.r_[b, b[0] + miss * norm(b)], form=form)
    assert result.status == "solved"
    assert result.objective == pytest.approx(expected, rel=5e-6)


def test_a_column_serves_as_b_and_a_vector_as_one_equation():
    assert_allclose(basis_pursuit(np.eye(2), [[1], [2]]).x, [1, 2])
    assert_allclose(basis_pursuit([1, 4, 2], 2).x, [0, 0.5, 0])


def test_an_operator_is_not_turned_into_a_matrix_once_time_is_up():
    A, b, _ = sparse_system()
    products = []
    operator = LinearOperator(A.shape, A.dot, lambda y: products.append(y) or A.T @ y, dtype=float)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        basis_pursuit(operator, b, form="projection", time_limit=0)
    assert len(products) < 10


def test_an_operator_may_return_strided_single_precision():
    A, b, x = sparse_system()
    operator = LinearOperator(
        A.shape, lambda v: (A @ v).repeat(2)[::2], lambda y: (A.T @ y).astype("f"), dtype=float
    )
    assert_allclose(basis_pursuit(operator, b, tol=1e-4).x, x, atol=1e-3)
