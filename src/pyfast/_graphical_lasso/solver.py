"""Chooses and runs the graphical lasso's compiled methods."""

from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from pyfast._core.problems.graphical_lasso.likelihood import (
    LikelihoodADMM,
    LikelihoodAMA,
    PackedCovariance,
)
from pyfast._graphical_lasso import feasibility
from pyfast._graphical_lasso.ascent import ascend_the_dual
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Phase, Run, make_driver
from pyfast._threads import serial_blas
from pyfast._validation import check_decomposition_size
from pyfast.accelerators import Anderson, Nesterov, Restart

METHODS = ("admm", "ama", "symmetric_admm")

_RELAXATION = 1.6  # The usual best.
_SMALLEST_THREADED_BLOCK = 600  # Waking BLAS's threads costs a smaller block more than they save.


class Estimate(NamedTuple):
    """A precision matrix, and the covariance that proves its gap."""

    precision: np.ndarray
    covariance: np.ndarray


def check_size(n_variables: int, options: Options) -> None:
    """Refuse more variables than the method that was asked for can decompose."""
    if options.method in ("admm", "symmetric_admm"):
        check_decomposition_size(n_variables, "eigendecomposition", "The number of features")


def solve(
    run: Run,
    covariance: np.ndarray,
    alpha: float | np.ndarray,
    *,
    start: Estimate | None = None,
    names: Any = None,
    dtype: Any = np.float64,
    quiet: bool = False,
) -> tuple[Result, Estimate]:
    """The graphical lasso of a symmetric float64 matrix whose diagonal is positive."""
    options = run.options
    penalty = np.broadcast_to(alpha, covariance.shape)
    # A given rho refers to the objective as it is stated, so it rules out the scaling.
    data = PackedCovariance(
        covariance, penalty, split=options.tuned, rescale=options.adapt_rho, dtype=dtype
    )

    def restore(precision: np.ndarray, multiplier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = data.unpack(precision, inverse=True), data.unpack(multiplier + data.covariance)
        y -= covariance
        return x.astype(dtype, copy=False), y.astype(dtype, copy=False)

    run.restore = restore
    precision = None if start is None else data.pack(start.precision, inverse=True)
    with serial_blas if data.largest < _SMALLEST_THREADED_BLOCK else nullcontext():
        feasible = feasibility.by_shrinking(data, None if start is None else start.covariance)
        if feasible is None:
            feasibility.check_unpenalised_cliques(covariance, penalty, names, run.monitor)
            feasible = feasibility.by_continuation(data, covariance, penalty, names, run.monitor)
        leaves_all_open = options.relaxation is None and options.accelerator_or(None) is None
        if options.adapt_rho and leaves_all_open and feasible is not None:
            ascend_the_dual(run, data, feasible, precision)
        else:
            build = _build_ama if options.method == "ama" else _build_admm
            accelerator = options.accelerator_or(Anderson())
            driver = make_driver(build(data, feasible, precision, options), options, accelerator)
            run.advance(Phase(driver, "admm" if options.tuned else options.method, accelerator))

    result = run.conclude(quiet=quiet)
    if np.isfinite(result.gap):
        assert run.best is not None
        dual = data.unpack(run.best.driver.problem.solution()[1] + data.covariance)
    else:
        dual = scipy.linalg.pinvh(result.x)
    return result, Estimate(result.x, dual.astype(dtype, copy=False))


def _build_admm(
    data: PackedCovariance,
    feasible: np.ndarray | None,
    precision: np.ndarray | None,
    options: Options,
) -> LikelihoodADMM:
    check_decomposition_size(data.largest, "eigendecomposition", "The number of linked features")
    rho = options.rho or _first_rho(data)
    first = np.zeros(data.n_entries)
    if precision is not None:
        first = precision if feasible is None else precision + feasible / rho
    # On top of a momentum, over-relaxation overshoots.
    has_momentum = isinstance(options.acceleration, Nesterov | Restart)
    relaxation = options.relaxation_or(1.0 if has_momentum else _RELAXATION)
    if options.method == "symmetric_admm":
        relaxation = 2.0
    return LikelihoodADMM(
        data, feasible, first, rho=rho, relaxation=relaxation, textbook=not options.tuned
    )


def _first_rho(data: PackedCovariance) -> float:
    """The likelihood's curvature is a product of two variances, the least of which is near Λ."""
    variance = np.exp(np.log(data.variances).mean())
    penalties = data.penalty[data.penalty > 0]
    penalty = penalties.mean() if len(penalties) else variance
    return float(variance * np.clip(penalty, 1e-3 * variance, variance))


def _build_ama(
    data: PackedCovariance,
    feasible: np.ndarray | None,
    precision: np.ndarray | None,
    options: Options,
) -> LikelihoodAMA:
    if feasible is None:
        raise ValueError(
            "method='ama' needs a positive definite matrix within alpha of the covariance to start "
            "from, and none was found. The methods 'auto', 'admm' and 'symmetric_admm' need none."
        )
    if options.rho is None:
        # The dual's gradient has the Lipschitz constant 1/λ_min², and λ_min rises from the start.
        first = data.unpack(data.covariance + feasible)
        least = scipy.linalg.eigvalsh(first, subset_by_index=(0, 0))[0]
        return LikelihoodAMA(data, feasible, feasible, least**2)
    zero = np.zeros(data.n_entries)
    from_zero = precision is None and data.make_feasible(zero)
    return LikelihoodAMA(data, feasible, zero if from_zero else feasible, options.rho)
