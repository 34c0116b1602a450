"""The graphical lasso against scikit-learn and GGLasso.

Usage: python -m bench.graphical_lasso --data FOLDER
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
from bench.growth import report_growth
from bench.harness import Case, Contender
from pyfast import GraphicalLassoADMM

LIMIT = 4.0  # Seconds, for one call of a peer.


def case(name: str, S: np.ndarray, alpha: float, *, real: bool = False) -> Case:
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
    return Case(name, contenders, error, 1e-6, LIMIT, real=real)


def returns(arguments: argparse.Namespace) -> np.ndarray:
    return harness.load(arguments.data / "matrix" / "sp500.npz")["X"].clip(-0.2, 0.2)


def cases(arguments: argparse.Namespace) -> Iterator[Case]:
    if arguments.data:
        X = returns(arguments)
        for alpha in (0.5, 0.3, 0.1):
            yield case(f"sp500, alpha {alpha}", np.corrcoef(X.T), alpha, real=True)
        yield case("sp500, 100 days, alpha 0.3", np.corrcoef(X[:100].T), 0.3, real=True)
    noise = np.random.default_rng(0).normal(size=(300, 1000))
    yield case("dense graph, 300 variables, alpha 0.01", np.corrcoef(noise), 0.01)
    chain = scipy.linalg.toeplitz(0.99 ** np.arange(200))
    yield case("chain of 200, correlation 0.99, alpha 0.1", chain, 0.1)


def growth(arguments: argparse.Namespace) -> None:
    """Time and memory at ten times the variables, in independent blocks."""
    if not arguments.data:
        return
    S = np.corrcoef(returns(arguments).T)
    fits = [
        (f"sp500, {k} × {len(S)} variables", scipy.linalg.block_diag(*[S] * k)) for k in (1, 10)
    ]
    model = GraphicalLassoADMM(0.3, covariance="precomputed")
    report_growth("graphical-lasso-growth", model, fits, arguments)


PARTS = {
    "race": lambda given: harness.report("graphical-lasso", cases(given), given),
    "growth": growth,
}

if __name__ == "__main__":
    harness.main(__doc__, PARTS)
