"""The driver's rules, seen through a problem that every accelerator applies to."""

from itertools import pairwise

import numpy as np
import pytest

from pyfast import ConvergenceWarning, Iterate, functions, minimize
from pyfast._core.monitor import Monitor
from pyfast.accelerators import Guarded


@pytest.fixture
def lasso():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 60)) * np.geomspace(1, 100, 60)
    return functions.LeastSquares(A, rng.standard_normal(30)), functions.L1(0.3)


def test_the_least_error_is_returned_unless_the_last_iterate_is_asked_for(lasso):
    settings = {"method": "admm", "acceleration": "nesterov", "max_iter": 150}
    with pytest.warns(ConvergenceWarning):
        best, last = (minimize(*lasso, tol=tol, **settings) for tol in (1e-300, 0))
    assert best.error == best.history.error.min() < last.error == last.history.error[-1]


def test_a_number_fixes_rho(lasso):
    assert set(minimize(*lasso, rho=20.0, tol=1e-3).history.rho) == {20.0}


def test_a_monitor_counts_its_time_down():
    assert Monitor().time_left == np.inf
    assert Monitor(0).time_left == 0
    assert 0 < Monitor(1e6).time_left <= 1e6


def test_a_change_of_rho_resets_the_accelerator(lasso):
    """A rule is told how many steps have passed since it last started afresh."""
    events = []

    def rule(outputs, k):
        events.append(k)
        return outputs[-1]

    result = minimize(
        *lasso, acceleration=Guarded(rule), callback=lambda iterate: events.append(iterate)
    )
    checks = [place for place, event in enumerate(events) if isinstance(event, Iterate)]
    first_counts = {True: [], False: []}
    for before, after in pairwise(checks):
        if after > before + 1:
            first_counts[events[before].rho != events[after].rho].append(events[before + 1])
    assert result.status == "solved"
    assert max(first_counts[True]) <= 2 < max(first_counts[False])
