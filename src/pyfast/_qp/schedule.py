"""The methods that solve one quadratic program, and the order in which they run."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problems.qp.active_set import ActiveSet
from pyfast._core.problems.qp.admm import ADMM, TextbookADMM, TextbookAMA, is_worth_starting
from pyfast._core.problems.qp.interior_point import InteriorPoint
from pyfast._core.problems.qp.method import Judge, Polisher, ProofCheck, QPMethod
from pyfast._core.problems.qp.program import Program
from pyfast._options import Callback, Options, check_options
from pyfast._qp.data import Data
from pyfast._qp.diagnosis import hidden_ray, least_violation, steepest_ray
from pyfast._result import Result
from pyfast._run import Phase, Run, make_driver
from pyfast._threads import serial_blas
from pyfast._validation import check_flag
from pyfast._warnings import warn
from pyfast.accelerators import Anderson

METHODS = {"admm": TextbookADMM, "ama": TextbookAMA}
# The interior-point method needs some tens of iterations, or a few hundred on the hardest programs.
MAX_NEWTON_STEPS = 500
# A proof has to be nearly exact, and the search for one must not outlast the solve by much.
PROOF_TOL, MAX_PROOF_STEPS = 1e-10, 400
RELAXATION = 1.6  # OSQP's.
ACCELERATOR = Anderson()
# BLAS starts no threads for matrices with fewer entries, so there is no need to hold it back.
SMALL = 4000

_USABLE = frozenset({"solved", "max_iter", "time_limit", "stopped", "stalled", "handover"})
# Whoever sets one of ADMM's parameters wants ADMM, and not the active-set method.
_OPEN_CHOICES = "auto", "auto", None, None, True, True, True


class Settings(NamedTuple):
    """Valid options of `solve_qp`."""

    options: Options
    polish: bool
    interior_point: bool
    choices: tuple[Any, ...]  # What a `Schedule` is built for. The rest may change between solves.


def check_settings(*, polish: Any, interior_point: Any, **options: Any) -> Settings:
    flags = check_flag(polish, "polish"), check_flag(interior_point, "interior_point")
    valid = check_options(METHODS, **options)
    steps = valid.method, valid.acceleration, valid.rho, valid.relaxation
    return Settings(valid, *flags, (*steps, valid.tol > 0, *flags))


# For when checking the options would take a good part of the solve.
default_settings = lru_cache(maxsize=16, typed=True)(
    lambda tol: check_settings(tol=tol, polish=True, interior_point=True)
)


class Schedule:
    """A compiled program with its methods, which keep their factors from one solve to the next.

    With ``method="auto"``, each method runs if it suits the program, until one does not hand over:
    the active-set method, ADMM, the interior-point method. Each is built when it is first needed.

    Parameters
    ----------
    monitor
        Watches the set-up. If it calls a halt, solves do no more than measure their start.
    earlier
        Lends its analysis of the pattern, and its warm start.
    """

    def __init__(
        self, data: Data, settings: Settings, monitor: Monitor, earlier: "Schedule | None" = None
    ) -> None:
        options = settings.options
        self.settings, self._data, self.diagnoses = settings, data, True
        self._is_small = len(data.q) * (len(data.q) + len(data.lower)) < SMALL
        program = Program(
            data.P,
            data.A,
            monitor,
            folded=options.tuned,
            single=data.single,
            earlier=None if earlier is None else earlier.program,
        )
        self.program: Program = program
        program.load(data.q, data.lower, data.upper)
        if earlier is not None and (guess := earlier.program.get_guess()) is not None:
            program.set_guess(*guess)
        self._judge = Judge(program)
        self._is_definite: bool | None = None  # Whether P is, once that is known.
        self._polisher: Polisher | None = None
        self._active_set: Phase | None = None
        self._splitting: Phase | None = None
        self._interior_point: Phase | None = None

        if self._is_small:
            self._examine_hessian()
        else:
            with serial_blas:
                self._examine_hessian()

    def _examine_hessian(self) -> None:
        """Refuse a P that is not convex. Setting up the active-set method may show that it is."""
        is_open = self.settings.choices == _OPEN_CHOICES
        method = ActiveSet.for_program(self._judge) if is_open else None
        if method is not None:
            self._active_set = Phase(Driver(method), "admm", ACCELERATOR, None, "polish")
            if method.is_definite:
                self._is_definite = True
                return
        if not self.program.is_convex():
            raise ValueError("P must be positive semidefinite, but it has a negative eigenvalue.")
        if self.settings.options.method == "ama" and not self.program.is_convex(strictly=True):
            raise ValueError("method='ama' needs a positive definite P; 'admm' and 'auto' do not.")

    def solve(self, run: Run, *, quiet: bool = False) -> Result:
        self.program.kkt.monitor = run.monitor
        if self._is_small:
            self._run_methods(run)
            is_suspect = self._finds_unproved_ray(run)
        else:
            with serial_blas:
                self._run_methods(run)
                is_suspect = self._finds_unproved_ray(run)
        assert run.best is not None
        best: Any = run.best.driver.problem
        best.pass_on(run.options.tuned and run.status in _USABLE)
        if run.best.finish != "interior_point" and best.polished != bool(run.best.finish):
            run.best = Phase(*run.best[:3], finish="polish" if best.polished else None)
        if not is_suspect:
            return run.conclude(quiet=quiet)
        message = (
            f"{run.solver} found a direction in which the objective seems to fall without end, but "
            "too slowly for a proof. The program may be unbounded."
        )
        if not quiet:
            warn(message, ConvergenceWarning)
        return replace(run.conclude(quiet=True), gap=np.inf, error=np.inf, message=message)

    def _run_methods(self, run: Run) -> None:
        if self._active_set is not None and not _hands_over(run, self._active_set):
            return
        may_finish = run.options.tuned and self.settings.interior_point and run.options.tol > 0
        if not may_finish or (run.best is None and is_worth_starting(self.program)):
            splitting = self._splitting or self._make_splitting(may_finish)
            if not _hands_over(run, splitting):
                return
            method: Any = splitting.driver.problem
            method.pass_on(True)
        newton = self._interior_point or self._make_interior_point()
        method = newton.driver.problem
        method.prepare(run.best is not None)
        _hands_over(run, newton, MAX_NEWTON_STEPS)
        if run.status in ("stalled", "max_iter", "diverged") and run.remaining and self.diagnoses:
            self._diagnose(run)

    def _diagnose(self, run: Run) -> None:
        """Look for a proof that there is no solution, which would explain the failure."""
        scales, row_scales = self.program.scales()
        solve = partial(self._solve_auxiliary, run, max_iter=run.remaining)
        found = solve(least_violation(self._data, row_scales))
        self._check_proof(run, np.zeros(len(scales)), found.y)
        if run.status == "stalled":
            found = solve(steepest_ray(self._data, scales))
            self._check_proof(run, found.x, np.zeros(len(row_scales)))

    def _finds_unproved_ray(self, run: Run) -> bool:
        """Take back "solved" if the residual hides a ray. True if no proof takes its place."""
        if run.status != "solved" or self._is_definite or not self.diagnoses:
            return False
        assert run.best is not None
        best: Any = run.best.driver.problem
        if not best.may_hide_ray():
            return False
        if self._is_definite is None:
            self.program.kkt.monitor = Monitor()  # The answer is kept, so it must not be cut short.
            self._is_definite = self.program.is_convex(strictly=True)
            if self._is_definite:
                return False
        x, y = (part.astype(float) for part in best.solution())
        solve = partial(self._solve_auxiliary, run)
        ray = hidden_ray(self._data, self.program.scales()[0], x, y, solve)
        if ray is not None:
            self._check_proof(run, ray, np.zeros(len(y)))
        elif run.monitor.time_left == 0:
            run.status = "time_limit"
        return ray is not None and run.status != "dual_infeasible"

    def _solve_auxiliary(
        self, run: Run, data: Data, stop: Callback = None, max_iter: int = MAX_PROOF_STEPS
    ) -> Result:
        settings = default_settings(PROOF_TOL)
        limits = replace(settings.options, time_limit=run.monitor.time_left, callback=stop)
        inner = Run(run.solver, limits, max_iter=min(max_iter, MAX_PROOF_STEPS))
        schedule = Schedule(data, settings, inner.monitor)
        schedule.diagnoses = False
        return schedule.solve(inner, quiet=True)

    def _check_proof(self, run: Run, x: np.ndarray, y: np.ndarray) -> None:
        self.program.set_guess(x, y)
        finish = "interior_point" if run.options.tuned and self.settings.interior_point else None
        _hands_over(run, Phase(Driver(ProofCheck(self._judge)), "admm", finish=finish))

    def _make_splitting(self, may_finish: bool) -> Phase:
        options = self.settings.options
        accelerator = options.accelerator_or(ACCELERATOR)
        steps = options.rho, options.relaxation_or(RELAXATION)
        method: QPMethod
        if options.tuned:
            method = ADMM(self._judge, self._shared_polisher(), *steps)
            method.hands_over = may_finish
        else:
            method = METHODS[options.method](self._judge, *steps)
        name = "admm" if options.tuned else options.method
        self._splitting = Phase(make_driver(method, options, accelerator), name, accelerator)
        return self._splitting

    def _make_interior_point(self) -> Phase:
        driver = Driver(InteriorPoint(self._judge, self._shared_polisher()))
        accelerator = self.settings.options.accelerator_or(ACCELERATOR)
        self._interior_point = Phase(driver, "admm", accelerator, finish="interior_point")
        return self._interior_point

    def _shared_polisher(self) -> Polisher | None:
        if self._polisher is None and self.settings.polish:
            self._polisher = Polisher(self._judge)
        return self._polisher


def _hands_over(run: Run, phase: Phase, max_iter: int | None = None) -> bool:
    """Run a phase, and say whether the next is to go on."""
    method: Any = phase.driver.problem
    method.tol = run.options.tol
    return run.advance(phase, max_iter=max_iter) == "handover" and run.remaining > 0
