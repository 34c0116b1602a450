"""A problem whose optimum is known, in disguise: the status and the gap are never false."""

import os
import warnings

import numpy as np
import pytest

from pyfast import ConvergenceWarning
from tests.linear.planted import LAYOUTS, LOSSES, columns, plant

EXAMPLES = 12 * int(os.environ.get("PYFAST_TEST_EFFORT", "1"))


def disguised(seed, loss):
    """The problem, its layout, and the solver's options."""
    rng = np.random.default_rng([seed, LOSSES.index(loss)])

    def sometimes(share=0.25):
        return bool(rng.random() < share)

    n, p = (
        rng.choice([6, 20, 60, 150]),
        rng.choice([1, 3, 12, 40, 160], p=[0.1, 0.2, 0.3, 0.25, 0.15]),
    )
    X = columns(rng, n, p, rng.choice([0, 0.5, 0.99, 0.9999]), rng.choice([0.2, 1, 1]))
    if sometimes():  # Repeated, dependent and constant columns.
        X[:, rng.integers(p, size=p // 4)] = X[:, rng.integers(p, size=p // 4)]
        X[:, -1] = X[:, 0] - X[:, p // 2] if sometimes(0.5) else 3.0
    if sometimes():
        X *= 10 ** rng.uniform(-5, 5 if sometimes() else 0, (n, 1))
    if sometimes(0.1):
        X[rng.integers(n)] *= 1e6
    if sometimes():
        X += 10 ** rng.uniform(0, 5) * X.std(axis=0) * (rng.random(p) < 0.5)
    if sometimes(0.5):
        X *= 10 ** rng.uniform(-5, 5, p)
    weights = None
    if sometimes(0.4):
        weights = rng.integers(0, 3, n) * 10 ** rng.uniform(-5 * sometimes(), 0, n)
        weights[:4] = 1
    problem = plant(
        rng,
        loss,
        X,
        l1_ratio=rng.choice([0, 0.01, 0.5, 0.9, 1, 1]),
        active=rng.choice([0, 0.1, 0.3, 1]),
        weights=weights,
        has_intercept=sometimes(0.75),
        group_size=rng.choice([1, 1, 1, 3]),
        unpenalised=rng.choice([1, p // 2, p]) if sometimes() else 0,
        bounded=sometimes() and loss != "multi_task",
        standardize=sometimes(),
    )
    options = {"tol": rng.choice([1e-2, 1e-4, 1e-6, 1e-9]), "max_iter": 100}
    if sometimes(0.08):
        options |= {"method": "admm", "acceleration": rng.choice([None, "anderson", "restart"])}
    return problem, LAYOUTS[rng.integers(4)], options


def judge(seed, loss):
    """The status, after checking it and the gap against the planted optimum."""
    problem, layout, options = disguised(seed, loss)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit = problem.fit(layout, **options)
    result = fit.result
    # η is a sum of terms of this size, and can be no more accurate than they are.
    terms = problem.shares @ (
        abs(problem.X) @ (abs(problem.w) + abs(np.atleast_2d(result.x).T))
    ).sum(1)
    scale = problem.objective(0 * problem.w, problem.level)
    noise = 1e-13 * (1 + terms) * (1 + min(scale, abs(result.objective)))
    assert problem.excess(fit) <= result.gap * (1 + 1e-6) + noise, (seed, result)
    if result.status == "dual_infeasible":  # Then rounding in the disguise must have made it so.
        has_digits = terms * np.finfo(float).eps < 1  # Or else η cannot show it.
        assert problem.excess(fit) < noise - 1e-3 or not has_digits, (seed, result)
    else:
        assert result.status in ("solved", "max_iter"), (seed, result)
    if result.status == "solved" and np.isfinite(scale):
        assert result.gap <= 2.001 * options["tol"] * scale + noise, (seed, result)
    return result.status if "method" not in options else "textbook"


@pytest.mark.parametrize("loss", LOSSES)
def test_no_status_or_gap_is_false(loss):
    statuses = [judge(seed, loss) for seed in range(EXAMPLES)]
    assert statuses.count("max_iter") <= 1 + 0.03 * EXAMPLES


@pytest.mark.parametrize(("seed", "loss"), [(414, "multinomial"), (1088, "multinomial")])
def test_unpenalised_columns_settle_beside_groups_and_bounds(seed, loss):
    assert judge(seed, loss) == "solved"


@pytest.mark.filterwarnings("ignore:overflow")
def test_the_gap_covers_an_intercept_that_has_lost_all_its_digits():
    assert judge(7147, "poisson") == "dual_infeasible"  # One column varies by a single rounding.
