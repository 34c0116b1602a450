"""However a program is disguised, its status is never false, and is nearly always found."""

import os
from collections import Counter

import pytest

from pyfast import solve_qp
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
