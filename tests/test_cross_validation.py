"""The runner that the cross-validated estimators share."""

import threading

import numpy as np
import pytest

from pyfast import ConvergenceWarning
from pyfast._cross_validation import choose, run_folds, warn_of_shortfalls
from pyfast._options import check_options
from pyfast._run import Run


def new_run(**options):
    return Run("Search", check_options((), tol=1e-3, **options), max_iter=10)


def test_jobs_overlap_and_their_outcomes_keep_their_order():
    both_running = threading.Barrier(2, timeout=30)

    def solve(part, job):
        both_running.wait()
        return job, part.monitor.time_left

    jobs, time_left = zip(*run_folds(new_run(time_limit=1000), solve, range(4), 2), strict=True)
    assert jobs == (0, 1, 2, 3)
    assert all(0 < left <= 1000 for left in time_left)


def test_a_callback_keeps_the_jobs_in_the_callers_thread():
    threads = run_folds(new_run(callback=print), lambda *_: threading.get_ident(), range(3), 2)
    assert set(threads) == {threading.get_ident()}


def test_an_error_in_a_job_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_folds(new_run(), lambda part, job: 1 / job, [1, 0, 2], 2)


def test_one_warning_gives_the_worst_shortfall():
    points = [(1e-4, "solved", 3), (0.5, "max_iter", 10), (0.1, "time_limit", 2), (9, "stopped", 1)]
    with pytest.warns(ConvergenceWarning, match=r"2 of 4 points.*max_iter.*5.00e-01"):
        warn_of_shortfalls(new_run(), points)


@pytest.mark.parametrize("level", [0, -10])
def test_the_rules_of_choice(level):
    means = np.array([[9, 9, 9, np.nan], [3, 1.5, 1, 1]]) + level
    losses, penalties = means[..., None] + [-1, 1], np.array([[8, 4, 2, 1]] * 2)
    assert choose(losses, penalties) == (1, 2)
    assert choose(losses, penalties, "1se") == (1, 1)
    assert choose(np.nan * losses, penalties, "1se") == (0, 0)
