"""The finish, on its own and on the problems that need it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

from pyfast import basis_pursuit
from pyfast._basis_pursuit import solver
from tests.basis_pursuit.test_basis_pursuit import KINDS, assert_optimal, sparse_system


@pytest.fixture
def at_once(monkeypatch):
    """Leave ADMM after its first step."""
    monkeypatch.setattr(solver, "_FEWEST_STEPS", 1)
    monkeypatch.setattr(solver, "_FINISH_FACTORS", 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", [0, 1e-4, 0.3])
def test_matches_cvxpy_in_few_steps_with_exact_zeros(kind, noise, at_once):
    A, b, _ = sparse_system(0, 30, 80, 80)
    A *= np.logspace(-2, 2, 80)
    sigma, x = noise * norm(b), cp.Variable(80)
    fit = cp.norm(A @ x - b) <= sigma if sigma else A @ x == b
    optimum = cp.Problem(cp.Minimize(cp.norm1(x)), [fit]).solve(cp.CLARABEL)
    result = basis_pursuit(kind(A), b, sigma=sigma, form="projection")
    assert_optimal(A, b, sigma, result)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert (result.finish, result.n_iter <= 20) == ("interior_point", True)
    assert np.count_nonzero(result.x) <= 30


@pytest.mark.parametrize(("share", "status"), [(0.99, "primal_infeasible"), (1.01, "solved")])
def test_a_noise_bound_near_the_least_squares_residual(share, status, at_once):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 12)) + 100, rng.normal(size=30)
    sigma = share * norm(b - A @ np.linalg.lstsq(A, b)[0])
    result = basis_pursuit(A, b, sigma=sigma)
    assert (result.status, result.finish) == (status, "interior_point")


@pytest.mark.parametrize(("kind", "width"), [(np.asarray, 0.03), (sp.csr_array, 2e-4)])
@pytest.mark.parametrize("level", [1e-3, 1e-6])
def test_a_small_noise_bound_on_a_blur(kind, width, level):
    rng = np.random.default_rng(0)
    A = np.exp(-((np.linspace(0, 1, 40)[:, None] - np.linspace(0, 1, 120)) ** 2) / width)
    A[A < 1e-12] = 0
    b, noise = A[:, ::5] @ rng.normal(size=24), level * rng.normal(size=40)
    b, sigma = b + noise, norm(noise)
    result = basis_pursuit(kind(A), b, sigma=sigma, max_iter=2000)
    y = result.y / max(1, abs(A.T @ result.y).max())
    assert norm(A @ result.x - b) <= sigma + 1e-6 * max(sigma, 1e-6 * norm(b))
    assert abs(result.x).sum() == pytest.approx(-b @ y - sigma * norm(y), rel=1.01e-6)
    assert np.count_nonzero(result.x) <= 40


def test_a_long_blur_is_finished_as_soon_as_its_band_allows():
    """Its factor is cheap, though one of as many rows that filled in would not be."""
    rng = np.random.default_rng(0)
    offsets = np.arange(-10, 11)
    A = sp.diags_array(np.exp(-(offsets**2) / 4), offsets=offsets, shape=(1500, 1500))
    b, noise = A @ (rng.normal(size=1500) * (np.arange(1500) % 12 == 0)), rng.normal(size=1500)
    result = basis_pursuit(A, b + 1e-6 * noise, sigma=1e-6 * norm(noise), max_iter=2000)
    assert (result.status, result.finish) == ("solved", "interior_point")
