import numpy as np

from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem

class Projection(Problem):
    def __init__(
        self, components: np.ndarray, values: np.ndarray, alpha: float, radius: float
    ) -> None: ...
    def project(
        self,
        driver: Driver,
        monitor: Monitor,
        rows: np.ndarray,
        out: np.ndarray,
        tol: float,
        max_iter: int,
    ) -> float: ...
