"""Chooses and runs the graphical lasso's compiled problems."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import scipy.linalg

from pyfast._core.driver import Driver
from pyfast._core.problems.matrix.blocks import Blocks
from pyfast._core.problems.matrix.columns import Columns
from pyfast._core.problems.matrix.likelihood_admm import LikelihoodAdmm
from pyfast._core.problems.matrix.likelihood_ama import Ama, SpectralAma
from pyfast._matrix.inputs import name_all, refuse_relaxation
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast._threads import serial_blas
from pyfast.accelerators import Accelerator, Anderson, Nesterov, Restart

METHODS = ("admm", "ama", "symmetric_admm")
MAX_ITER = 100_000

_RELAXATION = 1.6  # The usual best. On top of a momentum it overshoots.
_AMA_STEPS = 500  # A problem that needs more is so ill-conditioned that the sweeps win after all.
_COMPLETION_TOL, _COMPLETION_STEPS = 1e-2, 1000  # Any positive definite completion will do.
_SMALLEST_THREADED_BLOCK = 600  # Waking BLAS's threads costs a smaller block more than they save.
_SINGULAR = 1e-11  # The least eigenvalue, over the largest, of a singular correlation matrix.

# A precision matrix and its covariance.
Start = tuple[np.ndarray, np.ndarray]


def solve(
    solver: str,
    covariance: np.ndarray,
    alpha: float | np.ndarray,
    options: Options,
    *,
    start: Start | None = None,
    names: Any = None,
    dtype: Any = np.float64,
    quiet: bool = False,
) -> tuple[Result, np.ndarray]:
    """The graphical lasso of a symmetric float64 matrix whose diagonal is positive.

    Returns the result, whose ``x`` is the precision, and the covariance that proves its gap.
    """

    def restore(precision: np.ndarray, multiplier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = blocks.unpack(multiplier + blocks.covariance)
        y -= covariance
        return blocks.unpack(precision, True).astype(dtype, copy=False), y.astype(dtype, copy=False)

    run = Run(solver, options, max_iter=MAX_ITER, restore=restore)
    if options.method in ("ama", "symmetric_admm"):
        refuse_relaxation(options)
    penalty = np.broadcast_to(alpha, covariance.shape)
    # A given rho refers to the objective as it is stated, so it rules out the scaling.
    blocks = Blocks(covariance, penalty, split=options.tuned, rescale=options.adapt_rho)
    with serial_blas if blocks.largest < _SMALLEST_THREADED_BLOCK else nullcontext():
        interior = _find_interior(blocks, start)
        if interior is None:
            _check_unpenalised_groups(covariance, penalty, names)
            interior = _interior_by_completion(run, blocks, covariance, penalty)
        driver, method, accelerator = _drive(run, blocks, interior, start)
    if run.status == "dual_infeasible":
        raise _no_solution(covariance, np.arange(len(covariance)), names)

    result = run.result(driver, method=method, accelerator=accelerator, quiet=quiet)
    if np.isfinite(result.gap):
        estimate = blocks.unpack(driver.problem.solution()[1] + blocks.covariance)
    else:
        estimate = scipy.linalg.pinvh(result.x)
    return result, estimate.astype(dtype, copy=False)


def _find_interior(blocks: Blocks, start: Start | None) -> np.ndarray | None:
    """A packed multiplier within its bounds that makes the covariance positive definite."""
    S, bound = blocks.covariance, blocks.penalty
    if start is not None:
        earlier = blocks.pack(start[1]) - S
        # Clipping moves the point less; shrinking it is sure to work if the data is the same.
        for multiplier in (np.clip(earlier, -bound, bound), earlier):
            if blocks.make_interior(multiplier):
                return multiplier
    if blocks.make_interior(multiplier := -S):
        return multiplier
    return multiplier if blocks.make_interior(multiplier := np.clip(-S, -bound, bound)) else None


def _interior_by_completion(
    run: Run, blocks: Blocks, covariance: np.ndarray, penalty: np.ndarray
) -> np.ndarray | None:
    """Shrink S towards a positive definite matrix that shares its unpenalised entries.

    That matrix solves the problem whose other penalties are as good as infinite, which is well
    conditioned even where S is singular.
    """
    scale = np.sqrt(covariance.diagonal())
    fixed = (penalty == 0) | np.eye(len(penalty), dtype=bool)
    loose = np.where(fixed, 0, np.outer(scale, scale))
    completion = Blocks(covariance * fixed, loose, split=True, rescale=True)
    problem = LikelihoodAdmm(completion, None, np.zeros(completion.n_entries), 1, _RELAXATION, True)
    driver = Driver(problem, Anderson()._build(), adapt_rho=True, nested=True)
    driver.solve(run.monitor, _COMPLETION_TOL, _COMPLETION_STEPS)
    target = completion.unpack(completion.covariance + problem.solution()[1])
    multiplier = blocks.pack(target) - blocks.covariance
    return multiplier if blocks.make_interior(multiplier) else None


def _drive(
    run: Run, blocks: Blocks, interior: np.ndarray | None, start: Start | None
) -> tuple[Driver, str, Accelerator | None]:
    """Run the method that the options call for; returns the driver that holds the answer."""
    options = run.options
    precision = None if start is None else blocks.pack(start[0], True)
    leaves_all_open = options.relaxation is None and options.accelerator_or(None) is None
    if options.adapt_rho and leaves_all_open and interior is not None:
        return *_drive_on_the_dual(run, blocks, interior, precision), None

    accelerator = options.accelerator_or(Anderson())
    build = _build_ama if options.method == "ama" else _build_admm
    driver = make_driver(build(blocks, interior, precision, options), options, accelerator)
    run.drive(driver)
    return driver, "admm" if options.tuned else options.method, accelerator


def _drive_on_the_dual(
    run: Run, blocks: Blocks, interior: np.ndarray, precision: np.ndarray | None
) -> tuple[Driver, str]:
    """Sweep the columns; go over to AMA if they are dense, and back if that proves slow."""
    tol = run.options.tol

    def sweep(multiplier: np.ndarray, signs: np.ndarray | None, yields: bool) -> Driver:
        driver = Driver(Columns(blocks, multiplier, signs, tol, run.monitor, yields=yields))
        run.drive(driver)
        return driver

    def better(*phases: tuple[Driver, str]) -> tuple[Driver, str]:
        return min(phases, key=lambda phase: phase[0].certificate["error"])

    best = sweep(interior, precision, True), "block_ascent"
    if run.status == "handover" and run.remaining:
        ama = Driver(SpectralAma(blocks, best[0].problem.solution()[1], tol))
        run.drive(ama, max_iter=_AMA_STEPS)
        best = better((ama, "ama"), best)
        if run.status == "max_iter" and run.remaining:
            precision, multiplier = ama.problem.solution()
            best = better((sweep(multiplier, precision, False), "block_ascent"), best)
    return best


def _build_admm(
    blocks: Blocks, interior: np.ndarray | None, precision: np.ndarray | None, options: Options
) -> LikelihoodAdmm:
    rho = options.rho or _first_rho(blocks)
    first = np.zeros(blocks.n_entries)
    if precision is not None:
        first = precision if interior is None else precision + interior / rho
    has_momentum = isinstance(options.acceleration, Nesterov | Restart)
    relaxation = options.relaxation_or(1.0 if has_momentum else _RELAXATION)
    if options.method == "symmetric_admm":
        relaxation = 2.0
    return LikelihoodAdmm(blocks, interior, first, rho, relaxation, options.tuned)


def _first_rho(blocks: Blocks) -> float:
    """The likelihood's curvature is a product of two variances, the least of which is near Λ."""
    variance = np.exp(np.log(blocks.variances).mean())
    penalties = blocks.penalty[blocks.penalty > 0]
    penalty = penalties.mean() if len(penalties) else variance
    return float(variance * np.clip(penalty, 1e-3 * variance, variance))


def _build_ama(
    blocks: Blocks, interior: np.ndarray | None, precision: np.ndarray | None, options: Options
) -> Ama:
    if interior is None:
        raise ValueError(
            "method='ama' needs a positive definite matrix within alpha of the covariance to start "
            "from, and none was found. The methods 'auto', 'admm' and 'symmetric_admm' need none."
        )
    if options.rho is None:
        # The dual's gradient has the Lipschitz constant 1/λ_min², and λ_min rises from the start.
        first = blocks.unpack(blocks.covariance + interior)
        least = scipy.linalg.eigvalsh(first, subset_by_index=(0, 0))[0]
        return Ama(blocks, interior, interior, least**2)
    zero = np.zeros(blocks.n_entries)
    from_zero = precision is None and blocks.make_interior(zero)
    return Ama(blocks, interior, zero if from_zero else interior, options.rho)


def _check_unpenalised_groups(covariance: np.ndarray, penalty: np.ndarray, names: Any) -> None:
    """Raise if some variables with no penalty among them have a singular covariance.

    The likelihood is then unbounded, but only logarithmically, which no iteration would prove.
    """
    free = (penalty == 0) & ~np.eye(len(penalty), dtype=bool)
    unseen = free.any(axis=1)
    while unseen.any():
        group = [int(unseen.argmax())]
        candidates = free[group[0]].copy()
        while candidates.any():
            group.append(int(candidates.argmax()))
            candidates &= free[group[-1]]
        unseen[group] = False
        values = scipy.linalg.eigvalsh(_correlation(covariance, np.array(group)))
        if values[0] <= _SINGULAR * values[-1]:
            raise _no_solution(covariance, np.sort(group), names)


def _correlation(covariance: np.ndarray, group: np.ndarray) -> np.ndarray:
    scale = np.sqrt(covariance.diagonal()[group])
    return covariance[np.ix_(group, group)] / np.outer(scale, scale)


def _no_solution(covariance: np.ndarray, group: np.ndarray, names: Any) -> ValueError:
    """Says why the likelihood is unbounded, and which variables of a group are most to blame."""
    values, vectors = scipy.linalg.eigh(_correlation(covariance, group))
    blame = np.abs(vectors[:, 0])
    columns = name_all("column", group[blame > 0.3 * blame.max()], names)
    cause = "singular"
    if values[0] < -_SINGULAR * values[-1]:
        cause = f"indefinite (as a correlation matrix, it has the eigenvalue {values[0]:.3g})"
    return ValueError(
        f"The problem has no solution: the covariance is {cause}, chiefly in {columns}, and no "
        "matrix within alpha of it is positive definite beyond rounding error. Increase alpha."
    )
