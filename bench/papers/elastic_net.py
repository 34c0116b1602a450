"""Five methods on the elastic net: section 7.1 of Goldstein, O'Donoghue, Setzer and Baraniuk.

The measure is the paper's, the dual energy gap D(λ*) − D(λₖ), on its test problem with three groups
of correlated columns.
"""

import argparse
from functools import partial

import numpy as np

import pyfast
from bench import harness
from pyfast.functions import ElasticNet, LeastSquares

ITERATIONS, SEEDS = 200, 20
METHODS = {
    "ADMM": ("admm", None),
    "Fast ADMM": ("admm", "nesterov"),
    "Fast ADMM, restart": ("admm", "restart"),
    "Nesterov": ("dual_ascent", "nesterov"),
    "Nesterov, restart": ("dual_ascent", "restart"),
}


def draw_problem(spread: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(50, 40))
    M[:, :15] = np.repeat(rng.normal(size=(50, 3)), 5, axis=1) + spread * M[:, :15]
    return M, M[:, :15].sum(axis=1) * 3 + 0.1 * rng.normal(size=50)


def dual_gaps(M: np.ndarray, b: np.ndarray) -> tuple[dict[str, np.ndarray], float, float]:
    """Each method's gap at each step, and the steps of ADMM and of Nesterov's method."""
    minimize = partial(pyfast.minimize, LeastSquares(M, b), ElasticNet(1.0, 1.0))
    convexity = np.linalg.eigvalsh(M.T @ M)[0]
    steps = {"admm": np.cbrt(convexity), "dual_ascent": 1 / (1 + 1 / convexity)}

    def dual(y: np.ndarray) -> np.ndarray:
        u = np.linalg.solve(M.T @ M, (M.T @ b - y).T).T
        fit = ((u @ M.T - b) ** 2).sum(axis=1) / 2 + (y * u).sum(axis=1)
        return fit - (np.maximum(np.abs(y) - 1, 0) ** 2).sum(axis=1) / 2

    best, gaps = dual(minimize(tol=1e-13).y[None]), {}
    for name, (method, acceleration) in METHODS.items():
        seen: list[pyfast.Iterate] = []
        options = {"method": method, "acceleration": acceleration, "rho": steps[method]}
        harness.timed(
            partial(minimize, tol=0, max_iter=ITERATIONS, callback=seen.append, **options)
        )
        gaps[name] = np.maximum(best - dual(np.array([point.y for point in seen])), 1e-13)
    return gaps, steps["admm"], steps["dual_ascent"]


def compare(arguments: argparse.Namespace) -> None:
    """Medians over random draws of the problem."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    lines = []
    for spread, axes in zip((1.0, 0.1), figure.subplots(1, 2, sharey=True), strict=True):
        draws = [draw_problem(spread, seed) for seed in range(SEEDS)]
        gaps, *steps = zip(*(dual_gaps(*draw) for draw in draws), strict=True)
        curves = {name: np.median([gap[name] for gap in gaps], axis=0) for name in METHODS}
        facts = ([np.linalg.cond(M) for M, _ in draws], *steps)
        for k in (50, ITERATIONS):
            cells = (f"{curve[k - 1]:.1e}" for curve in curves.values())
            lines.append([spread, *(f"{np.median(fact):.3g}" for fact in facts), k, *cells])
        for name, curve in curves.items():
            axes.semilogy(np.arange(1, ITERATIONS + 1), curve, label=name)
        axes.set(title=f"σₑ = {spread}", xlabel="iteration", ylabel="dual energy gap")
    axes.legend()
    heading = ["σₑ", "Condition number", "ADMM's step", "Nesterov's step", "Iteration", *METHODS]
    harness.publish("elastic-net", harness.markdown(heading, lines), lines, arguments.out)
    figure.savefig(arguments.out / "elastic-net.png", dpi=90)


PARTS = {"elastic-net": compare}
