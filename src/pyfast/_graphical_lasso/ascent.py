"""The default method: ascent on the dual, from a feasible point."""

import numpy as np

from pyfast._core.driver import Driver
from pyfast._core.problems.graphical_lasso.likelihood import (
    BlockAscent,
    PackedCovariance,
    SpectralAMA,
)
from pyfast._run import Phase, Run

_AMA_STEPS = 500  # A problem that needs more is so ill-conditioned that the sweeps win after all.


def ascend_the_dual(
    run: Run, data: PackedCovariance, feasible: np.ndarray, precision: np.ndarray | None
) -> None:
    """Sweep over the columns; change to AMA if they are dense, and back if that proves slow."""
    tol, monitor = run.options.tol, run.monitor
    sweeps = BlockAscent(data, feasible, precision, tol, monitor, hands_over=True)
    if run.advance(Phase(Driver(sweeps), "block_ascent")) != "handover" or not run.remaining:
        return
    ama = SpectralAMA(data, sweeps.solution()[1], tol, monitor)
    if run.advance(Phase(Driver(ama), "ama"), max_iter=_AMA_STEPS) == "max_iter" and run.remaining:
        precision, feasible = ama.solution()
        sweeps = BlockAscent(data, feasible, precision, tol, monitor, hands_over=False)
        run.advance(Phase(Driver(sweeps), "block_ascent"))
