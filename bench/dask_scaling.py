"""Fits on a lazily generated matrix of 100 columns, on a local cluster with 2 workers of 1 GB."""

import argparse
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from bench.glm_cases import TARGET, Problem
from bench.harness import installed, main, markdown, publish, timed
from pyfast import LassoADMM, LassoADMMCV, LogisticRegressionADMM, PoissonRegressorADMM, lasso_path

N_FEATURES = 100
CHUNK_ROWS = 50_000  # 40 MB.
ALPHA = 0.01
LARGEST = 3_200_000  # Rows: 2.6 GB, which is more than the workers have together.


def generate(n_rows: int, height: int = CHUNK_ROWS) -> tuple[Any, Any]:
    """Uniform X, which is cheap enough to make that the time is not the generator's alone."""
    rng = da.random.default_rng(0)
    X = rng.random((n_rows, N_FEATURES), chunks=(height, -1))
    w = np.zeros(N_FEATURES)
    w[::10] = np.linspace(-2, 2, 10)
    signal = X.map_blocks(np.dot, w[:, None], chunks=(X.chunks[0], 1), dtype=float)[:, 0]
    return X, signal + 0.3 * rng.standard_normal(n_rows, chunks=height)


def fit(X: Any, y: Any, alpha: float = ALPHA, **settings: Any) -> np.ndarray:
    return LassoADMM(alpha, tol=TARGET, **settings).fit(X, y).coef_


def classify(X: Any, y: Any) -> np.ndarray:
    model = LogisticRegressionADMM(C=1 / (ALPHA * X.shape[0]), l1_ratio=1, tol=TARGET)
    return model.fit(X, y > 0).coef_


@contextmanager
def cluster() -> Iterator[Client]:
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as workers,
        Client(workers) as client,
    ):
        fit(*generate(8000, 1000))  # The workers import what they need.
        yield client


def peak_resident_gigabytes() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def rows(arguments: argparse.Namespace) -> None:
    """Time against the rows, beside Dask's own XᵀX, a path and cross-validation."""
    runs = [
        ("path", partial(lasso_path, fit_intercept=True, tol=TARGET), LARGEST // 8),
        ("5-fold CV", LassoADMMCV(tol=TARGET).fit, LARGEST // 8),
        *(("fit", fit, LARGEST // share) for share in (8, 1)),
        ("logistic fit", classify, LARGEST // 8),
        ("X.T @ X", lambda X, _: (X.T @ X).compute(), LARGEST),
    ]
    heading, lines = ["Call", "Rows", "s", "µs a row", "Peak of a worker so far, GB"], []
    with cluster() as client:
        for name, call, n in runs:
            seconds = timed(partial(call, *generate(n))).seconds
            peak = max(client.run(peak_resident_gigabytes).values())
            lines.append(
                [name, f"{n:,}", f"{seconds:.3g}", f"{1e6 * seconds / n:.3g}", f"{peak:.2g}"]
            )
            print(*lines[-1], flush=True)
    publish("dask-rows", markdown(heading, lines), lines, arguments.out)


def restart(arguments: argparse.Namespace) -> None:
    """The same fit, undisturbed and with one worker restarted halfway through."""
    X, y = generate(LARGEST // 4)
    with cluster() as client:
        calm = timed(partial(fit, X, y))
        worker = min(client.scheduler_info()["workers"])
        timer = threading.Timer(calm.seconds / 2, client.restart_workers, [[worker]])
        timer.start()
        disturbed = timed(partial(fit, X, y))
        finished = time.time()
        timer.join()
        left = [when for when, event in client.get_events(worker) if "remove" in event["action"]]
    figures = {
        "undisturbed, s": round(calm.seconds, 2),
        "with a restart, s": round(disturbed.seconds, 2),
        "the worker left during the fit": bool(left) and left[0] < finished,
        "largest change in a coefficient": float(np.abs(calm.answer - disturbed.answer).max()),
    }
    publish(
        "dask-restart", markdown(list(figures), [list(figures.values())]), figures, arguments.out
    )


def ours(problem: Problem, X: Any, y: Any) -> np.ndarray:
    alpha = problem.alpha
    settings = {"l1_ratio": problem.l1_ratio, "fit_intercept": False, "tol": TARGET}
    if problem.loss == "squared":
        return fit(X, y, alpha=alpha, fit_intercept=False)
    if problem.loss == "poisson":
        return PoissonRegressorADMM(alpha=alpha, **settings).fit(X, y).coef_
    return LogisticRegressionADMM(C=1 / (alpha * X.shape[0]), **settings).fit(X, y).coef_


def theirs(solver: str, problem: Problem, X: Any, y: Any) -> np.ndarray:
    from dask_glm import algorithms, families

    n = X.shape[0]
    # Its losses are sums, and that of least squares is not halved.
    family, scale, curvature = {
        "squared": (families.Normal, 2 * n, 1.0),
        "logistic": (families.Logistic, n, 0.1),
        "poisson": (families.Poisson, n, 0.5),
    }[problem.loss]
    settings = {"family": family, "lamduh": scale * problem.alpha, "normalize": False}
    settings["regularizer"] = "l1" if problem.l1_ratio else "l2"
    if solver == "admm":  # This is a chunk's curvature. At its default rho, ADMM runs for minutes.
        settings |= {"rho": curvature * n, "abstol": 0, "reltol": 1e-4, "max_iter": 60}
    return getattr(algorithms, solver)(X, y, **settings)


def glm(arguments: argparse.Namespace) -> None:
    """dask-glm's best solver for each problem, on data that the workers hold, with no intercept."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((CHUNK_ROWS, N_FEATURES // 2))
    signal = X[:, ::5] @ np.linspace(-0.4, 0.4, 10)
    labels = 1.0 * (signal > rng.logistic(size=len(X)))
    cases = [
        ("lasso", "squared", signal + rng.standard_normal(len(X)), 1.0, "admm"),
        ("logistic lasso", "logistic", labels, 1.0, "admm"),
        ("logistic ridge", "logistic", labels, 0.0, "lbfgs"),
        ("Poisson lasso", "poisson", 1.0 * rng.poisson(np.exp(signal)), 1.0, "admm"),
    ]
    has_peer, lines = not arguments.no_peers and installed("dask_glm"), []
    with cluster() as client:
        if has_peer:
            client.run(lambda: bool(import_module("dask_glm.algorithms")))
        for name, loss, y, l1_ratio, solver in cases:
            problem = Problem(
                name, loss, X, y, l1_ratio / 20 or None, l1_ratio, fit_intercept=False
            )
            halves = [[client.scatter(part) for part in np.split(array, 2)] for array in (X, y)]
            held = [
                da.concatenate([da.from_delayed(half, shape, float) for half in parts])
                for parts, shape in zip(halves, [X[::2].shape, y[::2].shape], strict=True)
            ]
            lines.append([name])
            for solve in [ours, partial(theirs, solver)][: 1 + has_peer]:
                outcome = timed(partial(solve, problem, *held))
                gap = problem.gap(np.asarray(outcome.answer), problem.alpha)
                lines[-1] += [f"{outcome.seconds:.2g} s", f"{abs(gap):.0e}"]
            lines[-1] += [solver] * has_peer
            print(*lines[-1], flush=True)
    heading = ["Problem", "pyfast", "Its gap", "dask-glm", "Its gap", "Its solver"]
    publish("dask-glm", markdown(heading[: len(lines[0])], lines), lines, arguments.out)


if __name__ == "__main__":
    main(__doc__, {"rows": rows, "restart": restart, "glm": glm})
