import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from bench.qp_control import simulated
from pyfast import QP, ConvergenceWarning, solve_qp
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


def test_options_of_solve_last_for_one_solve(problem):
    qp = QP(*problem, tol=1e-2, polish=False)
    assert_solved(problem, qp.solve(tol=1e-9), 1e-9)
    textbook = qp.solve(method="admm", rho=2.0)
    assert set(textbook.history.rho) == {2.0}
    assert textbook.n_iter <= 1  # It shares the warm start.
    qp.update(q=-problem.q)
    with pytest.warns(ConvergenceWarning):
        assert qp.solve(max_iter=1).status == "max_iter"
    result = qp.solve()
    assert (result.status, result.error > 1e-9) == ("solved", True)
    with pytest.raises(TypeError, match="no option 'tolerance'"):
        qp.solve(tolerance=1)


STEPS = 40
MOVE, PUSH = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def cart(start, target):
    """Steer (position, speed) to a target, with |speed| ≤ 2 and |force| ≤ 1. Forces come last."""
    each = sp.eye(STEPS + 1)
    P = sp.block_diag([sp.kron(each, np.diag([10.0, 1])), 0.1 * sp.eye(STEPS)])
    q = np.r_[np.tile([-10.0 * target, 0], STEPS + 1), np.zeros(STEPS)]
    states = sp.kron(each, -np.eye(2)) + sp.kron(sp.eye(STEPS + 1, k=-1), MOVE)
    motion = sp.hstack([states, sp.kron(sp.eye(STEPS + 1, STEPS, k=-1), PUSH)])
    limits = np.r_[np.tile([np.inf, 2], STEPS + 1), np.ones(STEPS)]
    fixed = np.r_[-np.asarray(start, float), np.zeros(2 * STEPS)]
    A = sp.vstack([motion, sp.eye(len(q))])
    return Problem(P, q, A, np.r_[fixed, -limits], np.r_[fixed, limits])


@pytest.mark.parametrize("polish", [True, False])
def test_a_control_loop_survives_reaching_a_limit(polish):
    state, fastest = np.array([20.0, 0]), 0
    problem = cart(state, 0)
    qp = QP(*problem, polish=polish)
    for _ in range(40):
        problem.lower[:2] = problem.upper[:2] = -state
        qp.update(lower=problem.lower, upper=problem.upper)
        result = qp.solve()
        assert result.status == "solved"
        state = MOVE @ state + PUSH[:, 0] * result.x[-STEPS]
        fastest = max(fastest, abs(state[1]))
    assert fastest == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("origin", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("polish", [True, False])
def test_control_does_not_depend_on_the_origin(origin, polish):
    near = solve_qp(*cart([-1, 0], 0), tol=1e-10)
    far = solve_qp(*cart([origin - 1, 0], origin), polish=polish)
    assert_allclose(far.x[-STEPS:], near.x[-STEPS:], atol=0.02)
