"""What paths and cross-validation share: the way to solve a path, its bar and its warning."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock

from pyfast._core.problems.linear.design import Design
from pyfast._linear.screening import fit_screened_path
from pyfast._linear.solver import Path, fit_path, new_run
from pyfast._linear.summary import SummaryDesign
from pyfast._options import Options
from pyfast._run import Run, warn_if_short

Tick = Callable[[], object] | None


def quiet_run(name: str, options: Options) -> Run:
    """A run that prints nothing: over many penalties, ``verbose`` asks for a bar."""
    return new_run(name, replace(options, verbose=False))


def path_solver(design: Design, options: Options) -> Callable[..., Path]:
    """`fit_path`, or its equal for data that is read again for every check."""
    wide = isinstance(design, SummaryDesign) and not design.summary.moments.has_gram
    return fit_screened_path if wide and options.tuned else fit_path


@contextmanager
def progress(name: str, total: int, shown: bool) -> Iterator[Tick]:
    """A function that advances a bar by one point, from any thread; None if there is no bar."""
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


def warn_of_shortfalls(run: Run, paths: Sequence[Path]) -> None:
    """One warning for all the points that fell short, with the figures of the worst."""
    short = [
        (path.errors[k], status, path.n_iters[k])
        for path in paths
        for k, status in enumerate(path.statuses)
        if status not in ("solved", "stopped")
    ]
    if short:
        error, status, n_iter = max(short)
        total = sum(len(path.statuses) for path in paths)
        subject = f"{run.solver} fell short at {len(short)} of {total} points. At the worst, it"
        warn_if_short(subject, status, n_iter, error, run.options.tol)
