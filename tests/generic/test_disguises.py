"""No change of units, origin or company makes a status false."""

import os
from collections import Counter

import numpy as np
import pytest

from tests.generic.disguises import DISGUISES, POSINGS, Disguised, infeasible, solvable, unbounded

pytestmark = pytest.mark.filterwarnings("ignore::pyfast.ConvergenceWarning")
EFFORT = int(os.environ.get("PYFAST_TEST_EFFORT", "1"))
TOL = 1e-6


def attempt(build, seed, **options):
    """The status of one disguised problem, and what is false about it, if anything."""
    rng = np.random.default_rng(seed)
    known, disguise = build(rng), DISGUISES[seed % len(DISGUISES)]
    posing = POSINGS[seed // len(DISGUISES) % len(POSINGS)]
    with np.errstate(all="ignore"):
        result, violation, objective = Disguised(known, disguise, rng).run(posing, rng, **options)
    label = f"seed {seed}, {disguise}, {posing}, {known.f.kind} + {known.g.kind}: {result}"
    if result.status.endswith("infeasible"):
        truth = np.inf if result.status == "primal_infeasible" else -np.inf
        return result.status, None if known.optimum == truth else label
    if result.status != "solved":
        return result.status, None

    # tol is relative to the disguised problem's objective, and to the level of its origin.
    level = 1e4 if disguise == "origin" else 30
    allowed = 10 * TOL * (abs(result.objective) + level * (1 + abs(known.optimum)))
    excess = objective - known.optimum
    is_true = abs(excess) <= allowed < np.inf and violation <= 30 * TOL * level
    is_true &= not excess > result.gap + 1e-3 * allowed
    return "solved", None if is_true else f"{label} is off by {excess:.1e} and {violation:.1e}"


def hunt(build, count, **options):
    outcomes = [attempt(build, seed, **options) for seed in range(count * EFFORT)]
    counts = Counter(status for status, _ in outcomes)
    print(f"{build.__name__}, {options}: {dict(counts)}")
    assert [fault for _, fault in outcomes if fault] == []
    return {status: count / len(outcomes) for status, count in counts.items()}


def test_solved_is_true():
    assert hunt(solvable, 14, max_iter=1000)["solved"] > 0.8


@pytest.mark.parametrize("seed", [2529, 3092, 7191, 7975])
def test_a_nearly_flat_quadratic_does_not_loosen_the_constraint(seed):
    assert attempt(solvable, seed, max_iter=1000) == ("solved", None)


@pytest.mark.parametrize(
    ("build", "proof"), [(infeasible, "primal_infeasible"), (unbounded, "dual_infeasible")]
)
def test_a_problem_without_a_solution_gets_a_proof(build, proof):
    assert hunt(build, 7, max_iter=500)[proof] > 0.6


@pytest.mark.parametrize("method", ["admm", "primal_dual"])
def test_a_textbook_method_may_fall_short_but_says_so(method):
    assert hunt(solvable, 7, method=method, max_iter=1000)["solved"] > 0.1
    for build in (infeasible, unbounded):
        hunt(build, 2, method=method, max_iter=300)
