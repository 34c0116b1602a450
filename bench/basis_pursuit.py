"""Basis pursuit against spgl1 and SciPy's HiGHS, to an accuracy of 1e-6.

The error is the larger of the relative error in ‖x‖₁ and the excess of ‖Ax − b‖ over sigma,
relative to ‖b‖. The optimum comes from a multiplier whose feasibility is checked here.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import pyfast
from bench import harness

TARGET = 1e-6


def partial_dct(rng: np.random.Generator, m: int, n: int) -> LinearOperator:
    rows = np.sort(rng.choice(n, m, replace=False))

    def adjoint(y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros(n)
        spectrum[rows] = y.ravel()
        return scipy.fft.idct(spectrum, norm="ortho")

    return LinearOperator(
        (m, n), lambda x: scipy.fft.dct(x.ravel(), norm="ortho")[rows], adjoint, dtype=float
    )


def problems() -> Iterator[tuple[str, Any, np.ndarray, float]]:
    """Names with A, b and sigma."""
    rng = np.random.default_rng(0)

    def measure(name: str, A: Any, k: int, noise: float = 0, decades: float = 0) -> Any:
        x = np.zeros(A.shape[1])
        x[rng.choice(len(x), k, replace=False)] = rng.normal(size=k) * 10 ** (
            decades * rng.random(k)
        )
        b, error = A @ x, rng.normal(size=A.shape[0])
        sigma = noise * np.linalg.norm(b)
        label = f"{name} {A.shape[0]}×{A.shape[1]}, {k} nonzeros"
        label += f", {noise:.0%} noise" if noise else ""
        return label, A, b + sigma * error / np.linalg.norm(error), sigma

    def gaussian(m: int, n: int) -> np.ndarray:
        return rng.normal(size=(m, n)) / np.sqrt(m)

    scattered = sp.csr_array(
        sp.random(2000, 10000, 0.01, random_state=rng, data_rvs=rng.standard_normal)
    )
    yield measure("Gaussian", gaussian(128, 512), 20)
    yield measure("Gaussian", gaussian(500, 2000), 50)
    yield measure("Gaussian", gaussian(500, 2000), 50, 0.01)
    yield measure("Gaussian", gaussian(1000, 4000), 150)
    yield measure("Gaussian, 4 decades,", gaussian(500, 2000), 50, decades=4)
    yield measure("Gaussian, past recovery,", gaussian(200, 800), 90)
    yield measure("Correlated", np.cumsum(gaussian(200, 800), axis=1) / 20, 10)
    yield measure("Sparse", scattered, 150)
    yield measure("Sparse", scattered, 150, 0.01)
    yield measure("Partial DCT", partial_dct(rng, 4096, 16384), 400)
    yield measure("Partial DCT", partial_dct(rng, 4096, 16384), 400, 0.01)


def case(name: str, A: Any, b: np.ndarray, sigma: float) -> harness.Case:
    reference = pyfast.basis_pursuit(A, b, sigma=sigma, tol=1e-9)
    y = reference.y / max(1, abs(A.T @ reference.y).max())
    optimum = -b @ y - sigma * np.linalg.norm(y)

    def error(x: np.ndarray | None) -> float:
        if x is None:
            return np.inf
        excess = (np.linalg.norm(A @ x - b) - sigma) / np.linalg.norm(b)
        return max(excess, abs(abs(x).sum() - optimum) / optimum)

    def ours(tol: float) -> np.ndarray:
        return pyfast.basis_pursuit(A, b, sigma=sigma, tol=tol).x

    def spectral_gradient(tol: float) -> np.ndarray:
        import spgl1

        tolerances = {"opt_tol": tol, "bp_tol": tol, "ls_tol": tol, "dec_tol": min(100 * tol, 1e-4)}
        return spgl1.spgl1(A, b, sigma=sigma, iter_lim=20000, **tolerances)[0]

    def linear_program(method: str) -> np.ndarray | None:
        n, both = A.shape[1], sp.hstack([sp.csc_array(A), -sp.csc_array(A)])
        x = scipy.optimize.linprog(np.ones(2 * n), A_eq=both, b_eq=b, method=method).x
        return None if x is None else x[:n] - x[n:]

    contenders = [harness.Contender("pyfast", ours, [TARGET, TARGET / 10])]
    if harness.installed("spgl1"):
        contenders.append(harness.Contender("spgl1", spectral_gradient, np.logspace(-4, -9, 6)))
    if not sigma and not isinstance(A, LinearOperator):
        contenders.append(harness.Contender("HiGHS", linear_program, ["highs"]))
    return harness.Case(name, contenders, error, TARGET, limit=2.0)


def race(arguments: argparse.Namespace) -> None:
    cases = (case(*problem) for problem in problems() if arguments.case in problem[0])
    harness.report("basis-pursuit", cases, arguments)


if __name__ == "__main__":
    harness.main(__doc__, {"race": race})
