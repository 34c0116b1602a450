"""Programs of known status, in forms that hide it, and a verdict on what a solver says of them."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from tests.qp import problems
from tests.qp.problems import Problem

KINDS = ("feasible", "degenerate", "infeasible", "unbounded")
STATUS = {"infeasible": "primal_infeasible", "unbounded": "dual_infeasible"}


class Disguised(NamedTuple):
    """The plain program's x is `columns` times the first entries of this one's, less `origin`."""

    kind: str
    plain: Problem
    solution: np.ndarray | None
    problem: Problem
    columns: np.ndarray
    origin: np.ndarray
    extra_optimum: float  # What the unrelated part adds to the objective.
    disguises: tuple[str, ...]


def _plain(rng, kind):
    n, m = int(rng.integers(2, 25)), int(rng.integers(3, 30))
    density = rng.choice([0.15, 0.4, 1.0])
    if rng.random() < 0.25:  # Large enough for the sparse factor.
        n, m, density = n + 40, m + 20, 0.06
    seed, rank = int(rng.integers(2**31)), int(rng.choice([0, 2, n // 2, 2 * n]))
    made = getattr(problems, kind)(
        seed, n, m, min(rank, n - 1) if kind == "unbounded" else rank, density
    )
    return (made, None) if kind in STATUS else made


def _with_unrelated(problem, P, q, A, lower, upper):
    matrices = scipy.linalg.block_diag(problem.P, P), scipy.linalg.block_diag(problem.A, A)
    bounds = np.r_[problem.lower, lower], np.r_[problem.upper, upper]
    return Problem(matrices[0], np.r_[problem.q, q], matrices[1], *bounds)


def disguised(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    plain, solution = _plain(rng, kind)
    P, q, A, lower, upper = plain
    m, n = A.shape
    names = ("rows", "columns", "origin", "huge row", "huge cost", "far bounds", "repeats")
    chosen = tuple(name for name in names if rng.random() < 0.3)

    origin, columns, extra = np.zeros(n), np.ones(n), 0.0
    if "origin" in chosen:
        origin = (
            10 ** rng.uniform(2, 5) * rng.normal(size=n) * (rng.random(n) < rng.uniform(0.3, 1.5))
        )
        q, lower, upper = q - P @ origin, lower + A @ origin, upper + A @ origin
    if "far bounds" in chosen and kind != "unbounded":
        far = 10 ** rng.uniform(7, 11)
        A, lower, upper = np.r_[A, np.eye(n)], np.r_[lower, [-far] * n], np.r_[upper, [far] * n]
    if "repeats" in chosen:
        again = rng.integers(m, size=m // 2 + 1)
        A, lower, upper = (np.r_[part, 2 * part[again]] for part in (A, lower, upper))
    if "columns" in chosen:
        columns = 10 ** rng.uniform(-5, 5, n)
        P, q, A = P * np.outer(columns, columns), q * columns, A * columns
    if "rows" in chosen:
        rows = 10 ** rng.uniform(-5, 5, len(A))
        A, lower, upper = A * rows[:, None], lower * rows, upper * rows

    problem = Problem(P, q, A, lower, upper)
    if "huge row" in chosen:
        size, curvature = 10 ** rng.uniform(4, 9), float(rng.integers(2))
        problem = _with_unrelated(problem, curvature * np.eye(2), [0, 0], [[1, 1]], size, size)
        extra += curvature * size**2 / 4
    if "huge cost" in chosen:
        size = 10 ** rng.uniform(4, 9)
        rows = [[1, 1], [1, 0], [0, 1]]
        problem = _with_unrelated(
            problem, np.zeros((2, 2)), [size, 2 * size], rows, [1, 0, 0], [3] * 3
        )
        extra += size
    return Disguised(kind, plain, solution, problem, columns, origin, extra, chosen)


def verdict(case, result):
    """ "right", "open" if the solver has warned, or what is false."""
    if result.status == "max_iter":
        return "open"
    if result.status != STATUS.get(case.kind, "solved"):
        # A program that has no feasible point may have a ray of descent as well. Ours never do.
        return f"false status {result.status}"
    if case.solution is None:
        return "right"

    plain, best = case.plain, case.solution
    x = case.columns * result.x[: len(best)] - case.origin
    rounding = 1e-13 * abs(case.origin).max()
    Ax, sizes = plain.A @ x, abs(plain.A) @ (1 + abs(x))
    if (abs(Ax - np.clip(Ax, plain.lower, plain.upper)) > 1e-3 * sizes + 1e-9).any():
        return "a row is violated"
    # The shift has rounded the data, which moves the optimum a little.
    gradient = abs(plain.P) @ (1 + abs(x)) + abs(plain.q)
    slack = 1e-12 * (case.extra_optimum + gradient @ (1 + abs(x))) + 100 * rounding * gradient @ (
        1 + abs(x)
    )
    excess = plain.objective(x) - plain.objective(best)
    if excess > result.gap + slack:
        return "the gap is no bound"
    if abs(excess) > 1e-3 * (1 + gradient.sum()) + 2e-6 * case.extra_optimum:
        return "the objective is off"
    return "right"
