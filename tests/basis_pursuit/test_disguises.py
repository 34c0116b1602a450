"""Problems whose answer is known, in disguise. The status must never be false."""

import os
import warnings
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

from pyfast import ConvergenceWarning, basis_pursuit

COUNT = 6 * int(os.environ.get("PYFAST_TEST_EFFORT", "1"))
KINDS = [np.asarray, sp.csr_array, aslinearoperator]
DISGUISES = ["none", "rows", "columns", "both", "level", "huge row", "dependent rows"]
TOL = 1e-6


def matrix(rng, disguise):
    m, n = rng.integers(3, 16), rng.integers(3, 30)
    A = rng.normal(size=(m, n))
    if rng.random() < 0.5:
        A *= (rng.random((m, n)) < 0.2) | (np.arange(m)[:, None] == np.arange(n) % m)
    if disguise == "dependent rows":
        A = np.vstack([A, rng.integers(-2, 3, (3, m)) @ A])
    if disguise == "level":
        A += 10 ** rng.uniform(1, 4)
    if disguise in ("columns", "both"):
        A *= 10 ** rng.uniform(-5, 5, n)
    if disguise in ("rows", "both"):
        A *= 10 ** rng.uniform(-5, 5, (len(A), 1))
    return A


def with_huge_row(rng, A, b):
    """One more equation, in one more variable, and the size of that variable."""
    entry, side = rng.choice([1, 1e6]), 10 ** rng.uniform(6, 9)
    return np.block([[A, 0 * A[:, :1]], [0 * A[:1], entry]]), np.r_[b, side], side / entry


def solve(rng, A, b, sigma):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return basis_pursuit(KINDS[rng.integers(3)](A), b, sigma=sigma, max_iter=3000)


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_feasible_system_is_solved_truly(disguise):
    statuses = Counter()
    for seed in range(COUNT):
        rng = np.random.default_rng(seed)
        A = matrix(rng, disguise)
        x = rng.normal(size=A.shape[1]) * (rng.random(A.shape[1]) < rng.choice([0.2, 1]))
        if disguise in ("columns", "both") and rng.random() < 0.5:
            x /= abs(A).max(axis=0)  # Every variable then matters, whatever its units.
        b, noise, planted = A @ x, rng.normal(size=len(A)), abs(x).sum()
        sigma = rng.choice([0, 0, 1e-4, 0.1]) * norm(b)
        b += 0.9 * sigma * noise / norm(noise)
        if disguise == "huge row":
            A, b, size = with_huge_row(rng, A, b)
            planted += size
        result = solve(rng, A, b, sigma)
        statuses[result.status] += 1
        assert result.status in ("solved", "max_iter"), seed
        if result.status != "solved":
            continue
        x, y = result.x, result.y
        residual, rounding = abs(A @ x - b), 1e-11 * norm(A, axis=1) * norm(x)
        if sigma:
            lost = 1e-15 * norm(abs(A) @ abs(x))
            assert norm(residual) <= sigma * (1 + 1.01 * TOL) + 1e-12 * norm(b) + lost, seed
        else:
            scale = abs(b) / norm(A, axis=1).clip(1e-300)
            scale = np.maximum(
                abs(b), np.median(scale[scale > 0] if b.any() else 0) * norm(A, axis=1)
            )
            assert (residual <= 10 * len(A) ** 0.5 * TOL * scale + rounding).all(), seed
        assert (abs(A.T @ y) <= 1 + 1e-14 * abs(A.T) @ abs(y)).all(), seed
        assert abs(x).sum() - result.gap <= planted * (1 + 1e-9), seed
        assert abs(x).sum() + b @ y + sigma * norm(y) <= 1.01 * TOL * abs(x).sum(), seed
    print(disguise, dict(statuses))
    assert statuses["solved"] >= 0.8 * COUNT


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_contradiction_is_never_solved(disguise):
    statuses = Counter()
    for seed in range(COUNT):
        rng = np.random.default_rng(seed)
        A = matrix(rng, disguise)
        b = A @ rng.normal(size=A.shape[1])
        # The first equation comes again, with a right-hand side that differs by `miss`.
        miss = norm(A[0]) * 10 ** rng.uniform(-2, 1)
        A, b = np.vstack([A, A[0]]), np.r_[b, b[0] + miss]
        sigma = rng.choice([0, 0.3]) * miss
        if disguise == "huge row":
            A, b, _ = with_huge_row(rng, A, b)
        result = solve(rng, A, b, sigma)
        statuses[result.status] += 1
        assert result.status in ("primal_infeasible", "max_iter"), seed
        if result.status == "primal_infeasible":
            y = result.y
            assert b @ y + sigma * norm(y) < 0, seed
            # Each column cancels, on the scale of the rows as given or once they are balanced.
            scales = np.ones(len(A)), norm(A, axis=1).clip(1e-300)
            terms = np.max([norm(A.T / rows, axis=1) * norm(rows * y) for rows in scales], axis=0)
            assert (abs(A.T @ y) <= 1e-8 * terms).all(), seed
    print(disguise, dict(statuses))
    assert statuses["primal_infeasible"] >= 0.8 * COUNT


@pytest.mark.parametrize("kind", KINDS)
def test_a_noise_bound_lost_in_the_rounding_of_b_hides_no_contradiction(kind):
    A = np.array([[1e8, 0, 1e8], [0, 1e-8, 0], [0, 1e-8, 0]])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        clashing = basis_pursuit(kind(A), [1e8, 1e-8, 2e-8], sigma=1e-9)
    assert clashing.status in ("primal_infeasible", "max_iter")
