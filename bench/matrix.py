"""Robust PCA against pyrpca and SPORCO, and the graphical lasso against scikit-learn and GGLasso.

Usage: python -m bench.matrix --data FOLDER
"""

import argparse
import contextlib
import io
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg
from sklearn.covariance import GraphicalLasso

from bench import harness
from bench.harness import Case, Contender
from bench.papers.robust_pca import corrupted_low_rank
from pyfast import GraphicalLassoADMM, RobustPCA

# Our tolerance bounds a duality gap, which is some thirty times the error in the objective.
PURSUIT_TOLS = (1e-2, 3e-3, 1e-3, 1e-4, 1e-5)


def escalator(arguments: argparse.Namespace) -> np.ndarray:
    frames = harness.load(arguments.data / "matrix" / "escalator.npz")["frames"]
    return frames.reshape(len(frames), -1).astype(float)


def pursuit_case(name: str, X: np.ndarray, limit: float) -> Case:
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
        Contender("pyfast", ours, PURSUIT_TOLS),
        Contender("pyfast, defaults", ours, (RobustPCA().tol,)),
    ]
    if has_pyrpca := harness.installed("pyrpca"):
        contenders.append(Contender("pyrpca, defaults", lambda _: reference()[0], isolate=False))
        contenders.append(Contender("pyrpca", pyrpca, (3e-5, 1e-5, 1e-6), isolate=False))
    if harness.installed("sporco"):
        contenders.append(Contender("SPORCO", sporco, (1e-3, 1e-4, 1e-5), reference))
    return Case(name, contenders, lambda L: objective(L) / reference()[1] - 1, 1e-4, limit)


def pursuit_cases(arguments: argparse.Namespace) -> Iterator[Case]:
    if arguments.data:
        yield pursuit_case("escalator, 200×20800", escalator(arguments), limit=40)
    yield pursuit_case("rank 25, 500×500", sum(corrupted_low_rank(500, 25, 0.05)), limit=8)
    rng = np.random.default_rng(0)
    noisy = rng.normal(size=(5000, 5)) @ rng.normal(size=(5, 100))
    noisy += 0.1 * rng.normal(size=noisy.shape) + 10 * (rng.random(noisy.shape) < 0.05)
    yield pursuit_case("rank 5 and noise, 5000×100", noisy, limit=8)


def likelihood_case(name: str, S: np.ndarray, alpha: float, limit: float = 8) -> Case:
    """The target is 1e-6 a variable above a dual bound, whose feasibility is checked here."""
    p = len(S)
    bound = alpha * (1 - np.eye(p))

    def log_det(matrix: np.ndarray) -> float:
        factor, info = scipy.linalg.lapack.dpotrf(matrix)
        return -np.inf if info else 2 * np.log(factor.diagonal()).sum()

    def ours(tol: float) -> Any:
        return GraphicalLassoADMM(alpha, covariance="precomputed", tol=tol).fit(S)

    @cache
    def lower_bound() -> float:
        return log_det(S + np.clip(ours(1e-9).covariance_ - S, -bound, bound)) + p

    def error(P: np.ndarray) -> float:
        P = (P + P.T) / 2
        return ((S * P).sum() + (bound * np.abs(P)).sum() - log_det(P) - lower_bound()) / p

    def scikit_learn(tols: tuple[float, float]) -> np.ndarray:
        model = GraphicalLasso(alpha, covariance="precomputed", tol=tols[0], enet_tol=tols[1])
        return model.fit(S).precision_

    def gglasso(tol: float, S: np.ndarray = S) -> np.ndarray:
        from gglasso.solver.single_admm_solver import block_SGL

        with contextlib.redirect_stdout(io.StringIO()):
            return block_SGL(S, alpha, np.eye(len(S)), tol=tol / 100, rtol=tol)["Theta"]

    tols = ((1e-1, 1e-4), (1e-2, 1e-6), (1e-3, 1e-8), (1e-5, 1e-10))
    contenders = [
        Contender("pyfast", lambda tol: ours(tol).precision_, (1e-6,), lower_bound),
        Contender("scikit-learn", scikit_learn, tols),
    ]
    if harness.installed("gglasso"):
        warm_up = partial(gglasso, 1e-2, np.eye(3) / 4 + 0.75)
        contenders.append(Contender("GGLasso", gglasso, (1e-3, 1e-4, 1e-5, 1e-6), warm_up))
    return Case(name, contenders, error, 1e-6, limit)


def returns(arguments: argparse.Namespace) -> np.ndarray:
    return harness.load(arguments.data / "matrix" / "sp500.npz")["X"].clip(-0.2, 0.2)


def likelihood_cases(arguments: argparse.Namespace) -> Iterator[Case]:
    if arguments.data:
        X = returns(arguments)
        for alpha in (0.5, 0.3, 0.1):
            yield likelihood_case(f"sp500, alpha {alpha}", np.corrcoef(X.T), alpha)
        yield likelihood_case("sp500, 100 days, alpha 0.3", np.corrcoef(X[:100].T), 0.3)
    noise = np.random.default_rng(0).normal(size=(300, 1000))
    yield likelihood_case("dense graph, 300 variables, alpha 0.01", np.corrcoef(noise), 0.01)
    chain = scipy.linalg.toeplitz(0.99 ** np.arange(200))
    yield likelihood_case("chain of 200, correlation 0.99, alpha 0.1", chain, 0.1, limit=4)


def scaling(arguments: argparse.Namespace) -> None:
    """Time and memory at ten times the frames, and at ten times the variables in blocks."""
    if not arguments.data:
        return
    lines = []

    def record(name: str, model: Any, X: np.ndarray) -> None:
        if arguments.case not in name:
            return
        runs: list[harness.Timed] = []
        peak = harness.peak_memory(lambda: runs.append(harness.timed(lambda: model.fit(X))))
        cells = f"{runs[0].seconds:.3g} s", f"{peak / 1e6:.0f} MB", f"{peak / X.nbytes:.1f}"
        lines.append([name, model.n_iter_, *cells])

    clip = escalator(arguments)
    for frames in (20, 200):
        record(f"escalator, {frames} frames", RobustPCA(tol=1e-2), clip[:frames])
    # A longer clip: a sixteenth of the pixels, ten times over with fresh sensor noise.
    small = clip.reshape(-1, 130, 160)[:, ::4, ::4].reshape(len(clip), -1)
    long = np.tile(small, (10, 1))
    long += np.random.default_rng(0).normal(size=long.shape)
    record("40×33 pixels, 200 frames", RobustPCA(tol=1e-2), long[:200])
    record("40×33 pixels, 2000 frames", RobustPCA(tol=1e-2), long)
    S = np.corrcoef(returns(arguments).T)
    for copies in (1, 10):
        model = GraphicalLassoADMM(0.3, covariance="precomputed")
        record(f"sp500, {copies} × 452 variables", model, scipy.linalg.block_diag(*[S] * copies))
    heading = ["Case", "Iterations", "Time", "Peak memory", "In arrays of the input's size"]
    harness.publish("matrix-scaling", harness.markdown(heading, lines), lines, arguments.out)


PARTS = {
    "robust_pca": lambda given: harness.report("robust-pca", pursuit_cases(given), given),
    "graphical_lasso": lambda given: harness.report("glasso", likelihood_cases(given), given),
    "scaling": scaling,
}

if __name__ == "__main__":
    harness.main(__doc__, PARTS)
