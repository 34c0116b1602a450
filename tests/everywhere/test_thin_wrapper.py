"""No solver calls the package's Python once a step."""

import sys
from collections import Counter
from pathlib import Path

import pytest

import pyfast

PACKAGE = str(Path(pyfast.__file__).parent)


def calls_in(solve):
    """How often each of the package's functions is called."""
    calls = Counter()

    def count(frame, event, argument):
        if event == "call" and frame.f_code.co_filename.startswith(PACKAGE):
            calls[frame.f_code.co_qualname] += 1

    sys.setprofile(count)
    try:
        _, result = solve()
    finally:
        sys.setprofile(None)
    return calls, result


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "admm"])
def test_more_steps_make_no_more_calls(solver, method):
    data = solver.data()
    few, _ = calls_in(lambda: solver(data, method=method, tol=0, max_iter=100))
    many, result = calls_in(lambda: solver(data, method=method, tol=0, max_iter=500))
    assert few and (result is None or result.n_iter == 500)
    # A further phase has its own set-up.
    assert {name: count for name, count in (many - few).items() if count > 10} == {}
