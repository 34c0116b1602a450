import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from bench.qp_control import simulated
from pyfast import QP, solve_qp
from tests.qp import problems
from tests.qp.problems import Problem, assert_solved


@pytest.fixture(params=[1.0, 0.05], ids=["dense", "sparse"])
def problem(request):
    return problems.feasible(0, 40, 30, density=request.param)[0]


def test_each_part_can_be_updated(problem):
    qp = QP(*problem)
    first = qp.solve()
    kept = first.x.copy()
    for change in (
        {"q": 2 * problem.q},
        {"lower": list(problem.lower - 0.1)},
        {"upper": problem.upper + 0.1},
        {"P": 3 * problem.P},
        {"A": 1.01 * problem.A},
        {"P": sp.eye(40), "q": -problem.q},
    ):
        qp.update(**change)
        problem = problem._replace(**change)
        assert_solved(problem._replace(lower=np.array(problem.lower)), qp.solve())
    assert_array_equal(first.x, kept)


def test_new_vectors_keep_the_factor(problem):
    qp = QP(*problem, polish=False, interior_point=False, rho=5.0)
    cold = qp.solve()
    kkt = qp._schedule.program.kkt
    before = kkt.n_factorizations
    qp.update(q=problem.q * 1.0001, lower=problem.lower * 1.0001, upper=problem.upper * 1.0001)
    assert qp.solve().n_iter < cold.n_iter
    assert kkt.n_factorizations == before


def test_a_control_loop_stays_with_admm_and_does_not_grow():
    loop = simulated(4, 8)
    q, lower, upper = loop.vectors[0]
    qp = QP(loop.P, q, loop.A, lower, upper)
    qp.solve()
    for q, lower, upper in loop.vectors[1:]:
        qp.update(lower=lower, upper=upper)
        result = qp.solve()
        assert_solved(Problem(loop.P, q, loop.A, lower, upper), result)
        assert result.finish != "interior_point"
    tracemalloc.start()
    for _, lower, upper in loop.vectors[::-1]:
        qp.update(lower=lower, upper=upper)
        qp.solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.x.nbytes + result.y.nbytes + 10_000


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_warm_start_at_the_solution(problem, method):
    exact = solve_qp(*problem, tol=1e-10)
    qp = QP(*problem, method=method)
    qp.warm_start(x=exact.x, y=exact.y)
    result = qp.solve()
    assert_solved(problem, result)
    assert result.n_iter <= 1


def test_an_invalid_update_changes_nothing(problem):
    qp, untouched = QP(*problem), QP(*problem)
    for change in (
        {"q": np.full(40, np.nan)},
        {"q": np.ones(39)},
        {"q": problem.q + 1, "lower": problem.upper + 1},
        {"upper": np.full(len(problem.upper), np.nan)},
        {"q": problem.q + 1, "P": -np.eye(40)},
        {"P": np.eye(40), "A": problem.A[1:]},
    ):
        with pytest.raises(ValueError, match=list(change)[-1]):
            qp.update(**change)
    with pytest.raises(ValueError, match="y contains NaN"):
        qp.warm_start(x=np.ones(40), y=np.full(len(problem.upper), np.nan))
    assert_array_equal(qp.solve().x, untouched.solve().x)


def test_an_infeasible_solve_does_not_poison_the_next():
    qp = QP(np.eye(2), [0, 0], [[1, 1], [1, 0], [0, 1]], [1, 0, 0], [5, 1, 1])
    qp.update(lower=[3, 0, 0])
    assert qp.solve().status == "primal_infeasible"
    qp.update(lower=[1, 0, 0], upper=[1, np.inf, 0.25])
    assert_allclose(qp.solve().x, [0.75, 0.25])


def test_the_data_is_copied(problem):
    expected = solve_qp(*problem)
    qp = QP(*problem)
    qp.update(q=problem.q, lower=problem.lower)
    for array in problem:
        array[...] = np.nan
    assert_array_equal(pickle.loads(pickle.dumps(qp)).solve().x, expected.x)
    assert_array_equal(qp.solve().x, expected.x)


def test_a_pickle_holds_plain_arrays_and_the_warm_start(problem):
    qp = QP(*problem.sparse(), tol=1e-8)
    qp.solve()
    stored = pickle.dumps(qp)
    assert b"scipy" not in stored
    assert b"pyfast._" not in stored
    result = pickle.loads(stored).solve()
    assert_solved(problem, result, 1e-8)
    assert result.n_iter == 0


def test_a_callback_cannot_change_the_problem(problem):
    qp = QP(*problem, callback=lambda _: qp.update(q=problem.q))
    with pytest.raises(RuntimeError, match="middle of a solve"):
        qp.solve()
