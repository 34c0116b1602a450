"""Sets the core up for one penalty or a path of them."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from pyfast._core.accelerators.base import Accelerator as CompiledAccelerator
from pyfast._core.driver import Driver
from pyfast._core.problems.linear.design import Design
from pyfast._core.problems.linear.net import NetProblem
from pyfast._core.problems.linear.path import solve_path
from pyfast._core.problems.linear.textbook import ADMM, AMA
from pyfast._core.problems.linear.working_set import WorkingSet
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast._threads import serial_blas
from pyfast.accelerators import Anderson

METHODS = ("admm", "ama")

_MOST_ROUNDS = 1000
_MOST_ITERATIONS = 100_000

_RELAXATION = 1.7
_ANDERSON = Anderson()


class Fit(NamedTuple):
    result: Result
    intercept: float


class Path(NamedTuple):
    """One entry, or row, for each alpha. ``statuses`` are the driver's."""

    coefs: np.ndarray
    intercepts: np.ndarray
    gaps: np.ndarray
    errors: np.ndarray
    n_iters: np.ndarray
    statuses: list[str]


def one_pool() -> AbstractContextManager[None]:
    """The context for making designs and solving: the core's threads each call a serial BLAS."""
    return serial_blas


def new_run(name: str, options: Options) -> Run:
    return Run(name, options, max_iter=_MOST_ROUNDS if options.tuned else _MOST_ITERATIONS)


def fit_targets(
    name: str,
    designs: Iterable[Design],
    terms: np.ndarray,
    dtype: np.dtype,
    options: Options,
    *,
    alpha: float,
    l1_ratio: float,
    n_targets: int = 1,
    starts: np.ndarray | None = None,
) -> list[Fit]:
    """Solve for one penalty on each design. Where a design is used again, so is its Gram block."""
    fits: list[Fit] = []
    problem: NetProblem | None = None
    accelerator = options.accelerator_or(None)
    run = new_run(name, options)
    with one_pool():
        for k, design in enumerate(designs):
            if problem is None or problem.design is not design:
                problem, driver = _set_up(design, terms, dtype, options, n_targets, on_path=False)
            if k:
                run = run.sequel()
            start = None if starts is None else starts[k]
            problem.begin(run.monitor, alpha * l1_ratio, alpha * (1 - l1_ratio), start)
            run.drive(driver)
            result = run.result(
                driver,
                method="working_set" if options.tuned else options.method,
                accelerator=accelerator,
                finish="polish" if isinstance(problem, WorkingSet) and problem.polished else None,
            )
            fits.append(Fit(result, design.y_mean - design.means @ result.x))
    return fits


def fit_path(
    run: Run,
    design: Design,
    terms: np.ndarray,
    dtype: np.dtype,
    *,
    alphas: np.ndarray,
    l1_ratio: float,
    start: np.ndarray | None = None,
    on_point: Callable[[], object] | None = None,
) -> Path:
    """Solve for each alpha in turn. It does not warn. ``run.monitor.cancel()`` cuts it short."""
    options = run.options
    l1, l2 = alphas * l1_ratio, alphas * (1 - l1_ratio)
    coefs = np.zeros((len(alphas), design.n_features), dtype)
    with one_pool():
        problem, driver = _set_up(design, terms, dtype, options, len(alphas), on_path=True)
        problem.begin(run.monitor, l1[0], l2[0], start)
        statuses, gaps, errors, n_iters = solve_path(
            driver, l1, l2, options.tol, run.max_iter, coefs, on_point
        )
        intercepts = design.y_mean - coefs @ design.means if design.means.any() else design.y_mean
    return Path(coefs, np.full(len(alphas), intercepts, dtype), gaps, errors, n_iters, statuses)


def _set_up(
    design: Design,
    terms: np.ndarray,
    dtype: np.dtype,
    options: Options,
    n_points: int,
    *,
    on_path: bool,
) -> tuple[NetProblem, Driver]:
    single, rho = dtype == np.float32, options.rho or 0.0
    relaxation = options.relaxation_or(_RELAXATION)
    problem: NetProblem
    if options.tuned:
        # The options of a splitting belong to the inner solvers, not to the rounds.
        def make_accelerator(iterative: bool) -> CompiledAccelerator | None:
            accelerator = options.accelerator_or(_ANDERSON if iterative else None)
            return None if accelerator is None else accelerator._build()

        problem = WorkingSet(
            design, terms, single, make_accelerator, options.tol, rho, relaxation, n_points, on_path
        )
        return problem, Driver(problem)
    if options.method == "admm":
        problem = ADMM(design, terms, single, rho, relaxation)
    elif relaxation == 1:
        problem = AMA(design, terms, single, rho)
    else:
        raise ValueError(f"method='ama' has no relaxation, got relaxation={relaxation}.")
    return problem, make_driver(problem, options, options.accelerator_or(None))
