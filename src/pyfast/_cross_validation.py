"""What every cross-validated estimator shares: metadata, threads, the bar and the choice."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from threading import Lock
from typing import Any, TypeVar

import joblib
import numpy as np
import sklearn
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from pyfast._run import Run, warn_if_short
from pyfast._threads import available_threads, kernel_threads
from pyfast._validation import check_integer

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
# Advances a progress bar by one fit. It is None where there is no bar.
Tick = Callable[[], object] | None

_SIGNAL_SECONDS = 0.1  # On Windows a wait with no timeout is deaf to Ctrl-C.
# Neighbouring penalties can share their solution, and then rounding must not choose between them.
_TIE = 1e-11


def check_jobs(n_jobs: Any) -> int:
    """How many folds may run at once. By default, one on each thread that a fit would use."""
    if n_jobs is None:
        asked = joblib.effective_n_jobs(None)
        n_jobs = asked if asked > 1 else available_threads()
    elif check_integer(n_jobs, "n_jobs") == 0:
        raise ValueError("n_jobs must not be 0: give a count, -1 for every core, or None.")
    cores = joblib.cpu_count()
    return int(min(n_jobs, cores) if n_jobs > 0 else max(cores + 1 + n_jobs, 1))


def splitter_router(estimator: Any) -> MetadataRouter:
    """A router that takes the metadata of an estimator's ``fit`` to its ``cv``."""
    # A generator of splits asks for nothing, and `check_cv` would use it up.
    splitter = estimator.cv if hasattr(estimator.cv, "split") else check_cv(None)
    to_split = MethodMapping().add(caller="fit", callee="split")
    router = MetadataRouter(owner=type(estimator).__name__)
    return router.add(splitter=splitter, method_mapping=to_split)


def splitter_metadata(estimator: Any, params: dict[str, Any], **own: Any) -> dict[str, Any]:
    """The arguments of ``cv.split``, among the ``params`` of ``fit`` and those that it names.

    Without scikit-learn's metadata routing, they are all of ``params``.
    """
    if sklearn.get_config()["enable_metadata_routing"]:
        return dict(process_routing(estimator, "fit", **own, **params).splitter.split)
    return params


def run_folds(
    run: Run, solve: Callable[[Run, Job], Outcome], jobs: Sequence[Job], n_jobs: int
) -> list[Outcome]:
    """Call ``solve(part, job)`` for each job, up to ``n_jobs`` at once, and list the outcomes.

    Each ``part`` is a sequel of ``run``, so it shares the time limit. The jobs divide the caller's
    threads among them. If one raises, or the user interrupts, the others end at their next poll.
    With a callback they run in turn, so that it need not be safe in threads.
    """
    parts = [run.sequel() for _ in jobs]
    workers = 1 if run.options.callback is not None else min(n_jobs, len(jobs))
    if workers <= 1:
        return list(map(solve, parts, jobs))
    share = available_threads() // workers

    def solve_on_share(part: Run, job: Job) -> Outcome:
        with kernel_threads(share):
            return solve(part, job)

    pool = ThreadPoolExecutor(workers, thread_name_prefix="pyfast")
    try:
        futures = [pool.submit(solve_on_share, *pair) for pair in zip(parts, jobs, strict=True)]
        outcomes = [_await(future) for future in futures]
    except BaseException:
        for part in parts:
            part.monitor.cancel()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
    return outcomes


def _await(future: Future[Outcome]) -> Outcome:
    while wait([future], _SIGNAL_SECONDS).not_done:
        pass
    return future.result()


@contextmanager
def progress(name: str, total: int, *, shown: bool) -> Iterator[Tick]:
    """A bar over ``total`` fits, which any thread may advance."""
    if not shown:
        yield None
        return
    from tqdm.auto import tqdm

    lock = Lock()
    with tqdm(total=total, desc=name, unit="fit") as bar:

        def tick() -> None:
            with lock:
                bar.update()

        yield tick


def warn_of_shortfalls(run: Run, points: Iterable[tuple[float, str, int]]) -> None:
    """One warning for all the solves that fell short, given each one's error, status and steps."""
    points = list(points)
    if short := [point for point in points if point[1] not in ("solved", "stopped")]:
        error, status, n_iter = max(short)
        subject = f"{run.solver} fell short at {len(short)} of {len(points)} points."
        warn_if_short(f"{subject} At the worst, it", status, n_iter, error, run.options.tol)


def choose(losses: np.ndarray, penalties: np.ndarray, rule: str = "min") -> tuple[int, int]:
    """The places of the best grid and of its best penalty.

    Parameters
    ----------
    losses : ndarray of shape (n_grids, n_penalties, n_folds)
        Held-out losses, of either sign. A point with a NaN is chosen only if all have one.
    penalties : ndarray of shape (n_grids, n_penalties)
    rule : {"min", "1se"}
        ``"min"`` takes the least mean loss, and the first of equal ones. ``"1se"`` keeps that
        grid, and takes its largest penalty whose mean is within one standard error of the least.
    """
    means = losses.mean(axis=2)
    least = np.fmin.reduce(means, axis=None)
    if not np.isfinite(least):
        return 0, 0
    tied = means <= least + _TIE * abs(least)
    grid, place = (int(k) for k in np.unravel_index(tied.argmax(), means.shape))
    if rule == "1se":
        standard_error = losses[grid, place].std(ddof=1) / np.sqrt(losses.shape[2])
        near = means[grid] <= means[grid, place] + standard_error
        place = int(np.where(near, penalties[grid], -1).argmax())
    return grid, place
