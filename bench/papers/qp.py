"""Section 7.4 of Goldstein, O'Donoghue, Setzer and Baraniuk: ADMM and AMA on random programs."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import pyfast
from bench import harness

RESIDUAL, MOST_STEPS = 1e-9, 5000
RHOS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)


def random_program(n: int, m: int, condition: float, seed: int = 0) -> tuple[Any, ...]:
    """Q, q, A and b of Au ≤ b. Q's eigenvalues are evenly spaced in logarithm, around 1."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    Q = basis * np.geomspace(condition**-0.5, condition**0.5, n) @ basis.T
    return Q, rng.normal(size=n), rng.normal(size=(m, n)) / np.sqrt(n), rng.normal(size=m)


def admm_steps(problem: tuple[Any, ...], rho: float, acceleration: str | None) -> int:
    """The iterations until both relative residuals are below RESIDUAL."""
    Q, q, A, b = problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pyfast.ConvergenceWarning)
        return pyfast.solve_qp(
            Q,
            q,
            A,
            upper=b,
            method="admm",
            rho=rho,
            acceleration=acceleration,
            tol=0,
            max_iter=MOST_STEPS,
            callback=lambda it: max(it.primal_residual, it.dual_residual) <= RESIDUAL,
        ).n_iter


def ama_steps(problem: tuple[Any, ...], acceleration: str | None, accuracy: float = 1e-6) -> int:
    """The iterations until the dual function is within a relative accuracy of its maximum."""
    Q, q, A, b = problem
    optimum, inverse = pyfast.solve_qp(Q, q, A, upper=b, tol=1e-10).objective, np.linalg.inv(Q)

    def is_close(iterate: pyfast.Iterate) -> bool:
        gradient = q + A.T @ iterate.y
        return optimum + 0.5 * gradient @ inverse @ gradient + b @ iterate.y <= accuracy * -optimum

    rho = np.linalg.eigvalsh(Q)[0] / np.linalg.norm(A, 2) ** 2
    options = {"rho": rho, "acceleration": acceleration, "tol": 0, "callback": is_close}
    return pyfast.solve_qp(Q, q, A, upper=b, method="ama", max_iter=10**6, **options).n_iter


def _n_active(problem: tuple[Any, ...]) -> int:
    return np.count_nonzero(pyfast.solve_qp(*problem[:3], upper=problem[3]).y)


def admm(arguments: argparse.Namespace) -> None:
    problem = random_program(500, 250, 1e8)
    lines = [[rho, *(admm_steps(problem, rho, name) for name in (None, "restart"))] for rho in RHOS]
    table = harness.markdown(["rho", "ADMM", "Fast ADMM with restart"], lines)
    text = f"{_n_active(problem)} of 250 constraints are active.\n\n{table}"
    harness.publish("paper_qp_admm", text, lines, arguments.out)


def ama(arguments: argparse.Namespace) -> None:
    problem = random_program(50, 25, 4e4)
    lines = [
        [
            f"{accuracy:g}",
            *(ama_steps(problem, name, accuracy) for name in (None, "nesterov", "restart")),
        ]
        for accuracy in (1e-2, 1e-4, 1e-6)
    ]
    table = harness.markdown(["Dual error", "AMA", "Fast AMA", "Fast AMA with restart"], lines)
    text = f"{_n_active(problem)} of 25 constraints are active.\n\n{table}"
    harness.publish("paper_qp_ama", text, lines, arguments.out)


PARTS: dict[str, Callable[[argparse.Namespace], Any]] = {"qp_admm": admm, "qp_ama": ama}
