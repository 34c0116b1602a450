"""Problems whose answer is known, in disguise. The status must never be false."""

import os
import warnings
from collections import Counter

import numpy as np
import pytest

from pyfast import ConvergenceWarning, GraphicalLassoADMM
from tests.graphical_lasso.problems import off_diagonal

COUNT = 4 * int(os.environ.get("PYFAST_TEST_EFFORT", "1"))
TOL = 1e-6


def exact_objective(S, precision, alpha):
    """The objective in extended precision, by elimination. It is infinite outside the cone."""
    scale = np.sqrt(S.diagonal().astype(np.longdouble))
    rest = precision * np.outer(scale, scale)
    total = (
        S * precision.astype(np.longdouble) + off_diagonal(alpha, len(S)) * abs(precision)
    ).sum()
    while len(rest):
        if rest[0, 0] <= 0:
            return np.inf
        total -= np.log(rest[0, 0])
        rest = rest[1:, 1:] - np.outer(rest[0, 1:], rest[0, 1:]) / rest[0, 0]
    return total + 2 * np.log(scale).sum()


def planted(rng, least_eigenvalue):
    """A covariance and penalties, built from the optimality conditions of a sparse precision."""
    p = rng.integers(2, 13)
    edges = np.triu(rng.normal(size=(p, p)) * (rng.random((p, p)) < 0.3), 1)
    edges += edges.T
    precision = edges + (least_eigenvalue - np.linalg.eigvalsh(edges)[0]) * np.eye(p)
    W = np.linalg.inv(precision)
    alpha = 10 ** rng.uniform(-3, -0.5) * np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    slopes = np.triu(np.where(edges, np.sign(edges), rng.uniform(-1, 1, (p, p))), 1)
    return (W + W.T) / 2 - alpha * (slopes + slopes.T), alpha, precision


def fit(X, alpha, **options):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return GraphicalLassoADMM(alpha, **options).fit(X)


@pytest.mark.parametrize("disguise", ["none", "scales", "huge variable", "near singular", "single"])
def test_a_planted_precision_is_solved_truly(disguise):
    statuses = Counter()
    for seed in range(COUNT):
        rng = np.random.default_rng(seed)
        is_hard = disguise in ("near singular", "single")
        S, alpha, precision = planted(rng, 10 ** rng.uniform(-5, 0) if is_hard else 0.3)
        scale = 10 ** rng.uniform(-5, 5, len(S)) if disguise == "scales" else np.ones(len(S))
        if disguise == "huge variable":
            scale[0] = 1e9
        units = np.outer(scale, scale)
        S, alpha, precision = S * units, alpha * units, precision / units
        S = S.astype(np.float32 if disguise == "single" else float)
        options = [{}, {}, {"relaxation": 1.5}][seed % 3]
        result = fit(S, alpha, covariance="precomputed", **options).result_
        statuses[result.status] += 1
        assert result.status in ("solved", "max_iter"), seed
        # Rounding the answer to single precision costs about the square of this.
        is_beyond = disguise == "single" and np.linalg.cond(precision) * 1e-7 > TOL**0.5
        assert result.status == "solved" or is_beyond or options, seed
        excess = exact_objective(S, result.x, alpha) - exact_objective(S, precision, alpha)
        assert excess <= result.gap * (1 + 1e-6) + 1e-12, seed
        assert result.status != "solved" or result.gap <= TOL * len(S), seed
    print(disguise, dict(statuses))
    assert statuses["solved"] >= 0.75 * COUNT


@pytest.mark.parametrize("disguise", ["scales", "level", "few rows", "repeated column"])
def test_samples_always_have_a_solution(disguise):
    """The bound comes from the returned covariance, after its feasibility is checked."""
    for seed in range(COUNT):
        rng = np.random.default_rng(seed)
        n, p = rng.integers(2, 6) if disguise == "few rows" else 30, rng.integers(2, 13)
        X = rng.normal(size=(n, p)).cumsum(axis=1)
        if disguise == "repeated column":
            X[:, -1] = X[:, 0]
        if disguise == "level":
            X += 10 ** rng.uniform(0, 9, p)
        else:
            X *= 10 ** (rng.uniform(-5, 5, p) if disguise == "scales" else rng.uniform(-5, 3, p))
        centred = X.astype(np.longdouble) - X[0]
        centred -= centred.mean(axis=0)
        S, alpha = centred.T @ centred / n, 10 ** rng.uniform(-2, 0)
        model = fit(X, alpha)
        assert model.result_.status == "solved", seed
        bound = off_diagonal(alpha, p)
        W = S + np.clip(model.covariance_ - S, -bound, bound)
        log_det = p - exact_objective(np.diag(1 / W.diagonal()), W, 0)
        gap = exact_objective(S, model.precision_, alpha) - log_det - p
        assert gap <= 1.05 * TOL * p, seed


def test_a_problem_with_no_solution_is_never_solved():
    """Three variables are too far from definite, whatever the scales and the other variables."""
    for seed in range(COUNT):
        rng = np.random.default_rng(seed)
        S, alpha, _ = planted(rng, 0.3)
        S, alpha = np.pad(S, (3, 0)), np.pad(alpha, (3, 0), constant_values=0.1)
        S[:3, :3] = 1.6 * np.eye(3) - 0.6 - off_diagonal(0.3 * rng.random(), 3)
        alpha[:3, :3] = 0.09 * rng.random()
        scale = 10 ** rng.uniform(-5, 5, len(S))
        units = np.outer(scale, scale)
        with pytest.raises(ValueError, match="no solution"):
            fit(S * units, alpha * units, covariance="precomputed")
