"""Robust PCA against pyrpca and SPORCO.

Usage: python -m bench.robust_pca --data FOLDER
"""

import argparse
from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.linalg

from bench import harness
from bench.growth import report_growth
from bench.harness import Case, Contender
from bench.papers.robust_pca import corrupted_low_rank
from pyfast import RobustPCA

# Our tolerance bounds a duality gap, which is some thirty times the error in the objective.
TOLS = (1e-2, 3e-3, 1e-3, 1e-4, 1e-5)


def escalator(arguments: argparse.Namespace) -> np.ndarray:
    frames = harness.load(arguments.data / "matrix" / "escalator.npz")["frames"]
    return frames.reshape(len(frames), -1).astype(float)


def case(name: str, X: np.ndarray, limit: float, *, real: bool = False) -> Case:
    """The target is within 1e-4 of the objective that pyrpca reaches with its defaults."""
    alpha = max(X.shape) ** -0.5
    tall = np.ascontiguousarray(X.T if len(X) < X.shape[1] else X)  # The peers' faster way round.

    def objective(low_rank: np.ndarray) -> float:
        low_rank = low_rank if low_rank.shape == tall.shape else low_rank.T
        return scipy.linalg.svdvals(low_rank).sum() + alpha * np.abs(tall - low_rank).sum()

    def ours(tol: float) -> np.ndarray:
        return RobustPCA(tol=tol).fit(X).low_rank_

    def pyrpca(tol: float) -> np.ndarray:
        from pyrpca import rpca_pcp_ialm

        return rpca_pcp_ialm(tall, alpha, tol=tol, verbose=False)[0]

    def sporco(tol: float) -> np.ndarray:
        from sporco.admm.rpca import RobustPCA as Solver

        return Solver(tall, alpha, Solver.Options({"RelStopTol": tol})).solve()[0]

    @cache
    def reference() -> tuple[harness.Timed, float]:
        run = harness.timed(lambda: pyrpca(1e-7) if has_pyrpca else ours(1e-4))
        return run, objective(run.answer)

    contenders = [
        Contender("pyfast", ours, TOLS),
        Contender("pyfast, defaults", ours, (RobustPCA().tol,)),
    ]
    if has_pyrpca := harness.installed("pyrpca"):
        contenders.append(Contender("pyrpca, defaults", lambda _: reference()[0], isolate=False))
        contenders.append(Contender("pyrpca", pyrpca, (3e-5, 1e-5, 1e-6), isolate=False))
    if harness.installed("sporco"):
        contenders.append(Contender("SPORCO", sporco, (1e-3, 1e-4, 1e-5), reference))
    return Case(
        name, contenders, lambda L: objective(L) / reference()[1] - 1, 1e-4, limit, real=real
    )


def cases(arguments: argparse.Namespace) -> Iterator[Case]:
    if arguments.data:
        yield case("escalator, 200×20800", escalator(arguments), limit=25, real=True)
    yield case("rank 25, 500×500", sum(corrupted_low_rank(500, 25, 0.05)), limit=5)
    rng = np.random.default_rng(0)
    noisy = rng.normal(size=(5000, 5)) @ rng.normal(size=(5, 100))
    noisy += 0.1 * rng.normal(size=noisy.shape) + 10 * (rng.random(noisy.shape) < 0.05)
    yield case("rank 5 and noise, 5000×100", noisy, limit=5)


def growth(arguments: argparse.Namespace) -> None:
    """Time and memory at ten times the frames."""
    if not arguments.data:
        return
    clip = escalator(arguments)
    # A longer clip: a sixteenth of the pixels, five times over with fresh sensor noise.
    small = clip.reshape(-1, 130, 160)[:, ::4, ::4].reshape(len(clip), -1)
    long = np.tile(small, (5, 1))
    long += np.random.default_rng(0).normal(size=long.shape)
    fits = [(f"escalator, {len(X)} frames", X) for X in (clip[:20], clip)]
    fits += [(f"40×33 pixels, {len(X)} frames", X) for X in (long[:100], long)]
    report_growth("robust-pca-growth", RobustPCA(tol=1e-2), fits, arguments)


PARTS = {"race": lambda given: harness.report("robust-pca", cases(given), given), "growth": growth}

if __name__ == "__main__":
    harness.main(__doc__, PARTS)
