"""Everyday programs whose data or solution happens to be degenerate."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, milp
from scipy.stats import poisson
from sklearn.datasets import load_wine
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics.pairwise import rbf_kernel

from pyfast import QP, solve_qp


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_a_kernel_whose_tails_underflow(layout):
    K = rbf_kernel(load_wine().data)
    ones, root = np.ones(len(K)), np.linalg.cholesky(K)
    expected = lsq_linear(root.T, np.linalg.solve(root, ones), (0, 0.9), method="bvls").x
    result = solve_qp(layout(K), -ones, np.eye(len(K)), 0, 0.9)
    assert_allclose(result.x, expected, atol=1e-5)
    # The same entries as constraints.
    result = solve_qp(np.eye(len(K)), 0 * ones, layout(K), 1, 1)
    assert_allclose(result.x, np.linalg.solve(K, ones), atol=1e-5)


def test_a_search_for_a_feasible_point_with_an_equality_as_two_rows():
    A = np.array([[-2, -3, 0, 0], [2, 3, 0, 0], [-1, 3, 1, 2], [1, 0, 0, 0], [0, 0, 0, 1]])
    lower = np.array([2, -2, 3, 0, 0])
    result = solve_qp(None, np.zeros(4), A, lower)
    assert (result.status, result.gap) == ("solved", 0)
    assert (A @ result.x >= lower - 1e-8).all()
    assert not result.y.any()


def test_a_minimax_fit_with_no_error():
    V, ones = np.vander(np.linspace(0, 10, 48), 6), np.ones((48, 1))
    A = np.block([[V, -ones], [-V, -ones]])
    result = solve_qp(None, np.eye(7)[6], A, None, np.r_[ones, -ones])
    assert result.status == "solved"
    assert_allclose(result.x, np.eye(7)[5], atol=1e-9)


def test_a_controller_at_its_set_point_takes_no_steps():
    horizon, drift, push = 30, np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])
    n = 2 * (horizon + 1)
    weights = np.r_[np.tile([1.0, 0], horizon + 1), np.zeros(horizon)]
    states = sp.kron(sp.eye(horizon + 1, k=-1), drift) - sp.eye(n)
    motion = sp.hstack([states, sp.kron(sp.eye(horizon + 1, horizon, k=-1), push)])
    upper = np.r_[np.zeros(n), np.full(n, 100.0), np.ones(horizon)]
    lower, state, steps = -upper, np.array([2.0, 0]), []
    qp = QP(sp.diags(weights), -weights, sp.vstack([motion, sp.eye(n + horizon)]), lower, upper)
    for _ in range(40):
        lower[:2] = upper[:2] = -state
        qp.update(lower=lower, upper=upper)
        result = qp.solve()
        state = drift @ state + push[:, 0] * result.x[n]
        steps.append(result.n_iter)
    assert state[0] == pytest.approx(1)
    assert not any(steps[10:])


@pytest.mark.parametrize("capacity", [1e6, 1e9])
def test_a_flow_that_fills_huge_capacities(capacity):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        ends = np.array([rng.choice(5, 2, replace=False) for _ in range(12)])
        incidence = np.eye(5)[ends[:, 0]].T - np.eye(5)[ends[:, 1]].T
        supply, costs = incidence @ rng.integers(0, 2, 12), rng.integers(-3, 9, 12)
        most = rng.choice([1, 5, capacity], 12)
        rows = np.vstack([incidence, np.eye(12)]), np.r_[supply, 0 * most], np.r_[supply, most]
        result = solve_qp(None, costs, *rows)
        assert result.status == "solved", seed
        assert result.objective == pytest.approx(milp(costs, constraints=rows).fun, 1e-5, 1e-5)


def test_a_makespan_between_timestamps_is_exact():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        pairs = np.sort([rng.choice(12, 2, replace=False) for _ in range(24)])
        A = np.vstack([np.eye(12)[pairs[:, 1]] - np.eye(12)[pairs[:, 0]], np.eye(12)])
        durations, span = rng.integers(0, 9, 24), np.eye(12)[-1] - np.eye(12)[0]
        least = milp(span, constraints=(A[:24], durations, np.inf))
        if least.success:
            result = solve_qp(None, span, A, np.r_[durations, np.full(12, 1.7e9)])
            assert result.objective == pytest.approx(least.fun, abs=1e-2), seed


def test_an_isotonic_fit_on_a_high_level_rises_everywhere():
    """The entries at the ends have no weight, so they end far out, with huge slacks."""
    for seed in range(100):
        rng = np.random.default_rng(seed)
        weights = np.r_[0, 0, rng.random(60) < 0.7, 0, 0]
        y, rises = 1e6 + 0.1 * np.arange(64), np.diff(np.eye(64), axis=0)
        result = solve_qp(
            sp.diags_array(weights, dtype=float), -weights * y, sp.csr_array(rises), 0
        )
        assert result.status == "solved", seed
        assert np.diff(result.x).min() > -1e-3, seed


def test_weights_that_fade_away():
    k = np.arange(200)
    weights, y, eye = poisson.pmf(k, 4), np.sin(k), sp.eye(200)
    A = sp.bmat([[eye, -eye], [None, sp.csr_array(np.diff(np.eye(200), axis=0))]])
    P = sp.diags(np.r_[weights, 0 * weights])
    result = solve_qp(P, np.zeros(400), A, np.r_[-y, np.zeros(199)], np.r_[-y, [np.inf] * 199])
    fit = IsotonicRegression().fit_transform(k, y, sample_weight=weights)
    assert result.status == "solved"
    assert result.objective == pytest.approx(weights @ (fit - y) ** 2 / 2, rel=1e-6)


def test_an_exact_fit_to_data_that_fades_away():
    y, eye, bends = np.exp(-0.4 * np.arange(100)), np.eye(100), np.diff(np.eye(100), 2, axis=0)
    A = sp.bmat([[eye, eye], [-eye, eye], [bends, None], [eye, None]])
    result = solve_qp(None, np.repeat([0, 1], 100), A, np.r_[y, -y, np.zeros(198)])
    assert result.status == "solved"
    assert_allclose(result.x[:100], y, atol=1e-9)
