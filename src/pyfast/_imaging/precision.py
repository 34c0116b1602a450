"""Split Bregman in float32 on float64 data, for as long as rounding stays far below `tol`.

Transforms and passes take half the time. The objective of each point is still taken in float64.
"""

import math

import numpy as np

from pyfast._imaging.bregman import SplitBregman
from pyfast._imaging.objectives import Objective
from pyfast._imaging.splitting import Verdict
from pyfast._options import Options
from pyfast._result import Result
from pyfast._run import Run

EPSILON = float(np.finfo(np.float32).eps)
# It is tried if tol is no tighter than this, and the problem's scales are within this factor of 1.
COARSE_TOL, SCALE_RANGE = 1e-4, 1e16
# It ends once rounding could take this share of the gap that tol allows.
ROUNDING_SHARE = 0.25


class CoarseBregman(SplitBregman):
    def __init__(self, objective: Objective, options: Options) -> None:
        rounded = Objective(objective.fit.narrowed(), objective.penalty, objective.pixels)
        super().__init__(rounded, options)
        self.judge = objective

    def rounding_margin(self, value: float) -> float:
        # Moving f by δ moves the optimum by at most ‖δ‖·‖r‖, and ‖δ‖ ≤ 2ε‖f‖ covers K's share too.
        return 4 * EPSILON * math.sqrt(self.fit.energy * value)

    def certify(self, state: np.ndarray) -> Verdict:
        verdict = super().certify(state)
        # Rounding also leaves a ripple in flat regions, which the penalty sees.
        ripple = 2 * EPSILON * float(abs(self._image).sum()) * self.penalty.weight
        rounding = self.rounding_margin(verdict.objective) + ripple
        matters = rounding > ROUNDING_SHARE * self.options.tol * verdict.objective
        return verdict._replace(hands_over=matters or verdict.stalled)


def split_bregman(run: Run, objective: Objective) -> Result:
    options, fit, warm_start = run.options, objective.fit, None
    scales = (fit.energy / math.prod(fit.shape), objective.curvature, objective.penalty.weight)
    if (
        options.tuned
        and options.tol >= COARSE_TOL
        and fit.dtype == np.float64
        and all(1 / SCALE_RANGE < scale < SCALE_RANGE for scale in scales)
    ):
        coarse, accelerator = CoarseBregman(objective, options), options.accelerator_or(None)
        driver = coarse.drive(run, accelerator)
        if run.status != "handover" or not run.remaining:
            return run.result(driver, method="admm", accelerator=accelerator)
        warm_start = coarse.solution()
    return SplitBregman(objective, options, warm_start).solve(run, "admm")
