"""Problems whose answer is known, in disguise. Each must be solved, and truly."""

import os
import warnings

import numpy as np
import pytest
from numpy.linalg import norm

from pyfast import RobustPCA
from tests.robust_pca.problems import corrupted, robust_gap, robust_objective

COUNT = 3 * int(os.environ.get("PYFAST_TEST_EFFORT", "1"))


def disguised(rng, disguise):
    """Data, and a low-rank part whose objective no optimum exceeds."""
    m, n = rng.integers(2, 14, 2)
    X, clean = corrupted(m, n, 2, missing=rng.choice([0, 0.1]), seed=rng.integers(2**32))
    X[0, 0] = clean[0, 0]
    scale, level = np.ones((m, n)), 0
    if disguise in ("rows", "both"):
        scale *= 10 ** rng.uniform(-5, 5, (m, 1))
    if disguise in ("columns", "both"):
        scale *= 10 ** rng.uniform(-5, 5, n)
    if disguise == "huge row":
        scale[0] = 10 ** rng.uniform(6, 9)
    if disguise == "huge entry":
        X[0, 0] = 10 ** rng.uniform(6, 11)
    if disguise == "level":
        level = 10 ** rng.uniform(2, 8)
    return X * scale + level, clean * scale + level


@pytest.mark.parametrize("disguise", ["rows", "columns", "both", "huge row", "huge entry", "level"])
def test_the_gap_is_a_bound(disguise):
    for seed in range(COUNT):
        rng = np.random.default_rng(seed)
        X, clean = disguised(rng, disguise)
        tol = rng.choice([1e-3, 1e-6])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Nothing is observed")
            model = RobustPCA(tol=tol).fit(X)
        result = model.result_
        assert result.status == "solved", seed
        optimum_at_most = robust_objective(X, clean, model.alpha_)
        assert result.objective - result.gap <= optimum_at_most * (1 + 1e-12), seed
        assert robust_gap(X, model) <= 1.01 * tol, seed
        misfit = np.nan_to_num(X - model.low_rank_ - model.sparse_)
        assert norm(misfit) <= tol * norm(np.nan_to_num(X)), seed


def test_rows_of_very_different_sizes_take_few_steps():
    """With any one rho, these take several thousand on average."""
    problems = (disguised(np.random.default_rng(seed), "rows")[0] for seed in (10, 39, 40, 50))
    assert sum(RobustPCA(tol=1e-6).fit(X).n_iter_ for X in problems) < 5000


@pytest.mark.parametrize("level", [1e2, 1e4, 1e6, 1e8])
@pytest.mark.parametrize("by_column", [False, True])
def test_a_high_level_does_not_hide_what_is_under_it(level, by_column):
    """It dwarfs the rest of the objective, so that L = level alone has a small relative gap."""
    X, clean = corrupted(90, 60, 2)
    level *= 1 + by_column * np.random.default_rng(0).random(60)
    model = RobustPCA(max_iter=500).fit(X + level)
    assert norm(model.low_rank_ - level - clean) < 0.05 * norm(clean)
