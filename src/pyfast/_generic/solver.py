"""One call of `minimize` or `solve`: its clock, its phases, and the way back to the user."""

from collections.abc import Callable
from typing import Any

from pyfast._generic.composite import Composite, Point
from pyfast._generic.methods import METHODS, Setup
from pyfast._linalg.systems import Context
from pyfast._options import Options
from pyfast._run import Phase, Restore, Run, make_driver
from pyfast.accelerators import Accelerator

# Under "auto", conjugate gradients stop once they have cut their residual by this factor.
TUNED_REDUCTION = 1e-2


class Solver:
    """Makes and runs phases, each of which may pose the problem in a way of its own."""

    present: Callable[[Point], tuple[Any, Any]]  # Gives a point the user's shapes and type.

    def __init__(self, name: str, options: Options) -> None:
        self.options = options
        self.run = Run(name, options)
        self.context = Context(self.run.monitor, TUNED_REDUCTION if options.tuned else 0.0)

    def restorer(self, problem: Composite) -> Restore:
        """What maps a compiled method's point to the user's."""
        present, restore = self.present, problem.restore
        return lambda points, y: present(restore(Point(points[0], points[1], y, *points[2:])))

    def phase(self, method: str, setup: Setup, tuned: Accelerator | None = None) -> Phase:
        """A method, under the user's accelerator or else the ``tuned`` one."""
        accelerator = self.options.accelerator_or(tuned)
        driver = make_driver(METHODS[method].build(setup), self.options, accelerator)
        form = None if setup.form == "auto" else setup.form
        return Phase(driver, method, accelerator, form, restore=self.restorer(setup.problem))

    def advance(self, phase: Phase, max_iter: int | None = None) -> bool:
        """Run a phase, and return whether the solve is over."""
        self.run.advance(phase, max_iter=max_iter)
        return self.run.status not in ("max_iter", "stalled", "handover") or not self.run.remaining
