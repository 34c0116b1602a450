"""Limits, observers, accelerators and threads."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal

from pyfast import ConvergenceWarning, Result, accelerators


@pytest.mark.parametrize(("limit", "value"), [("max_iter", 2), ("time_limit", 0.0)])
def test_a_limit_warns_and_says_so(solver, limit, value):
    with pytest.warns(ConvergenceWarning, match=rf"{limit}.*accuracy") as caught:
        answer, result = solver(solver.data(), tol=0, **{limit: value})
    assert np.isfinite(answer).all()
    assert caught[0].filename.endswith("solvers.py")
    if result is not None:
        assert result.status == limit
        assert result.n_iter <= 2 or limit == "time_limit"


def test_the_defaults_find_the_optimum(solver):
    """The other tests compare a solver with itself, and rest on this one."""
    data = solver.data()
    answer, result = solver(data)
    assert result is None or result.status == "solved"
    assert np.ptp(answer) > 0
    if solver.model is None:
        assert_allclose(answer, solver(data, tol=1e-7)[0], atol=0.05 * np.abs(answer).max())
    else:
        objective, violation, optimum = solver.judge(data, answer)
        assert objective == pytest.approx(optimum, rel=5e-3)
        assert violation < 1e-5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_point_returned_is_the_best_one_checked(solver):
    """Momentum overshoots, and the solve is cut short where the error has just risen."""

    def solve(max_iter):
        seen = []
        answer, result = solver(
            solver.data(),
            tol=1e-300,
            max_iter=max_iter,
            method="admm",
            acceleration="nesterov",
            callback=seen.append,
            **solver.one_penalty,
        )
        return answer, result, seen if result is None else result.history

    checks = solve(400)[2]
    errors = np.array([check.error for check in checks])
    for rise in np.flatnonzero(errors > 1.01 * np.minimum.accumulate(errors)):
        answer, result, seen = solve(int(checks[rise].n_iter))
        best = min(seen, key=lambda check: check.error)
        if best.error < seen[-1].error:  # A shorter solve may check at other steps.
            break
    else:
        pytest.fail("The error never rose, so nothing was tested.")
    if result is None:
        assert_array_equal(answer, best.x)
    else:
        assert (result.error, result.objective) == (best.error, best.objective)


def test_observers_change_no_bit_and_silence_is_the_default(solver, capfd):
    data, seen = solver.data(), []
    expected, _ = solver(data)
    assert capfd.readouterr() == ("", "")
    assert_array_equal(solver(data)[0], expected)
    assert_array_equal(solver(data, verbose=True)[0], expected)
    assert any(capfd.readouterr())

    def vandal(iterate):
        seen.append(iterate.n_iter)
        for part in iterate.x if isinstance(iterate.x, tuple) else [iterate.x]:
            part[...] = np.nan

    assert_array_equal(solver(data, callback=vandal)[0], expected)
    assert seen


def test_a_callback_can_stop_the_solve(solver):
    answer, result = solver(solver.data(), tol=1e-9, callback=lambda iterate: True)
    assert np.isfinite(answer).all()
    assert result is None or result.status == "stopped"


def test_a_callback_s_exception_reaches_the_caller(solver):
    def fail(iterate):
        raise LookupError("mine")

    with pytest.raises(LookupError, match="mine"):
        solver(solver.data(), callback=fail)


@pytest.mark.parametrize("acceleration", [None, *sorted(set(accelerators._BY_NAME) - {"nesterov"})])
def test_every_safeguarded_accelerator_reaches_the_answer(solver, acceleration):
    data = solver.data(10, 7)
    expected, _ = solver(data, tol=1e-5)
    answer, _ = solver(data, tol=1e-5, acceleration=acceleration)
    assert_allclose(answer, expected, atol=2e-2 * np.abs(expected).max())


@pytest.mark.parametrize("nonsense", [np.nan, np.inf, 3e38])
def test_an_extrapolation_that_overflows_gives_way_to_the_plain_step(solver, nonsense):
    data = solver.data(10, 7)
    rule = accelerators.Guarded(lambda outputs, k: np.full_like(outputs[-1], nonsense))
    expected, _ = solver(data, tol=1e-5)
    answer, _ = solver(data, tol=1e-5, acceleration=rule)
    assert_allclose(answer, expected, atol=2e-2 * np.abs(expected).max())


@pytest.mark.parametrize("rho", [1e-300, 1e-12, 1e12, 1e300])
def test_an_absurd_step_is_never_falsely_solved(solver, rho):
    data = solver.data(10, 7)
    expected, _ = solver(data, tol=1e-5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer, _ = solver(data, tol=1e-5, method="admm", rho=rho, max_iter=50)
        except ValueError as error:
            assert "rho" in str(error)
            return
    if not any(warning.category is ConvergenceWarning for warning in caught):
        assert_allclose(answer, expected, atol=2e-2 * np.abs(expected).max())


def test_solves_in_several_threads_are_those_of_one(solver):
    problems = [solver.data(40, 30, seed) for seed in range(4)]
    pools = threadpoolctl.threadpool_info()
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda data: solver(data, tol=1e-3)[0], problems))
    assert threadpoolctl.threadpool_info()[: len(pools)] == pools
    for data, answer in zip(problems, answers, strict=True):
        assert_allclose(answer, solver(data, tol=1e-3)[0], atol=1e-8)


def test_a_result_is_plain_and_outlives_later_solves(solver):
    answer, result = solver(solver.data())
    kept, stored = answer.copy(), pickle.dumps(result)
    solver(solver.data(seed=1))
    assert_array_equal(answer, kept)
    assert pickle.dumps(result) == stored
    assert b"pyfast._" not in stored
    if result is not None:
        assert isinstance(pickle.loads(stored), Result)
        assert "status='solved'" in repr(result)
        assert result.history.n_iter[-1] == result.n_iter
