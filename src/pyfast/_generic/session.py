"""One call of `minimize` or `solve`: its phases, and the way back to the user's variables."""

from collections.abc import Callable
from typing import Any

from pyfast._core.driver import Driver
from pyfast._generic.composite import Composite, Point
from pyfast._generic.methods import METHODS, Setup
from pyfast._generic.systems import Context
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast.accelerators import Accelerator

MAX_ITER = 100_000
# Under "auto", conjugate gradients stop once they have cut their residual by this factor.
TUNED_REDUCTION = 1e-2


class _Restorer:
    """Maps the current phase's point to the user's. Apart from `Session`, to avoid a cycle."""

    problem: Composite
    present: Callable[[Point], tuple[Any, Any]]

    def __call__(self, points: Any, y: Any) -> tuple[Any, Any]:
        return self.present(self.problem.restore((points[0], points[1], y)))


class Session:
    """Runs methods, one after another, on one clock and one budget."""

    def __init__(self, solver: str, options: Options) -> None:
        self.options = options
        self.restorer = _Restorer()
        self.run = Run(solver, options, max_iter=MAX_ITER, restore=self.restorer)
        self.context = Context(self.run.monitor, TUNED_REDUCTION if options.tuned else 0.0)

    def drive(
        self,
        method: str,
        setup: Setup,
        tuned: Accelerator | None = None,
        max_iter: int | None = None,
    ) -> str:
        """Run a phase, under the user's accelerator or else the ``tuned`` one."""
        self._method, self._accelerator = method, self.options.accelerator_or(tuned)
        self.restorer.problem = setup.problem
        problem = METHODS[method].build(setup)
        self._form = None if setup.form == "auto" else setup.form
        self.driver: Driver = make_driver(problem, self.options, self._accelerator)
        return self.run.drive(self.driver, max_iter=max_iter)

    def result(self) -> Result:
        """The outcome of the last phase."""
        return self.run.result(
            self.driver, method=self._method, accelerator=self._accelerator, form=self._form
        )
