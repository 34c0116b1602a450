"""What the splittings that work through transforms share: their certificate, and how they run."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pyfast._core.driver import Driver
from pyfast._core.problems.imaging.transformed import TransformedProblem
from pyfast._imaging.duality import DualPoint
from pyfast._imaging.objectives import Objective
from pyfast._imaging.timetable import DECAY, Timetable
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast._threads import serial_blas
from pyfast.accelerators import Accelerator

MAX_ITER = 100_000
# Where a step needs conjugate gradients, they cut its residual by this: named methods, and "auto".
EXACT, ROUGH = 1e-3, 0.3
# A tuned run checks after this many steps, or this fraction of all so far. A check costs about one.
SHORTEST_WAIT, WAIT_FRACTION = 4, 0.1
# Where a bound is costly, it checks at this step too, and from then on as its timetable says.
FIRST_FORECAST = 12
# The search for a bound goes on while a round leaves at most this fraction of the gap, and `tol`
# is in reach.
WORTHWHILE, REACH = 0.9, 50
# A relative gap after its first round that no further rounds will close.
HOPELESS = 0.15


class Verdict(NamedTuple):
    objective: float
    gap: float
    error: float
    stalled: bool = False
    hands_over: bool = False


class Splitting(ABC):
    """An iteration on a flat state, which the driver reaches through `TransformedProblem`."""

    size: int
    split = 0
    certifies_start = False
    offers_merit = False
    steps_in_place = False  # `out` may be `origin`.

    def __init__(self, objective: Objective, options: Options, rho: float) -> None:
        self.objective, self.options, self.dtype = objective, options, objective.fit.dtype
        self.judge = objective  # Of the primal point: it may be in a wider type.
        self.rho = self.proposed_rho = rho
        self.wait = SHORTEST_WAIT if options.tuned else 1
        self.n_steps = 0
        self._bound = 0.0
        self._witness: np.ndarray | None = None  # The multiplier that gives it, in closed form.
        self._timetable = Timetable(options.tol) if options.tuned else Timetable(options.tol, 0)
        self._least_error, self._last_gain = math.inf, 0

    def start(self, state: np.ndarray) -> None:
        state[:] = 0

    def step(self, origin: np.ndarray, out: np.ndarray) -> None:
        self.n_steps += 1
        self.advance(origin, out)

    @abstractmethod
    def advance(self, origin: np.ndarray, out: np.ndarray) -> None: ...

    @abstractmethod
    def primal_point(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        """The image of the latest step, which nothing will overwrite, and its penalty."""

    @abstractmethod
    def dual_point(self, state: np.ndarray, image: np.ndarray) -> DualPoint:
        """Its multiplier is a new array."""

    def certify(self, state: np.ndarray) -> Verdict:
        self._image, self._penalty = self.primal_point(state)
        self._dual = self.dual_point(state, self._image)
        value = self.judge.misfit(self._image) + self._penalty
        if not math.isfinite(value):
            return Verdict(value, math.nan, math.nan)
        n = self.n_steps
        if self.options.tuned:
            self.wait = max(SHORTEST_WAIT, int(WAIT_FRACTION * n))
        if not self.objective.has_gap:
            error = self.objective.stationarity(self._image)
            return Verdict(value, math.nan, error, self._has_stalled(error))

        scale = max(value, self.judge.floor, np.finfo(float).tiny)
        if not self.objective.costly_bound or n == self.options.max_iter:
            self._raise_bound(value, scale)
        else:
            trend = self.trend(scale)
            if self._timetable.is_due(n, trend):
                self._raise_bound(value, scale)
                self._timetable.record(n, trend, max(value - self._bound, 0) / scale)
            if self.options.tuned:
                self.wait = self._timetable.wait(n, trend)
                if n < FIRST_FORECAST:
                    self.wait = min(self.wait, FIRST_FORECAST - n)
        gap = max(value - self._bound, 0.0)
        return Verdict(value, gap, gap / scale, self._has_stalled(gap / scale))

    def trend(self, scale: float) -> float:
        """A cheap number that is roughly in proportion to the gap of the latest points."""
        return max(self.n_steps, 1) ** -DECAY

    def _raise_bound(self, value: float, scale: float) -> None:
        tol, error = self.options.tol, math.inf
        for k, bound in enumerate(self.objective.bounds(self._dual, self.rho)):
            bound -= self.rounding_margin(value)
            if bound > self._bound:
                self._bound = bound
                self._witness = None if self.objective.costly_bound else self._dual.y
            earlier, error = error, (value - bound) / scale
            fruitless = k > 1 and error > min(WORTHWHILE * earlier, REACH * tol)
            if error <= tol or error > HOPELESS or fruitless:
                break
        self.on_fresh_gap(value - self._bound)

    def rounding_margin(self, value: float) -> float:
        """How far the optimum of `objective` may be above that of `judge`."""
        return 0.0

    def on_fresh_gap(self, gap: float) -> None:  # noqa: B027
        """The bound has just been sought, at the latest points."""

    def _has_stalled(self, error: float) -> bool:
        if error < 0.9 * self._least_error:
            self._least_error, self._last_gain = error, self.n_steps
        rounding_matters = self.dtype == np.float32 or self._least_error < 1e-9
        return rounding_matters and self.n_steps > 3 * self._last_gain + 500

    def keep(self, state: np.ndarray) -> None:
        self._kept = self._image, self._dual.y if self._witness is None else self._witness

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        image, y = self._kept
        return image, y.astype(image.dtype, copy=False)

    def snapshot(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._image.copy(), self._dual.y.astype(self._image.dtype)

    def drive(self, run: Run, accelerator: Accelerator | None) -> Driver:
        problem = TransformedProblem(self, self.steps_in_place and accelerator is None)
        driver = make_driver(problem, self.options, self.driven_by(accelerator))
        # Iterates that overflow are reported by the status.
        with serial_blas, np.errstate(over="ignore", invalid="ignore"):
            run.drive(driver)
        return driver

    def solve(self, run: Run, method: str) -> Result:
        accelerator = self.options.accelerator_or(None)
        return run.result(self.drive(run, accelerator), method=method, accelerator=accelerator)

    def driven_by(self, accelerator: Accelerator | None) -> Accelerator | None:
        return accelerator
