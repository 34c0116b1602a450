"""Basis pursuit."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyfast._core.driver import Driver
from pyfast._core.problems.qp.basis_pursuit import BasisPursuit
from pyfast._options import Acceleration, AutoFloat, Callback, Options, check_options
from pyfast._qp import data
from pyfast._qp.measurements import Measurements
from pyfast._qp.phases import ACCELERATOR, MAX_ITER, Phases
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast._validation import check_choice, check_number

# A factor that costs fewer steps than this is made at once.
CHEAP_FACTOR = 15
# A well-conditioned problem takes fewer steps than this, so no form is given up sooner.
FEWEST_STEPS = 250
# The interior-point finish costs about this many factorisations of AAᵀ.
FINISH_FACTORS = 30
# With a noise bound, the finish solves a penalised problem for each of a few penalties.
MOST_PENALTIES = 12
# The residual grows as a power of the penalty, at most the first. It is taken as at least this.
LEAST_POWER = 0.1
# Each is solved this far below `tol`, but to no less than rounding allows.
FINISH_MARGIN, FINISH_FLOOR = 1e-3, 1e-11
FINISH_MAX_ITER = 2000


class _Phase(NamedTuple):
    problem: BasisPursuit
    driver: Driver
    finish: str | None


def _shortfall(phase: _Phase) -> float:
    """Orders the phases by their error, after any that proved the problem infeasible."""
    certificate = phase.driver.certificate
    return -1 if certificate["objective"] == math.inf else certificate["error"]


def _next_root(tried: list[tuple[float, float]]) -> float:
    """The secant method's next guess for a function that rises with a slope of at most 1."""
    (point, value), *others = sorted(tried, key=lambda pair: abs(pair[1]))
    slope = 1.0
    if others and others[0][0] != point:
        slope = min(max((others[0][1] - value) / (others[0][0] - point), LEAST_POWER), 1)
    guess = point - value / slope
    below = max((at for at, height in tried if height < 0), default=-math.inf)
    above = min((at for at, height in tried if height > 0), default=math.inf)
    is_astray = math.isfinite(below + above) and not below < guess < above
    return (below + above) / 2 if is_astray else guess


class _Pursuit:
    """Runs the cheapest method first, and a stronger one once its cost has been spent."""

    def __init__(self, measurements: Measurements, options: Options, run: Run) -> None:
        self._measurements, self._options, self._run = measurements, options, run
        self._accelerator = options.accelerator_or(ACCELERATOR)
        self._phases: list[_Phase] = []

    def solve(self, form: str) -> Result:
        factor_steps = self._measurements.factor_steps()
        may_change = self._options.tuned and self._options.tol > 0 and factor_steps < math.inf
        if form == "auto":
            form = "projection" if factor_steps <= CHEAP_FACTOR else "dual"
            if may_change and form == "dual":
                self._drive("dual", FEWEST_STEPS + factor_steps)
                form = "projection"
        if may_change:
            self._drive(form, FEWEST_STEPS + FINISH_FACTORS * factor_steps)
            self._finish()
        self._drive(form, self._run.max_iter)

        problem, driver, finish = min(self._phases, key=_shortfall)
        return self._run.result(
            driver,
            method="admm",
            accelerator=self._accelerator,
            form="projection" if problem.projects else "dual",
            finish=finish or ("polish" if problem.polished else None),
        )

    def _is_open(self) -> bool:
        return self._run.status in ("running", "max_iter") and self._run.remaining > 0

    def _drive(self, form: str, steps: float, guess: tuple[Any, Any] | None = None) -> None:
        """Run one more phase if the solve is still open, from `guess` or from the last phase."""
        if not self._is_open():
            return
        measurements, options = self._measurements, self._options
        problem = BasisPursuit(
            measurements.sensing(self._run.monitor, factored=form == "projection"),
            measurements.b,
            measurements.row_norms / measurements.row_norms.max(),
            measurements.sigma,
            x_unit=measurements.x_unit,
            rho=options.rho,
            relaxation=options.relaxation_or(1.0),
            tol=options.tol,
            projects=form == "projection",
            polish=options.tuned,
            rounds=measurements.dtype == np.float32,
        )
        if self._phases:
            problem.start_from(*(guess or self._phases[-1].problem.iterate()))
        driver = make_driver(problem, options, self._accelerator)
        self._run.drive(driver, max_iter=int(steps))
        self._phases.append(_Phase(problem, driver, "interior_point" if guess else None))

    def _finish(self) -> None:
        """Solve the dual by `solve_qp`'s methods, and polish its multiplier, which is −x.

        The dual minimises bᵀy + σ‖y‖ subject to |Aᵀy| ≤ 1. The norm is replaced by λ‖y‖²/2, which
        gives the same solution once the residual λ‖y‖ is σ.
        """
        if not self._is_open():
            return
        measurements = self._measurements
        transpose = measurements.entries().T
        constraints = data.check_matrix(transpose, "A")[0]
        n, m = transpose.shape
        y = min(self._phases, key=_shortfall).problem.solution()[1]
        penalty = measurements.sigma / (float(np.linalg.norm(y)) or 1)
        tried: list[tuple[float, float]] = []
        for _ in range(MOST_PENALTIES if measurements.sigma else 1):
            if not self._is_open():
                return
            P = data.check_hessian(sp.eye_array(m) * penalty, m)[0]
            program = data.make_program(P, constraints, self._run.monitor)
            program.load(measurements.b, np.full(n, -1.0), np.ones(n))
            options = check_options(
                (),
                tol=max(FINISH_MARGIN * self._options.tol, FINISH_FLOOR),
                time_limit=self._run.monitor.time_left,
            )
            phases = Phases(program, options, polish=True, interior_point=True)
            dual = phases.solve(Run("", options, max_iter=FINISH_MAX_ITER), quiet=True)
            if dual.status not in ("solved", "max_iter"):
                return
            x, y = -dual.y, dual.x
            slack = 1 - abs(transpose @ y)
            x[abs(x) < slack * abs(x).max()] = 0
            self._drive("dual", 1, (x, y))
            if measurements.sigma and y.any():
                miss = penalty * np.linalg.norm(y) / measurements.sigma
                tried.append((math.log(penalty), math.log(miss)))
                penalty = math.exp(_next_root(tried))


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
        relative to ``sigma`` or, if that is zero, to ‖b‖.
    max_iter : int, optional
        None is 100 000.
    time_limit : float, optional
        In seconds.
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
    options = check_options(
        ("admm",),
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        method=method,
        acceleration=acceleration,
        rho=rho,
        relaxation=relaxation,
        verbose=verbose,
        callback=callback,
    )
    check_choice(form, "form", ("auto", "projection", "dual"))
    sigma = check_number(sigma, "sigma", at_least=0)
    measurements = Measurements(A, b, sigma, balance_rows=options.tuned and not sigma)
    run = Run("basis_pursuit", options, max_iter=MAX_ITER, restore=measurements.restore)
    return _Pursuit(measurements, options, run).solve(form)
