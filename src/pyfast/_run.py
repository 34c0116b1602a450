"""One solve: from options and a compiled problem to a `Result`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem
from pyfast._options import Options
from pyfast._result import Iterate, Result, describe_ending
from pyfast._warnings import warn
from pyfast.accelerators import Accelerator

# Maps a problem's (x, y) to the user's shapes and units.
Restore = Callable[[Any, Any], tuple[Any, Any]]

MAX_ITER = 100_000

_COLUMNS = ("objective", "gap", "primal_residual", "dual_residual", "error", "rho")
_SHORTFALLS = frozenset({"max_iter", "time_limit", "stalled", "diverged"})


def warn_if_short(solver: str, status: str, n_iter: int, error: float, tol: float) -> None:
    """Give the `ConvergenceWarning` that a driver's status calls for, if any."""
    if status in _SHORTFALLS:
        warn(
            f"{describe_ending(solver, status, n_iter)} The best point is returned: its accuracy "
            f"is {error:.2e}, and tol is {tol:.2e}.",
            ConvergenceWarning,
        )


def make_driver(
    problem: Problem, options: Options, accelerator: Accelerator | None, *, keep_last: bool = False
) -> Driver:
    """The driver that the options call for. A solver that re-solves may keep it."""
    return Driver(
        problem,
        None if accelerator is None else accelerator._build(),
        adapt_rho=options.adapt_rho,
        # Whoever asks for exactly max_iter steps of a textbook method wants that iterate.
        keep_last=keep_last or (options.tol == 0 and not options.tuned),
    )


class Phase(NamedTuple):
    """One run of the driver within a solve, and what a `Result` says of it if its point is best."""

    driver: Driver
    method: str
    accelerator: Accelerator | None = None
    form: str | None = None
    finish: str | None = None
    restore: Restore | None = None  # In place of the run's, where phases differ in their variables.


class _Observer:
    """Prints the progress lines and calls the user's callback."""

    def __init__(self, options: Options, restore: Restore | None) -> None:
        self._options = options
        self.restore = restore
        self._needs_heading = True

    def __call__(self, record: dict[str, Any], point: tuple[Any, Any] | None) -> bool:
        if self._options.verbose:
            if self._needs_heading:
                print(f"{'n_iter':>7}", *(f"{name:>15}" for name in _COLUMNS))
                self._needs_heading = False
            cells = (f"{record[name]:15.{8 if name == 'objective' else 2}e}" for name in _COLUMNS)
            print(f"{record['n_iter']:7d}", *cells, flush=True)
        if point is None or self._options.callback is None:
            return False
        x, y = point if self.restore is None else self.restore(*point)
        answer = self._options.callback(Iterate(x=x, y=y, **record))
        # Only True stops: a callback such as `file.write` returns a count that means nothing here.
        return isinstance(answer, bool | np.bool_) and bool(answer)


class Run:
    """One solve, in one or more phases that share a clock, a history and an iteration budget.

    The clock starts here, so make this before any costly set-up.

    Parameters
    ----------
    solver
        The public name, for warnings.
    max_iter
        The solver's cap, for when the user gives none.
    restore
        Applied to the callback's points and to the answer. It may also be set later.
    """

    def __init__(
        self,
        solver: str,
        options: Options,
        *,
        max_iter: int = MAX_ITER,
        restore: Restore | None = None,
    ) -> None:
        self.solver = solver
        self.options = options
        self.max_iter = max_iter if options.max_iter is None else options.max_iter
        self.status = "running"
        self.best: Phase | None = None
        self.restore = restore
        has_callback = options.callback is not None
        observer = _Observer(options, restore) if options.verbose or has_callback else None
        self._observer = observer
        self.monitor = Monitor(options.time_limit, observer, has_callback)

    def sequel(self) -> "Run":
        """A further solve with its own history and iterations, under the same time limit."""
        options = replace(self.options, time_limit=self.monitor.time_left)
        return Run(self.solver, options, max_iter=self.max_iter, restore=self.restore)

    @property
    def remaining(self) -> int:
        """The iterations left. A further phase needs at least one."""
        return self.max_iter - self.monitor.n_iter

    def advance(self, phase: Phase, *, max_iter: int | None = None) -> str:
        """Run a phase, of at most ``max_iter`` iterations, and return the driver's status.

        The phase becomes `best` unless an earlier one has a point with less error.
        """
        if self._observer is not None:
            self._observer.restore = phase.restore or self.restore
        budget = self.remaining if max_iter is None else min(max_iter, self.remaining)
        self.status = status = phase.driver.solve(self.monitor, self.options.tol, budget)
        if (
            self.best is None
            or status.endswith("infeasible")
            or math.isnan(self.best.driver.error)
            or phase.driver.error <= self.best.driver.error
        ):
            self.best = phase
        elif status == "diverged":  # One method's failure says nothing against the earlier point.
            self.status = "stalled"
        return status

    def conclude(self, *, quiet: bool = False) -> Result:
        """Wrap the best point of all the phases, and warn (unless ``quiet``) if it falls short."""
        assert self.best is not None
        driver, method, accelerator, form, finish, restore = self.best
        x, y = driver.problem.solution()
        if restore := restore or self.restore:
            x, y = restore(x, y)
        certificate: dict[str, Any] = driver.certificate
        status: Any = "max_iter" if self.status == "handover" else self.status
        n_iter = self.monitor.n_iter
        if not quiet:
            warn_if_short(self.solver, status, n_iter, certificate["error"], self.options.tol)
        return Result(
            x=x,
            y=y,
            status="max_iter" if status == "stalled" else status,
            n_iter=n_iter,
            history=self.monitor.history(),
            method=method,
            acceleration=None if accelerator is None else accelerator.name,
            form=form,
            finish=finish,
            message=describe_ending(self.solver, status, n_iter),
            **certificate,
        )

    def solve(
        self,
        problem: Problem,
        *,
        method: str,
        accelerator: Accelerator | None = None,
        form: str | None = None,
    ) -> Result:
        """The whole of a solve that has one phase."""
        driver = make_driver(problem, self.options, accelerator)
        self.advance(Phase(driver, method, accelerator, form))
        return self.conclude()
