import numpy as np

from pyfast._core.monitor import Monitor
from pyfast._core.problems.linear.design import Design

class Tasks:
    l1: float
    l2: float
    def __init__(
        self,
        design: Design,
        xty: np.ndarray,
        yy: float,
        factors: np.ndarray,
        start: np.ndarray | None,
        monitor: Monitor,
    ) -> None: ...
    @property
    def coefs(self) -> np.ndarray: ...
    @property
    def pulls(self) -> np.ndarray: ...
