import numpy as np

from pyfast._core.problem import Problem

class Projection(Problem):
    def __init__(
        self,
        data: np.ndarray,
        components: np.ndarray,
        values: np.ndarray,
        out: np.ndarray,
        alpha: float,
        radius: float,
        tol: float,
    ) -> None: ...
