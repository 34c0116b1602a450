"""The methods that solve one compiled program, and the order in which they run."""

from pyfast._core.driver import Driver
from pyfast._core.problems.qp.admm import Admm
from pyfast._core.problems.qp.certificate import Judge
from pyfast._core.problems.qp.interior_point import InteriorPoint
from pyfast._core.problems.qp.paper_forms import TextbookAdmm, TextbookAma
from pyfast._core.problems.qp.phase import Phase
from pyfast._core.problems.qp.polish import Polisher
from pyfast._core.problems.qp.program import Program
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast.accelerators import Anderson

METHODS = {"admm": TextbookAdmm, "ama": TextbookAma}
MAX_ITER = 100_000
# The interior-point method needs some tens of iterations, if it converges at all.
MAX_NEWTON_STEPS = 300
RELAXATION = 1.6  # OSQP's.
ACCELERATOR = Anderson()

_USABLE = frozenset({"solved", "max_iter", "time_limit", "stopped"})


class Phases:
    """Keeps the factors and the workspace from one solve to the next."""

    def __init__(
        self, program: Program, options: Options, *, polish: bool, interior_point: bool
    ) -> None:
        self.program = program
        self._options = options
        self._accelerator = options.accelerator_or(ACCELERATOR)
        self._method = "admm" if options.tuned else options.method
        self._may_finish = options.tuned and interior_point and options.tol > 0
        judge = Judge(program)
        relaxation = options.relaxation_or(RELAXATION)
        self._splitting: Phase
        if options.tuned:
            polisher = Polisher(judge) if polish else None
            self._splitting = Admm(judge, polisher, options.rho, relaxation)
        else:
            self._splitting = METHODS[options.method](judge, options.rho, relaxation)
        self._splitting.tol = options.tol
        self._driver = make_driver(self._splitting, options, self._accelerator)
        self._newton: tuple[InteriorPoint, Driver] | None = None

    def solve(self, run: Run, *, quiet: bool = False) -> Result:
        self.program.kkt.monitor = run.monitor
        phase, driver = self._splitting, self._driver
        phase.hands_over = self._may_finish
        if run.drive(driver) == "handover" and run.remaining:
            phase, driver = self._finish(run)
        finish = "interior_point" if phase is not self._splitting else None
        phase.pass_on(self._options.tuned and run.status in _USABLE)
        return run.result(
            driver,
            method=self._method,
            accelerator=self._accelerator,
            finish=finish or ("polish" if phase.polished else None),
            quiet=quiet,
        )

    def _finish(self, run: Run) -> tuple[Phase, Driver]:
        """Run the interior-point method, and return the phase with the better point."""
        if self._newton is None:
            newton = InteriorPoint(self._splitting)
            self._newton = newton, Driver(newton)
        newton, driver = self._newton
        newton.prepare()
        status = run.drive(driver, max_iter=MAX_NEWTON_STEPS)
        # A failure of this method leaves ADMM's point, and says nothing against the problem.
        if status == "diverged":
            run.status = "stalled"
        if status.endswith("infeasible") or (
            driver.certificate["error"] <= self._driver.certificate["error"]
        ):
            return newton, driver
        return self._splitting, self._driver
