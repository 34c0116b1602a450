"""Basis pursuit: the public function, and the order in which its methods run."""

import math
from contextlib import nullcontext
from typing import Any

from numpy.typing import ArrayLike

from pyfast._basis_pursuit.measurements import Measurements
from pyfast._core.driver import Driver
from pyfast._core.problems.basis_pursuit.recovery import BasisPursuitADMM, BasisPursuitInteriorPoint
from pyfast._keywords import refuses_keywords
from pyfast._options import Acceleration, AutoFloat, Callback, options_among
from pyfast._result import Result
from pyfast._run import Phase, Run, make_driver
from pyfast._threads import serial_blas
from pyfast._validation import check_choice, check_number
from pyfast.accelerators import Anderson

_CHEAP_FACTOR = 15  # A factor that costs fewer steps than this is made at once.
_FEWEST_STEPS = 250  # A well-conditioned problem takes fewer, so no form is given up sooner.
_FINISH_FACTORS = 30  # The interior-point finish costs about this many factorisations of AAᵀ.
_MOST_NEWTON_STEPS = 100  # It needs some tens, if it converges at all.
_ACCELERATOR = Anderson()

# An x and a y, in the scaled problem's units.
Point = tuple[Any, Any]


def _solve(run: Run, measurements: Measurements, form: str) -> None:
    """Run the cheapest method first, and a stronger one once its cost has been spent."""
    factor_steps = measurements.factor_steps()
    is_cheap = factor_steps <= _CHEAP_FACTOR
    least_steps = factor_steps if is_cheap else min(factor_steps, measurements.band_steps())
    finish_steps = _FINISH_FACTORS * least_steps
    may_change = run.options.tuned and run.options.tol > 0 and finish_steps < math.inf
    point = None
    if form == "auto":
        form = "projection" if is_cheap else "dual"
        if may_change and form == "dual" and factor_steps <= finish_steps:
            point = _run_admm(run, measurements, form, point, _FEWEST_STEPS + factor_steps)
            form = "projection"
    if may_change and _is_open(run):
        steps = _FEWEST_STEPS + finish_steps
        point = _run_admm(run, measurements, form, point, steps)
        if _is_open(run):
            point = _run_interior_point(run, measurements, form) or point
    if _is_open(run):
        _run_admm(run, measurements, form, point, run.remaining)


def _is_open(run: Run) -> bool:
    return run.status in ("running", "max_iter") and run.remaining > 0


def _run_admm(
    run: Run, measurements: Measurements, form: str, start: Point | None, steps: float
) -> Point:
    """Run a form of ADMM, and return its last iterate."""
    options = run.options
    problem = BasisPursuitADMM(
        measurements.sensing(run.monitor, to_factor=form == "projection"),
        measurements,
        options.tol,
        form=form,
        rho=options.rho,
        relaxation=options.relaxation_or(1.0),
        textbook=not options.tuned,
        start=start,
    )
    accelerator = options.accelerator_or(_ACCELERATOR)
    phase = Phase(make_driver(problem, options, accelerator), "admm", accelerator, form)
    run.advance(phase, max_iter=int(steps))
    if run.best is phase and problem.polished:
        run.best = phase._replace(finish="polish")
    return problem.iterate()


def _run_interior_point(run: Run, measurements: Measurements, form: str) -> Point | None:
    """Run the finish, and return its point if that is the best so far."""
    matrix = measurements.sensing(run.monitor, to_factor=True)
    if measurements.is_operator:  # There was no time to form its entries.
        run.status = "time_limit"
        return None
    tol, accelerator = run.options.tol, run.options.accelerator_or(_ACCELERATOR)
    problem = BasisPursuitInteriorPoint(matrix, measurements, tol, reaches=measurements.reaches())
    phase = Phase(Driver(problem), "admm", accelerator, form, "interior_point")
    if run.advance(phase, max_iter=_MOST_NEWTON_STEPS) in ("stalled", "diverged"):
        run.status = "max_iter"  # ADMM is less troubled by rounding, and may yet get there.
    return problem.solution() if run.best is phase else None


@refuses_keywords(
    iter_lim="max_iter",
    opt_tol="tol",
    bp_tol="tol",
    ls_tol="tol",
    dec_tol="tol",
    verbosity="verbose",
)
def basis_pursuit(
    A: Any,
    b: ArrayLike,
    *,
    sigma: float = 0.0,
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    form: str = "auto",
    acceleration: Acceleration = "auto",
    rho: AutoFloat = "auto",
    relaxation: AutoFloat = "auto",
    verbose: bool = False,
    callback: Callback = None,
) -> Result:
    """Find the solution of least ℓ₁ norm of a linear system::

        minimise ‖x‖₁  subject to  ‖Ax − b‖₂ ≤ sigma

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
        Real. Its rows may be dependent. An operator needs ``matvec`` and ``rmatvec``.
    b : array of shape (m,)
    sigma : float, default 0
        The bound on the noise. Zero asks for Ax = b.
    tol : float, default 1e-6
        The bound on the relative duality gap, and on the excess of ‖Ax − b‖ over ``sigma``,
        relative to ``sigma`` or, if that is zero, to ‖b‖. An equation in large units, or
        with a huge right-hand side, does not loosen that bound for the others.
    max_iter : int, optional
        The cap on iterations.
    time_limit : float, optional
        In seconds, for the whole call.
    method : {"auto", "admm"}, default "auto"
        ``"auto"`` adapts its step, polishes on the support, and changes method if it is slow.
    form : {"auto", "projection", "dual"}, default "auto"
        The projection form factors AAᵀ. The dual form needs only products with A and Aᵀ.
    acceleration : "auto", None, str or Accelerator, default "auto"
    rho : "auto" or float, default "auto"
        A number is fixed, and x is shrunk by 1/rho at each step.
    relaxation : "auto" or float in (0, 2], default "auto"
    verbose : bool, default False
        Print a line at each check.
    callback : callable, optional
        Called with an `Iterate` at each check. It returns True to stop the solve.

    Returns
    -------
    Result
        ``y`` has ‖Aᵀy‖∞ ≤ 1, so −bᵀy − sigma·‖y‖ is a lower bound on the optimum. If no x is
        feasible, the status is ``"primal_infeasible"`` and ``y`` is the proof: Aᵀy = 0 and
        bᵀy + sigma·‖y‖ < 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import basis_pursuit
    >>> A = np.random.default_rng(0).normal(size=(30, 100))
    >>> result = basis_pursuit(A, 2 * A[:, 7] - A[:, 42])
    >>> np.flatnonzero(result.x), result.x[[7, 42]].round(6)
    (array([ 7, 42]), array([ 2., -1.]))
    """
    options = options_among(locals(), ("admm",))
    check_choice(form, "form", ("auto", "projection", "dual"))
    sigma = check_number(sigma, "sigma", at_least=0)
    run = Run("basis_pursuit", options)
    # The user's operator may be counting on BLAS's own threads.
    with nullcontext() if hasattr(A, "matvec") else serial_blas:
        measurements = Measurements(A, b, sigma, balance_rows=options.tuned and not sigma)
        run.restore = measurements.restore
        _solve(run, measurements, form)
    return run.conclude()
