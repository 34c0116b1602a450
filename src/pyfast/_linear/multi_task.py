"""A path for several targets that share their features."""

from collections.abc import Iterable

import numpy as np

from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problems.linear.design import Design
from pyfast._core.problems.linear.multi_task import GroupADMM, GroupWorkingSet
from pyfast._core.problems.linear.tasks import Tasks
from pyfast._linear.grid import NULL_MODEL_TOL, Grid
from pyfast._linear.solver import Path
from pyfast._linear.tracing import Tick
from pyfast._options import Options, check_options
from pyfast._run import Run, make_driver
from pyfast.accelerators import Anderson

_RELAXATION = 1.6
_NULL_MODEL_ROUNDS = 20  # One is enough, unless the unpenalised features are nearly dependent.


def check_multi_task(terms: np.ndarray, options: Options) -> None:
    if np.isfinite(terms[1:]).any():
        raise ValueError("positive=True and bounds are not allowed for multi-output (y.ndim != 1).")
    if options.method == "ama":
        raise ValueError("method='ama' needs a y with one dimension. 'admm' and 'auto' would work.")


def fit_multi_task_path(
    run: Run,
    designs: Iterable[Design],
    factors: np.ndarray,
    dtype: np.dtype,
    grid: Grid,
    *,
    l1_ratio: float,
    start: np.ndarray | None,
    on_point: Tick,
) -> tuple[np.ndarray, Path]:
    """The alphas and their path, whose coefficients and intercepts have an axis for the targets."""
    each = [(design, design.xty.copy(), design.yy, design.y_mean) for design in designs]
    design = max(each, key=lambda target: target[2])[0]
    xty, squares, y_means = (np.array([target[k] for target in each]) for k in (1, 2, 3))
    objective = (design, xty, squares.sum(), factors)
    alphas = grid.below(_least_l1(*objective) / l1_ratio) if grid.given is None else grid.given

    tasks = Tasks(*objective, start, run.monitor)
    driver = _make_driver(tasks, dtype, run.options)
    coefs = np.empty((len(alphas), *xty.shape), dtype)
    gaps, errors, n_iters = np.empty(len(alphas)), np.empty(len(alphas)), np.empty(len(alphas), int)
    statuses = []
    for k, alpha in enumerate(alphas):
        tasks.l1, tasks.l2 = alpha * l1_ratio, alpha * (1 - l1_ratio)
        before = run.monitor.n_iter
        statuses.append(driver.solve(run.monitor, run.options.tol, run.max_iter))
        coefs[k], n_iters[k] = driver.problem.solution()[0], run.monitor.n_iter - before
        gaps[k], errors[k] = driver.certificate["gap"], driver.certificate["error"]
        if on_point is not None:
            on_point()
    intercepts = (y_means - coefs @ design.means).astype(dtype)
    return alphas, Path(coefs, intercepts, gaps, errors, n_iters, statuses)


def _make_driver(tasks: Tasks, dtype: np.dtype, options: Options) -> Driver:
    single, rho = dtype == np.float32, options.rho or 0.0
    relaxation = options.relaxation_or(_RELAXATION)
    if not options.tuned:
        problem = GroupADMM(tasks, single, rho, relaxation, False)
        return make_driver(problem, options, options.accelerator_or(None))
    accelerator = options.accelerator_or(Anderson())
    compiled = None if accelerator is None else accelerator._build()
    return Driver(GroupWorkingSet(tasks, single, compiled, options.tol, rho, relaxation))


def _least_l1(design: Design, xty: np.ndarray, yy: float, factors: np.ndarray) -> float:
    """The least ℓ₁ weight that keeps every penalised feature at zero."""
    penalised, pulls = factors > 0, xty
    if penalised.any() and not penalised.all():
        monitor = Monitor()
        tasks = Tasks(design, xty, yy, factors, None, monitor)
        # No residual is larger than Y, so this holds the penalised features at zero.
        tasks.l1 = 2 * np.sqrt(yy) * (design.norms[penalised] / factors[penalised]).max()
        options = check_options((), tol=NULL_MODEL_TOL)
        driver = _make_driver(tasks, np.dtype(np.float64), options)
        driver.solve(monitor, options.tol, _NULL_MODEL_ROUNDS)
        pulls = tasks.pulls
    return float((np.linalg.norm(pulls, axis=0)[penalised] / factors[penalised]).max(initial=0))
