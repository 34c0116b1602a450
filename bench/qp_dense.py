"""Small dense quadratic programs: portfolios, and control problems with the states eliminated."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import pyfast
from bench import harness
from bench.qp_control import spring_chain

TOL = 1e-6


class Dense(NamedTuple):
    """Minimise ½xᵀPx + qᵀx with lower ≤ Ax ≤ upper and x_lower ≤ x ≤ x_upper."""

    name: str
    P: np.ndarray
    q: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x_lower: np.ndarray
    x_upper: np.ndarray

    def stacked(self) -> tuple[Any, ...]:
        """The arguments of `solve_qp`."""
        A = np.vstack([self.A, np.eye(len(self.q))])
        return self.P, self.q, A, np.r_[self.lower, self.x_lower], np.r_[self.upper, self.x_upper]


def portfolio(n: int, n_days: int, *, shorts: bool = False) -> Dense:
    """Markowitz's problem on a sample covariance, with a budget, caps, and limits on sectors."""
    rng = np.random.default_rng(n)
    loadings = np.c_[1 + 0.3 * rng.normal(size=n), 0.4 * rng.normal(size=(n, 4))]
    returns = rng.normal(size=(n_days, 5)) @ loadings.T
    returns += rng.uniform(0.5, 2, n) * rng.normal(size=(n_days, n))
    returns = 0.01 * returns + 3e-4 * rng.normal(1, 1, n)
    n_sectors = min(n // 5, 10)
    A = np.vstack([np.ones(n), np.arange(n) % n_sectors == np.arange(n_sectors)[:, None]])
    lower, upper = np.r_[1, np.zeros(n_sectors)], np.r_[1, np.full(n_sectors, 1.5 / n_sectors)]
    cap = np.full(n, max(0.05, 3 / n))
    kind = "Long-short" if shorts else "Long-only"
    name = f"{kind} portfolio, {n} assets" + (", singular" if n_days <= n else "")
    P, q = 20 * np.cov(returns.T), -returns.mean(axis=0)
    return Dense(name, P, q, A, lower, upper, -cap if shorts else 0 * cap, cap)


def condensed(n_masses: int, horizon: int, *, limits: bool) -> Dense:
    """Damping a chain of masses by bounded forces, with or without limits on the positions."""
    dynamics = spring_chain(n_masses, horizon)[-1]
    n_states = len(dynamics)
    n_forces = dynamics.shape[1] - n_states
    start = np.random.default_rng(horizon).uniform(-1, 1, n_states)
    free, forced = [start], [np.zeros((n_states, n_forces * horizon))]
    for step in range(horizon):
        free.append(dynamics[:, :n_states] @ free[-1])
        forced.append(dynamics[:, :n_states] @ forced[-1])
        forced[-1][:, step * n_forces : (step + 1) * n_forces] = dynamics[:, n_states:]
    G, drift = np.vstack(forced[1:]), np.concatenate(free[1:])
    P, q = G.T @ G + 0.01 * np.eye(G.shape[1]), G.T @ drift
    strongest = np.full(len(q), 0.2)
    # The limits are those that a cautious controller keeps, so they can be met, and some bind.
    rows = (np.arange(len(G)) % n_states < n_masses) & limits
    cautious = np.clip(-np.linalg.solve(P + 10 * np.eye(len(q)), q), -strongest, strongest)
    reach = abs(G @ cautious + drift)[rows].reshape(horizon, -1)
    reach = np.broadcast_to(1.02 * reach.max(axis=0), reach.shape).ravel()
    name = f"Control, {len(q)} forces" + (f", {rows.sum()} limits" if limits else "")
    return Dense(
        name, P, q, G[rows], -reach - drift[rows], reach - drift[rows], -strongest, strongest
    )


def programs() -> Iterator[Dense]:
    for n in (10, 30, 100, 300):
        yield portfolio(n, 3 * n)
    yield portfolio(100, 300, shorts=True)
    yield portfolio(200, 120)
    for n_masses, horizon in ((2, 10), (4, 15), (8, 25), (12, 50)):
        for limits in (False, True):
            yield condensed(n_masses, horizon, limits=limits)


# Each peer gets the arrays in its own layout, made before the clock starts.


def with_piqp(program: Dense) -> Any:
    import piqp

    _, P, q, A, lower, upper, *box = program
    equal, by_columns = lower == upper, np.asfortranarray
    equalities = by_columns(A[equal]), lower[equal]
    data = by_columns(P), q, *equalities, by_columns(A[~equal]), lower[~equal], upper[~equal], *box

    def solve(tol: float) -> Any:
        solver = piqp.DenseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = tol
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tol
        solver.setup(*data)
        solver.solve()
        return np.array(solver.result.x)

    return solve


def with_daqp(program: Dense) -> Any:
    import daqp

    lower, upper = np.r_[program.x_lower, program.lower], np.r_[program.x_upper, program.upper]
    kinds = np.where(lower == upper, 5, 0).astype(np.intc)
    data = program.P, program.q, program.A, upper, lower, kinds
    return lambda tol: daqp.solve(*data, primal_tol=tol)[0]


def with_proxqp(program: Dense) -> Any:
    from proxsuite import proxqp

    _, P, q, A, lower, upper, *box = program
    equal = lower == upper
    data = P, q, A[equal], lower[equal], A[~equal], lower[~equal], upper[~equal], *box
    sizes = len(q), int(equal.sum()), int((~equal).sum())

    def solve(tol: float) -> Any:
        solver = proxqp.dense.QP(*sizes, True)
        solver.settings.eps_abs = tol
        solver.init(*data)
        solver.solve()
        return np.array(solver.results.x)

    return solve


PEERS = {
    "PIQP": ("piqp", with_piqp),
    "DAQP": ("daqp", with_daqp),
    "ProxQP": ("proxsuite", with_proxqp),
}


def case(program: Dense) -> harness.Case:
    """The error is the worse of the relative excess over the optimum and the violation."""
    P, q, A, lower, upper = arguments = program.stacked()
    optimum = pyfast.solve_qp(*arguments, tol=1e-10).objective

    def error(x: np.ndarray) -> float:
        Ax = A @ x
        excess = abs((x @ P @ x / 2 + q @ x) / optimum - 1)
        return float(np.max([excess, abs(Ax - np.clip(Ax, lower, upper)).max() / abs(Ax).max()]))

    def ours(tol: float) -> Any:
        return pyfast.solve_qp(*arguments, tol=tol).x

    contenders = [harness.Contender("pyfast", ours, [TOL])]
    contenders += [
        harness.Contender(name, make(program), [0.1**k for k in range(4, 12)], isolate=False)
        for name, (module, make) in PEERS.items()
        if harness.installed(module)
    ]
    return harness.Case(program.name, contenders, error, TOL)
