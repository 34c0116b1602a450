import numpy as np

from pyfast._core.monitor import Monitor
from pyfast._core.problems.matrix.blocks import Blocks, Likelihood

class Columns(Likelihood):
    def __init__(
        self,
        data: Blocks,
        interior: np.ndarray,
        precision: np.ndarray | None,
        tol: float,
        monitor: Monitor,
        *,
        yields: bool,
    ) -> None: ...
