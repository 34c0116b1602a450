"""Table 5.2 of Goldfarb, Ma and Scheinberg at n = 500: low-rank recovery from corrupted samples.

Usage: python -m bench.papers.robust_pca
"""

import argparse
from collections import deque
from collections.abc import Callable

import numpy as np

from bench import harness
from pyfast import Iterate, Result, RobustPCA

N = 500
# (rank / n, share corrupted, share observed): the paper's iterations, relX and relY.
TABLE_5_2 = {
    (0.05, 0.05, 0.9): (36, 4.60e-5, 4.25e-6),
    (0.05, 0.1, 0.9): (36, 4.68e-5, 5.29e-6),
    (0.1, 0.05, 0.9): (36, 4.04e-5, 3.74e-6),
    (0.1, 0.1, 0.9): (36, 6.00e-4, 4.50e-5),
    (0.05, 0.05, 0.8): (36, 3.24e-5, 4.31e-6),
    (0.05, 0.1, 0.8): (36, 4.40e-5, 4.91e-6),
    (0.1, 0.05, 0.8): (36, 1.28e-3, 1.33e-4),
    (0.1, 0.1, 0.8): (35, 1.06e-2, 7.59e-4),
}
PAPERS_INFEASIBILITY = 1e-5
TOL = 1e-7
SMOOTHED_TOL = 1e-9  # This makes the smoothing about the paper's 1e-6, or less.


def choose(rng: np.random.Generator, n: int, share: float) -> np.ndarray:
    """A random mask with exactly that share of the entries."""
    return rng.permutation(n * n).reshape(n, n) < share * n * n


def corrupted_low_rank(n: int, rank: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """The paper's low-rank matrix A and its corruption E."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, n))
    return A, choose(rng, n, share) * rng.uniform(-500, 500, (n, n))


def papers_way(X: np.ndarray) -> Iterate:
    """The iterate at which the paper's method meets the paper's stopping rule."""
    latest: deque[Iterate] = deque(maxlen=1)

    def feasible(point: Iterate) -> bool:
        latest.append(point)
        return point.primal_residual < PAPERS_INFEASIBILITY

    RobustPCA(method="alternating_linearization", tol=SMOOTHED_TOL, callback=feasible).fit(X)
    return latest[0]


def certified(X: np.ndarray) -> Result:
    return RobustPCA(tol=TOL).fit(X).result_


def reproduce(solve: Callable[[np.ndarray], Iterate | Result], case: tuple[float, ...]) -> str:
    """A solver's iterations, relX and relY, and the relative gap that it proves."""
    rank_share, corrupted, observed = case
    A, E = corrupted_low_rank(N, round(rank_share * N), corrupted)
    seen = choose(np.random.default_rng(1), N, observed)
    E *= seen  # A corruption that is not observed cannot be recovered.
    point = solve(np.where(seen, A + E, np.nan))
    pairs = zip(point.x, (A, E), strict=True)
    errors = (np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs)
    return f"{describe(point.n_iter, *errors)} ({point.error:.0e})"


def describe(n_iter: int, *errors: float) -> str:
    return " / ".join([str(n_iter), *(f"{error:.1e}" for error in errors)])


def table_5_2(arguments: argparse.Namespace) -> list[list[object]]:
    lines: list[list[object]] = [
        [*case, describe(*paper), reproduce(papers_way, case), reproduce(certified, case)]
        for case, paper in TABLE_5_2.items()
    ]
    heading = ["rr", "spr", "SR", "Paper", "Alternating linearization", "Auto, `tol=1e-7`"]
    harness.publish("robust-pca-table-5.2", harness.markdown(heading, lines), lines, arguments.out)
    return lines


PARTS = {"robust_pca": table_5_2}
