"""Fits on a lazily generated matrix of 100 columns, on a local cluster with 2 workers of 2 GB."""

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

from bench.harness import installed, main, markdown, publish, timed
from bench.linear_cases import TARGET, relative_gap
from pyfast import LassoADMM, LassoADMMCV, lasso_path

N_FEATURES = 100
CHUNK_ROWS = 100_000  # 80 MB.
ALPHA = 0.01
LARGEST = 40_000_000  # Rows: 32 GB.


def generate(n_rows: int, height: int = CHUNK_ROWS) -> tuple[Any, Any]:
    """Uniform X, which is cheap enough to make that the time is not the generator's alone."""
    rng = da.random.default_rng(0)
    X = rng.random((n_rows, N_FEATURES), chunks=(height, -1))
    w = np.zeros(N_FEATURES)
    w[::10] = np.linspace(-2, 2, 10)
    signal = X.map_blocks(np.dot, w[:, None], chunks=(X.chunks[0], 1), dtype=float)[:, 0]
    return X, signal + 0.3 * rng.standard_normal(n_rows, chunks=height)


def fit(X: Any, y: Any, **settings: Any) -> np.ndarray:
    return LassoADMM(ALPHA, tol=TARGET, **settings).fit(X, y).coef_


@contextmanager
def cluster() -> Iterator[Client]:
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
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
        ("path", partial(lasso_path, fit_intercept=True, tol=TARGET), LARGEST // 32),
        ("5-fold CV", LassoADMMCV(tol=TARGET).fit, LARGEST // 32),
        *(("fit", fit, LARGEST // share) for share in (32, 8, 1)),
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
    publish("dask_rows", markdown(heading, lines), lines, arguments.out)


def restart(arguments: argparse.Namespace) -> None:
    """The same fit, undisturbed and with one worker restarted halfway through."""
    X, y = generate(LARGEST // 16)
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
        "dask_restart", markdown(list(figures), [list(figures.values())]), figures, arguments.out
    )


def glm(arguments: argparse.Namespace) -> None:
    """dask-glm, on standardised data that the workers hold, with no intercept."""
    solvers = {"pyfast": partial(fit, fit_intercept=False)}
    n = CHUNK_ROWS
    if not arguments.no_peers and installed("dask_glm"):
        from dask_glm import algorithms, families

        # Its loss is ‖y − Xw‖², which is 2n times ours.
        settings = {"family": families.Normal, "regularizer": "l1", "lamduh": 2 * n * ALPHA}
        # A chunk's curvature is n. At its default rho of 1, ADMM would run for minutes.
        tuned = {"admm": {"rho": n, "abstol": 0, "reltol": 1e-5}, "proximal_grad": {}}
        for name, extras in tuned.items():
            solver = partial(getattr(algorithms, name), normalize=False, **settings, **extras)
            solvers[f"dask-glm, {name}"] = solver
    lines = []
    with cluster() as client:
        X, y = generate(n, n // 2)
        X, y = client.persist([(X - 0.5) * 12**0.5, y - y.mean()])
        here = da.compute(X, y)
        if len(solvers) > 1:
            client.run(lambda: bool(import_module("dask_glm.algorithms")))
        for name, solve in solvers.items():
            outcome = timed(partial(solve, X, y))
            gap = relative_gap(*here, np.asarray(outcome.answer), ALPHA, 1.0)
            lines.append([name, f"{outcome.seconds:.3g}", f"{gap:.1e}"])
            print(*lines[-1], flush=True)
    publish("dask_glm", markdown(["Solver", "s", "Relative gap"], lines), lines, arguments.out)


if __name__ == "__main__":
    main(__doc__, {"rows": rows, "restart": restart, "glm": glm})
