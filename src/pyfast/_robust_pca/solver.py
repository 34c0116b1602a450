"""Sets up and runs robust PCA's compiled methods."""

import math
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from pyfast._core.driver import Driver
from pyfast._core.problems.robust_pca.separation import (
    RobustADMM,
    RowProjection,
    SingularValueThreshold,
    SmoothedLinearization,
)
from pyfast._options import Options
from pyfast._result import Result
from pyfast._robust_pca.scales import measure
from pyfast._run import MAX_ITER, Run, warn_if_short
from pyfast._threads import available_threads, serial_blas

METHODS = ("admm", "alternating_linearization")

_TEXTBOOK_RHO = 10.0  # In units of the data's natural one.
# A thread of our own needs this many rows a column, since it holds a Gram matrix, and this many
# flops a step to be worth waking. A squarer matrix leaves the threads to BLAS.
_ROWS_A_COLUMN, _FLOPS_A_THREAD = 4, 2e6
_FEWEST_BLAS_SHARES = 10  # BLAS wakes its threads at every call, so it needs more work to gain.
# The threshold's error is held to this share of tol, but no lower than rounding lets it go.
_THRESHOLD_SHARE, _FINEST_THRESHOLD = 0.1, 1e-13
_FINEST_SMOOTHING = 1e-12  # Stands in for a smaller tol in the smoothed method.
# A row's objective is only quadratic in its coordinates, so it needs a smaller gap than the fit.
_ROW_SHARE, _FINEST_ROW_TOL = 1e-3, 1e-11
# Rows are projected in batches that stay in cache, yet make a matrix product worth its packing.
_BATCH_ENTRIES, _FEWEST_BATCH_ROWS = 2**15, 48
# At the radius itself, the coordinates of the outermost rows of L need not be unique.
_RADIUS_MARGIN = 1.1


class Decomposition(NamedTuple):
    """A solve, the singular values and right vectors of its L, and a bound on the rows of U·√Σ."""

    result: Result
    values: np.ndarray
    components: np.ndarray
    radius: float


def decompose(run: Run, X: np.ndarray, alpha: float) -> Decomposition:
    """Robust PCA of X. The core works on whichever of X and its transpose is the taller."""
    options, transposed = run.options, X.shape[0] < X.shape[1]
    tall = np.require(X.T if transposed else X, requirements=["C", "A"])

    def restore(x: Any, y: Any) -> tuple[Any, Any]:
        return ((x[0].T, x[1].T), y.T) if transposed else (x, y)

    run.restore = restore
    m, n = tall.shape
    worthwhile = int(m * n * n / _FLOPS_A_THREAD)
    threads = max(min(available_threads(), m // (_ROWS_A_COLUMN * n), worthwhile), 1)
    problem = _build(tall, alpha, threads, options)
    with serial_blas if threads > 1 or worthwhile < _FEWEST_BLAS_SHARES else nullcontext():
        method = "admm" if options.tuned else options.method
        result = run.solve(problem, method=method, accelerator=options.accelerator_or(None))
    values, right = problem.kept.singular_factors()
    del problem
    run.best = None  # The workspace is freed before the left vectors need room.

    significant = values > np.finfo(tall.dtype).eps * math.sqrt(n) * values.max(initial=0)
    values, right = values[significant], right[significant]
    if not len(values):
        return Decomposition(result, values, np.empty((0, m if transposed else n), tall.dtype), 0)
    low_rank = result.x[0].T if transposed else result.x[0]
    left = low_rank @ (right.T / values).astype(tall.dtype)
    rows = right.T if transposed else left
    radius = math.sqrt(np.einsum("ik,ik,k->i", rows, rows, values.astype(rows.dtype)).max())
    components = _orthonormalise(left.T) if transposed else right.astype(tall.dtype)
    return Decomposition(result, values, _fix_signs(components), _RADIUS_MARGIN * radius)


def _build(tall: np.ndarray, alpha: float, threads: int, options: Options) -> RobustADMM:
    """The method that the options call for."""
    scales = measure(tall, textbook=not options.tuned)
    accuracy = max(_THRESHOLD_SHARE * options.tol, _FINEST_THRESHOLD)
    threshold = SingularValueThreshold(tall, accuracy, threads)
    in_place = options.accelerator_or(None) is None
    if options.method == "alternating_linearization":
        # Theorem 5.1 of Goldfarb, Ma and Scheinberg, for an error of tol times the objective.
        spread = max(tall.shape[1], scales.n_observed * alpha**2)
        share = max(options.tol, _FINEST_SMOOTHING) / (2 * spread)
        return SmoothedLinearization(
            threshold, scales, alpha, rho=options.rho, share=share, in_place=in_place
        )
    return RobustADMM(
        threshold,
        scales,
        alpha,
        rho=options.rho or (None if options.tuned else _TEXTBOOK_RHO * scales.natural_rho),
        # On top of an accelerator, over-relaxation overshoots.
        relaxation=options.relaxation or (None if in_place else 1.0),
        textbook=not options.tuned,
        in_place=in_place,
    )


def _orthonormalise(rows: np.ndarray) -> np.ndarray:
    """Undo, in place, the rounding in nearly orthonormal rows; the first ones change least."""
    factor, info = scipy.linalg.get_lapack_funcs("potrf", (rows,))(rows @ rows.T, lower=True)
    if info:
        return scipy.linalg.qr(rows.T, mode="economic", overwrite_a=True)[0].T
    solve = scipy.linalg.get_blas_funcs("trsm", (rows,))
    return solve(1, factor, rows, lower=True, overwrite_b=True)


def _fix_signs(components: np.ndarray) -> np.ndarray:
    """Make each row's largest entry positive, as scikit-learn's PCA does."""
    components[:] *= np.where(components.max(axis=1) < -components.min(axis=1), -1, 1)[:, None]
    return components


def project(
    run: Run,
    X: np.ndarray,
    components: np.ndarray,
    values: np.ndarray,
    alpha: float,
    radius: float,
) -> np.ndarray:
    """The robust coordinates of each row of X."""
    out = np.zeros((len(X), len(values)))
    if not len(values):
        return out.astype(X.dtype)
    tol = max(_ROW_SHARE * run.options.tol, _FINEST_ROW_TOL)
    basis, sizes = (np.ascontiguousarray(a, np.float64) for a in (components, values))
    if components.dtype != basis.dtype:
        basis = np.ascontiguousarray(_orthonormalise(basis))
    worst = 0.0, "solved", 0
    count = max(_FEWEST_BATCH_ROWS, _BATCH_ENTRIES // X.shape[1])
    worthwhile = count * basis.size / _FLOPS_A_THREAD
    with serial_blas if worthwhile < _FEWEST_BLAS_SHARES else nullcontext():
        for start in range(0, len(X), count):
            batch = slice(start, start + count)
            rows = np.require(X[batch], np.float64, ["C", "A"])
            problem = RowProjection(rows, basis, sizes, out[batch], alpha, radius, tol)
            driver = Driver(problem, nested=True)
            status = driver.solve(run.monitor, tol, MAX_ITER)
            worst = max(worst, (driver.error, status, driver.n_iter))
    error, status, n_iter = worst
    warn_if_short(run.solver, status, n_iter, error, tol)
    return out.astype(X.dtype, copy=False)
