"""The driver's rules, seen through a problem that every accelerator applies to."""

import numpy as np
import pytest

from pyfast import ConvergenceWarning, functions, minimize
from pyfast._core.monitor import Monitor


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
