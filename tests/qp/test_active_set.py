import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench import qp_dense
from pyfast import QP, solve_qp
from tests.qp.problems import Problem, assert_infeasible, assert_solved

PROGRAMS = [
    qp_dense.portfolio(10, 30),
    qp_dense.portfolio(60, 200),
    qp_dense.portfolio(60, 200, shorts=True),
    qp_dense.portfolio(80, 40),
    qp_dense.condensed(4, 15, limits=False),
    qp_dense.condensed(4, 15, limits=True),
]


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.name)
def test_it_solves_exactly_and_follows_updates(program):
    problem, rng = Problem(*program.stacked()), np.random.default_rng(0)
    qp = QP(*problem)
    for _ in range(6):
        result = qp.solve()
        assert_solved(problem, result, 1e-9)
        assert (result.finish, result.n_iter <= 2) == ("polish", True)
        widening = 0.01 * rng.random(len(problem.upper)) * (problem.lower < problem.upper)
        problem = problem._replace(
            q=problem.q * rng.normal(1, 0.5, len(problem.q)),
            lower=problem.lower - widening,
            upper=problem.upper + widening,
        )
        qp.update(q=problem.q, lower=problem.lower, upper=problem.upper)


@given(st.integers(0, 10**6), st.integers(24, 70), st.integers(0, 7), st.sampled_from([3, 200]))
def test_frozen_variables_change_no_answer(seed, n, m, rank):
    rng = np.random.default_rng(seed)
    root, A = rng.normal(size=(rank, n)), rng.normal(size=(m, n))
    inside = A @ (rng.random(n) * (rng.random(n) < 0.3))
    room = rng.random(m) * (rng.random(m) < 0.5)
    lower, upper = np.r_[inside - room, np.zeros(n)], np.r_[inside + room, np.ones(n)]
    q = rng.normal(size=n) * rng.choice([0, 1, 100])
    problem = Problem(root.T @ root, q, np.r_[A, np.eye(n)], lower, upper)
    result, other = solve_qp(*problem), solve_qp(*problem, polish=False)
    assert result.status == "solved"
    assert result.objective == pytest.approx(other.objective, rel=1e-5, abs=1e-8)


def test_a_budget_that_the_caps_cannot_meet_is_proved_infeasible():
    program = qp_dense.portfolio(60, 200)
    problem = Problem(*program._replace(x_upper=np.full(60, 0.01)).stacked())
    result = solve_qp(*problem)
    assert_infeasible(problem, result)
    assert result.n_iter == 1
