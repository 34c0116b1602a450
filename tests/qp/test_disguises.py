"""However a program is disguised, its status is never false, and is nearly always found."""

import os
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import milp

from pyfast import QP, ConvergenceWarning, solve_qp
from tests.qp import problems
from tests.qp.disguises import disguised, verdict

pytestmark = pytest.mark.filterwarnings("ignore::pyfast.ConvergenceWarning")
EFFORT = int(os.environ.get("PYFAST_TEST_EFFORT", "1"))


@pytest.mark.parametrize(
    "options, n_programs, least_share",
    [
        ({}, 48, 0.95),
        ({"polish": False}, 12, 0.9),
        ({"interior_point": False, "max_iter": 300}, 8, 0.1),
        ({"method": "admm", "max_iter": 100}, 4, 0),
    ],
    ids=["default", "unpolished", "admm_alone", "textbook"],
)
def test_no_status_is_false(options, n_programs, least_share):
    cases = ((seed, disguised(seed)) for seed in range(n_programs * EFFORT))
    verdicts = {seed: verdict(case, solve_qp(*case.problem, **options)) for seed, case in cases}
    counts = Counter(verdicts.values())
    print(dict(counts))
    assert {seed: said for seed, said in verdicts.items() if said not in ("right", "open")} == {}
    assert counts["right"] >= least_share * len(verdicts)


def test_a_point_that_has_drifted_along_the_solutions_does_not_lift_its_own_scale():
    case = disguised(34677)  # Its x reaches 1e15, where rounding hides the objective.
    assert verdict(case, solve_qp(*case.problem)) in ("right", "open")


@pytest.mark.parametrize(
    "seed, polish",
    [(18825, True), (26645, True), (31337, True), (37228, True), (2901, False)],
)
def test_unbounded_sets_of_solutions_or_multipliers_cost_no_accuracy(seed, polish):
    case = disguised(seed)  # Left alone, the barrier takes x or y beyond 1e7.
    assert verdict(case, solve_qp(*case.problem, polish=polish)) == "right"


@pytest.mark.parametrize("seed", [1057, 3425, 4644, 7036, 10893])
def test_a_stalled_interior_point_method_resumes_from_its_best_point(seed):
    case = disguised(seed)
    assert verdict(case, solve_qp(*case.problem)) == "right"


def far_from_the_origin(seed, distance):
    """An unbounded program whose ray gains 0.5, with costs of about ten times the distance."""
    P, q, A, lower, upper = problems.unbounded(seed, 12, 10, [3, 8, 11][seed % 3])
    origin = distance * np.random.default_rng(seed).normal(size=len(q))
    if seed % 2:
        P, A = sp.csc_array(P), sp.csc_array(A)
    return P, q - P @ origin, A, lower + A @ origin, upper + A @ origin


@pytest.mark.parametrize("distance", [1e6, 1e9])
def test_a_distant_origin_does_not_hide_a_ray(distance):
    statuses = Counter(solve_qp(*far_from_the_origin(seed, distance)).status for seed in range(20))
    assert set(statuses) <= {"dual_infeasible", "max_iter"}
    assert statuses["dual_infeasible"] >= 15


@pytest.mark.parametrize(
    "options", [{}, {"polish": False}, {"interior_point": False}, {"method": "admm"}], ids=str
)
def test_a_ray_far_fainter_than_tol_is_proved_and_a_level_one_is_solved(options):
    P = np.array([[1.0, -1.0], [-1.0, 1.0]])
    result = solve_qp(P, [1024 - 2**-24, -1024], **options)
    assert result.status == "dual_infeasible"
    np.testing.assert_allclose(result.x, [1, 1])
    assert solve_qp(P, [1024, -1024], **options).status == "solved"


def test_a_ray_too_faint_for_a_proof_is_a_warning():
    with pytest.warns(ConvergenceWarning, match="may be unbounded"):
        result = solve_qp([[1, -1], [-1, 1]], [1 - 2**-40, -1])
    assert (result.status, result.gap) == ("max_iter", np.inf)


@pytest.mark.parametrize("far", [1e4, 1e6, 1e8])
def test_a_solution_on_far_bounds_is_not_taken_for_drift(far):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(1, 9), rng.integers(2, 8)
        A = np.vstack([rng.integers(-2, 3, (m, n)), np.eye(n)])
        q, inside = rng.integers(-2, 3, n), A @ rng.integers(-3, 4, n)
        rows, variables = rng.choice([0, 1, 1e9], (2, m)), rng.choice([0, 5, far], (2, n))
        lower, upper = inside + [[-1], [1]] * np.hstack([rows, variables])
        least = milp(q, constraints=(A, lower, upper), bounds=(-np.inf, np.inf)).fun
        result = solve_qp(None, q, A, lower, upper)
        assert result.status == "solved", seed
        assert result.objective == pytest.approx(least, rel=1e-5, abs=1e-5), seed


def test_an_objective_of_zero_is_its_own_proof():
    """With q = 0 nothing is lower, so a controller at rest needs no further step."""
    P, A = sp.diags_array([1.0, 0.0] * 200), sp.kron(sp.eye(200), [[0.3, 0.7]])
    qp = QP(P, np.zeros(400), A, 0.1, 0.1)
    qp.solve()
    result = qp.solve()
    assert (result.status, result.n_iter) == ("solved", 0)
    assert result.objective <= result.gap < 1e-20
