"""Runs the folds' paths in threads, and picks a penalty from their errors."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import joblib
import numpy as np

from pyfast._linear.folds import Folds
from pyfast._linear.solver import Path
from pyfast._linear.tracing import Tick, path_solver, warn_of_shortfalls
from pyfast._run import Run
from pyfast._threads import available_threads, kernel_threads
from pyfast._validation import check_integer

_SIGNAL_SECONDS = 0.1  # On Windows a wait with no timeout is deaf to Ctrl-C.


def check_jobs(n_jobs: Any) -> int:
    """How many paths may run at once. By default, one on each thread that a fit would use."""
    if n_jobs is None:
        asked = joblib.effective_n_jobs(None)
        return asked if asked > 1 else available_threads()
    if check_integer(n_jobs, "n_jobs") == 0:
        raise ValueError("n_jobs must not be 0: give a count, -1 for every core, or None.")
    return int(n_jobs if n_jobs > 0 else max(joblib.cpu_count() + 1 + n_jobs, 1))


def held_out_errors(
    run: Run,
    folds: Folds,
    terms: np.ndarray,
    grids: np.ndarray,
    l1_ratios: list[float],
    n_jobs: int,
    on_point: Tick,
) -> np.ndarray:
    """The mean squared errors, by ratio, alpha and fold. It warns if points fell short."""
    errors = np.empty((*grids.shape, len(folds)))
    workers = min(n_jobs, len(folds) * len(l1_ratios), joblib.cpu_count())
    # A fold's design serves every ratio, unless that would leave threads with nothing to do.
    ratios = list(range(len(l1_ratios)))
    batches = [ratios] if len(folds) >= workers else [[r] for r in ratios]
    jobs = [(run.sequel(), k, batch) for k in range(len(folds)) for batch in batches]
    share = available_threads() // workers

    def validate(part: Run, k: int, batch: list[int]) -> list[Path]:
        paths = []
        with kernel_threads(share):
            design, test = folds.open(k)
            for r in batch:
                path = path_solver(design, part.options)(
                    part,
                    design,
                    terms,
                    np.dtype(np.float64),
                    alphas=grids[r],
                    l1_ratio=l1_ratios[r],
                    on_point=on_point,
                )
                errors[r, :, k] = folds.errors(k, design, test, path.coefs)
                paths.append(path._replace(coefs=np.empty(0)))
        return paths

    if workers == 1 or run.options.callback is not None:
        outcomes = [validate(*job) for job in jobs]
    else:
        pool = ThreadPoolExecutor(workers, thread_name_prefix="pyfast")
        try:
            futures = [pool.submit(validate, *job) for job in jobs]
            outcomes = [_outcome(future) for future in futures]
        except BaseException:
            for part, *_ in jobs:
                part.monitor.cancel()
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
    warn_of_shortfalls(run, [path for paths in outcomes for path in paths])
    return errors


def _outcome(future: Future[list[Path]]) -> list[Path]:
    while wait([future], _SIGNAL_SECONDS).not_done:
        pass
    return future.result()


def choose(errors: np.ndarray, grids: np.ndarray, rule: str) -> tuple[int, int]:
    """The places of the ratio and of the alpha. Ties go to the first."""
    means = errors.mean(axis=2)
    # Neighbouring alphas can share their coefficients, and then rounding must not choose.
    tied = means <= means.min() * (1 + 1e-11)
    r, a = (int(k) for k in np.unravel_index(tied.argmax(), means.shape))
    if rule == "1se":
        standard_error = errors[r, a].std(ddof=1) / np.sqrt(errors.shape[2])
        a = int(np.where(means[r] <= means[r, a] + standard_error, grids[r], -1).argmax())
    return r, a
