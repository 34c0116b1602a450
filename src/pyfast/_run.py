"""One solve: from options and a compiled problem to a `Result`."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem
from pyfast._options import Options
from pyfast._result import Iterate, Result
from pyfast.accelerators import Accelerator

# Maps a problem's (x, y) to the user's shapes and units.
Restore = Callable[[Any, Any], tuple[Any, Any]]

_COLUMNS = ("objective", "gap", "primal_residual", "dual_residual", "error", "rho")
_SHORTFALLS = {
    "max_iter": "reached max_iter",
    "time_limit": "reached time_limit",
    "stalled": "can get no closer in this floating-point precision",
    "diverged": "diverged",
}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyfast."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_if_short(solver: str, status: str, n_iter: int, error: float, tol: float) -> None:
    """Give the `ConvergenceWarning` that a driver's status calls for, if any."""
    if status in _SHORTFALLS:
        warn(
            f"{solver} {_SHORTFALLS[status]} after {n_iter} iterations. The best point is "
            f"returned: its accuracy is {error:.2e}, and tol is {tol:.2e}.",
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


class _Observer:
    """Prints the progress lines and calls the user's callback."""

    def __init__(self, options: Options, restore: Restore | None) -> None:
        self._options = options
        self._restore = restore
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
        x, y = point if self._restore is None else self._restore(*point)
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
        Applied to the callback's points and to the answer.
    """

    def __init__(
        self, solver: str, options: Options, *, max_iter: int, restore: Restore | None = None
    ) -> None:
        self.solver = solver
        self.options = options
        self.max_iter = max_iter if options.max_iter is None else options.max_iter
        self.status = "running"
        self._restore = restore
        has_callback = options.callback is not None
        observer = _Observer(options, restore) if options.verbose or has_callback else None
        self.monitor = Monitor(options.time_limit, observer, has_callback)

    def sequel(self) -> "Run":
        """A further solve with its own history and iterations, under the same time limit."""
        options = replace(self.options, time_limit=self.monitor.time_left)
        return Run(self.solver, options, max_iter=self.max_iter, restore=self._restore)

    @property
    def remaining(self) -> int:
        """The iterations left. A further phase needs at least one."""
        return self.max_iter - self.monitor.n_iter

    def drive(self, driver: Driver, *, max_iter: int | None = None) -> str:
        """Run one phase, of at most ``max_iter`` iterations, and return the driver's status."""
        budget = self.remaining if max_iter is None else min(max_iter, self.remaining)
        self.status = driver.solve(self.monitor, self.options.tol, budget)
        return self.status

    def result(
        self,
        driver: Driver,
        *,
        method: str,
        accelerator: Accelerator | None = None,
        form: str | None = None,
        finish: str | None = None,
        quiet: bool = False,
    ) -> Result:
        """Wrap the point that ``driver`` kept, and warn (unless ``quiet``) if it falls short."""
        x, y = driver.problem.solution()
        if self._restore is not None:
            x, y = self._restore(x, y)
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
        self.drive(driver)
        return self.result(driver, method=method, accelerator=accelerator, form=form)
