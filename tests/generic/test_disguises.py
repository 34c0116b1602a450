"""No change of units, origin or company makes a status false."""

import os
from collections import Counter
from itertools import cycle, product

import numpy as np
import pytest

from tests.generic.disguises import (
    DISGUISES,
    LEVELS,
    POSINGS,
    TOL,
    Disguised,
    infeasible,
    solvable,
    unbounded,
)

pytestmark = pytest.mark.filterwarnings("ignore::pyfast.ConvergenceWarning")
EFFORT = int(os.environ.get("PYFAST_TEST_EFFORT", "1"))


def attempt(build, seed, disguise, posing, **options):
    """The status of one disguised problem, and what is false about it, if anything."""
    rng = np.random.default_rng(seed)
    known = build(rng)
    with np.errstate(all="ignore"):
        result, violation, excess = Disguised(known, disguise, rng).run(posing, rng, **options)
    label = f"seed {seed}, {disguise}, {posing}, {known.f.kind} + {known.g.kind}: {result}"
    if result.status.endswith("infeasible"):
        truth = np.inf if result.status == "primal_infeasible" else -np.inf
        return result.status, None if known.optimum == truth else label
    if result.status != "solved":
        return result.status, None

    # The plain problem's terms are some tens. An origin is moved until it is 1000 times as far.
    level = 100 if disguise in LEVELS else 30
    allowed = 10 * TOL * level * (1 + abs(known.optimum))
    is_true = abs(excess) <= allowed < np.inf and violation <= 30 * TOL * level
    # A gap is a difference of two values, which float64 holds only so well.
    is_true &= not excess > result.gap + 1e-3 * allowed + 1e-14 * abs(result.objective)
    return "solved", None if is_true else f"{label} is off by {excess:.1e} and {violation:.1e}"


def hunt(build, count, disguises=DISGUISES, **options):
    cases = zip(range(count * EFFORT), cycle(product(POSINGS, disguises)))
    outcomes = [attempt(build, seed, how, posing, **options) for seed, (posing, how) in cases]
    counts = Counter(status for status, _ in outcomes)
    print(f"{build.__name__}, {options}: {dict(counts)}")
    assert [fault for _, fault in outcomes if fault] == []
    return {status: count / len(outcomes) for status, count in counts.items()}


def test_solved_is_true():
    assert hunt(solvable, 18, max_iter=1000)["solved"] > 0.8


@pytest.mark.parametrize("seed", [2529, 3092, 7191, 7975])
def test_a_nearly_flat_quadratic_does_not_loosen_the_constraint(seed):
    disguise, posing = DISGUISES[seed % 7], POSINGS[seed // 7 % 4]
    assert attempt(solvable, seed, disguise, posing, max_iter=1000) == ("solved", None)


@pytest.mark.parametrize(
    ("seed", "disguise"),
    [
        *((seed, "huge cost") for seed in (24, 40, 52, 56, 60, 116)),
        (102, "huge row"),
        # The first two need a second move. Rounding parts the third's sets, and tilts the last.
        *((seed, "far room") for seed in (208, 226, 159, 631)),
    ],
)
def test_neither_a_huge_term_nor_a_loose_bound_hides_the_rest(seed, disguise):
    assert attempt(solvable, seed, disguise, POSINGS[seed % 4], max_iter=1000) == ("solved", None)


def test_a_huge_term_does_not_hide_a_linear_cost_that_is_mostly_zero():
    assert attempt(solvable, 16286, "huge row", "solve", max_iter=1000) == ("solved", None)


def test_the_origin_does_not_follow_a_runaway_along_a_ray():
    assert attempt(unbounded, 3796, "far origin", "solve", max_iter=500)[1] is None


@pytest.mark.parametrize("seed", [5, 8, 13, 39, 54])
def test_loose_bounds_hide_no_contradiction(seed):
    outcome = attempt(infeasible, seed, "far room", POSINGS[seed % 4], max_iter=1000)
    assert outcome == ("primal_infeasible", None)


@pytest.mark.parametrize("writing", ["own", "conjugate"])
def test_a_function_that_can_only_be_called(writing):
    assert hunt(solvable, 4, [*LEVELS, "huge cost"], writing=writing, max_iter=1000)["solved"] > 0.7
    hunt(infeasible, 2, ["far origin", "far room"], writing=writing, max_iter=200)


@pytest.mark.parametrize(
    ("build", "proof"), [(infeasible, "primal_infeasible"), (unbounded, "dual_infeasible")]
)
def test_a_problem_without_a_solution_gets_a_proof(build, proof):
    assert hunt(build, 9, max_iter=500)[proof] > 0.6


@pytest.mark.parametrize("method", ["admm", "primal_dual"])
def test_a_textbook_method_may_fall_short_but_says_so(method):
    assert hunt(solvable, 7, method=method, max_iter=1000)["solved"] > 0.1
    for build in (infeasible, unbounded):
        hunt(build, 2, method=method, max_iter=300)
