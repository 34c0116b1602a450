"""One call of `minimize` or `solve`: its phases, and the way back to the user's variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pyfast._core.driver import Driver
from pyfast._generic.composite import Composite, Point
from pyfast._generic.methods import METHODS, Setup
from pyfast._linalg.systems import Context
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast.accelerators import Accelerator

MAX_ITER = 100_000
# Under "auto", conjugate gradients stop once they have cut their residual by this factor.
TUNED_REDUCTION = 1e-2


class _Restorer:
    """Maps the current phase's point to the user's. Apart from `Phases`, to avoid a cycle."""

    problem: Composite
    present: Callable[[Point], tuple[Any, Any]]

    def __call__(self, points: Any, y: Any) -> tuple[Any, Any]:
        return self.present(self.problem.restore((points[0], points[1], y)))


class _Phase(NamedTuple):
    driver: Driver
    problem: Composite
    method: str
    accelerator: Accelerator | None
    form: str | None


class Phases:
    """Runs methods, one after another, on one clock and one budget."""

    latest: Driver

    def __init__(self, solver: str, options: Options) -> None:
        self.options = options
        self.restorer = _Restorer()
        self.run = Run(solver, options, max_iter=MAX_ITER, restore=self.restorer)
        self.context = Context(self.run.monitor, TUNED_REDUCTION if options.tuned else 0.0)
        self._best: _Phase | None = None

    def drive(
        self,
        method: str,
        setup: Setup,
        tuned: Accelerator | None = None,
        max_iter: int | None = None,
    ) -> bool:
        """Run a phase, under the user's accelerator or else the ``tuned`` one.

        Returns whether the solve is over. If not, `latest` has the point to go on from.
        """
        accelerator = self.options.accelerator_or(tuned)
        self.restorer.problem = setup.problem
        self.latest = make_driver(METHODS[method].build(setup), self.options, accelerator)
        status = self.run.drive(self.latest, max_iter=max_iter)
        error = self.latest.certificate["error"]
        if self._best is None or error <= self._best.driver.certificate["error"]:
            form = None if setup.form == "auto" else setup.form
            self._best = _Phase(self.latest, setup.problem, method, accelerator, form)
        return status not in ("max_iter", "stalled") or not self.run.remaining

    def credit(self, method: str, accelerator: Accelerator | None) -> None:
        """Report the best point as that of the method which the last phase only certified."""
        assert self._best is not None
        self._best = self._best._replace(method=method, accelerator=accelerator)

    def result(self) -> Result:
        """The best point of all the phases."""
        assert self._best is not None
        driver, self.restorer.problem, method, accelerator, form = self._best
        return self.run.result(driver, method=method, accelerator=accelerator, form=form)
