"""The kinked and ill-conditioned problems of `bench.generic`, against Clarabel.

pyfast's time is the whole call at its defaults. Clarabel's is its own solve time, at the loosest
tolerance that reaches the target, with CVXPY's modelling left out.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import datasets

import pyfast
from bench import harness
from pyfast import functions as fn

TARGET = 1e-6  # The relative error of the objective, and of a constraint.
PEER_TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-10, 1e-12)


@dataclass
class Problem:
    """The arguments of `minimize`, and the same problem as CVXPY's objective and constraints."""

    name: str
    arguments: Callable[[], tuple[Any, Any, Any]]
    size: int
    model: Callable[[Any, Any], tuple[Any, list[Any]]]
    real: bool = False

    @cached_property
    def posed(self) -> tuple[Any, Any]:
        import cvxpy as cp

        x = cp.Variable(self.size)
        objective, constraints = self.model(cp, x)
        return x, cp.Problem(cp.Minimize(objective), constraints)

    def ours(self, tol: float) -> np.ndarray:
        return pyfast.minimize(*self.arguments(), tol=tol).x

    def peer(self, tol: float) -> harness.Timed:
        x, problem = self.posed
        settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
        data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=settings)
        answer = chain.solve_via_data(problem, data, solver_opts=settings)
        point = chain.invert(answer, inverse).primal_vars.get(x.id, np.zeros(self.size))
        return harness.Timed(point, answer.solve_time)

    def judge(self, point: np.ndarray) -> tuple[float, float]:
        """The objective, and the worst violation over the point's spread."""
        x, problem = self.posed
        x.value = point
        worst = max((np.max(row.violation()) for row in problem.constraints), default=0.0)
        return float(problem.objective.value), worst / (np.ptp(point) or 1.0)

    @cached_property
    def optimum(self) -> float:
        """The lesser objective of the two solvers' tight answers, among those that are feasible."""
        points = (harness.timed(partial(run, 1e-10)).answer for run in (self.tight, self.peer))
        return min(value for value, miss in map(self.judge, points) if miss < 1e-10)

    def tight(self, tol: float) -> np.ndarray:
        return pyfast.minimize(*self.arguments(), tol=tol, max_iter=1000).x

    def error(self, point: np.ndarray) -> float:
        value, miss = self.judge(point)
        return max(abs(value / self.optimum - 1), miss)


def differences(size: int, order: int) -> Any:
    D = sp.eye_array(size, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def trend(size: int, order: int, weight: float) -> Problem:
    """A random walk at a level of 100, under noise."""
    rng = np.random.default_rng(order)
    y, D = (
        100 + 0.3 * rng.normal(size=size).cumsum() + rng.normal(size=size),
        differences(size, order),
    )
    return Problem(
        f"trend filtering, order {order}, {size}",
        lambda: (fn.SquaredL2(center=y), fn.L1(weight), D),
        size,
        lambda cp, x: (cp.sum_squares(x - y) / 2 + weight * cp.norm1(D @ x), []),
    )


def shaped(name: str, size: int, order: int) -> Problem:
    """A rising, convex curve under noise."""
    rng = np.random.default_rng(order)
    y, D = np.linspace(0, 2, size) ** 2 + 0.5 * rng.normal(size=size), differences(size, order)
    return Problem(
        f"{name} regression, {size}",
        lambda: (fn.SquaredL2(center=y), fn.Box(0.0), D),
        size,
        lambda cp, x: (cp.sum_squares(x - y) / 2, [D @ x >= 0]),
    )


def with_intercept(X: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The design with a column of ones, and weights that leave that unpenalised."""
    return np.column_stack([X, np.ones(len(X))]), np.append(np.full(X.shape[1], weight), 0.0)


def quantile(data: str, X: np.ndarray, y: np.ndarray, level: float, weight: float) -> Problem:
    A, weights = with_intercept(X, weight)

    def model(cp: Any, x: Any) -> tuple[Any, list[Any]]:
        residual = y - A @ x
        loss = cp.sum(cp.abs(residual) / 2 + (level - 0.5) * residual)
        return loss + weight * cp.norm1(x[:-1]) if weight else loss, []

    kind = ("ℓ₁ " if weight else "") + ("median" if level == 0.5 else "quantile")
    return Problem(
        f"{kind} regression, {data}",
        lambda: (fn.L1(weights), fn.Pinball(level, y), A),
        len(weights),
        model,
        real="×" not in data,
    )


def machine(data: str, X: np.ndarray, labels: np.ndarray) -> Problem:
    A, weights = with_intercept(X, 1.0)
    A *= np.where(labels > 0, 1.0, -1.0)[:, None]
    return Problem(
        f"ℓ₁-SVM, {data}",
        lambda: (fn.L1(weights), fn.Hinge(), A),
        len(weights),
        lambda cp, x: (cp.sum(cp.pos(1 - A @ x)) + cp.norm1(x[:-1]), []),
        real=True,
    )


def raw_and_scaled(name: str, X: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [(f"{name}, raw", X), (f"{name}, scaled", (X - X.mean(0)) / X.std(0))]


def problems(arguments: argparse.Namespace) -> Iterator[Problem]:
    for order, weight in ((1, 10.0), (2, 1e3), (3, 5e4), (4, 1e6)):
        yield trend(1000, order, weight)
    yield trend(10_000, 2, 1e3)
    yield shaped("isotonic", 1000, 1)
    yield shaped("isotonic", 10_000, 1)
    yield shaped("convex", 1000, 2)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 40))
    yield quantile("3000×40", X, X[:, :5].sum(axis=1) + rng.standard_t(2, 3000), 0.9, 0.0)
    X, labels = datasets.load_breast_cancer(return_X_y=True)
    for data, A in raw_and_scaled("breast cancer", X):
        yield quantile(data, A[:, 1:], X[:, 0], 0.5, 0.5)
        yield machine(data, A, labels)
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    for data, A in raw_and_scaled("diabetes", X):
        yield quantile(data, A, y, 0.5, 0.0)
        yield quantile(data, A, y, 0.9, 1.0)
    if arguments.data is not None and (path := arguments.data / "linear/spambase.npz").exists():
        arrays = harness.load(path)
        X = arrays["X"].toarray() if sp.issparse(arrays["X"]) else arrays["X"]
        yield machine("spambase", np.asarray(X, np.float64), arrays["y"])


def race(arguments: argparse.Namespace) -> None:
    """Time to the target. CVXPY is the judge, so this part needs it even without peers."""
    if not (harness.installed("cvxpy") and harness.installed("clarabel")):
        return

    def case(problem: Problem) -> harness.Case:
        contenders = [
            harness.Contender("pyfast", problem.ours, [1e-6]),
            harness.Contender("Clarabel", problem.peer, PEER_TOLERANCES, isolate=False),
        ]
        return harness.Case(problem.name, contenders, problem.error, TARGET, real=problem.real)

    harness.report("generic-kinked", map(case, problems(arguments)), arguments)
