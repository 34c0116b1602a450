import numpy as np

from pyfast._core.problem import Problem
from pyfast._core.problems.qp.sensing import Sensing

class BasisPursuit(Problem):
    projects: bool
    polished: bool
    def __init__(
        self,
        matrix: Sensing,
        b: np.ndarray,
        row_norms: np.ndarray,
        sigma: float,
        *,
        x_unit: float,
        rho: float | None,
        relaxation: float,
        tol: float,
        projects: bool,
        polish: bool,
        rounds: bool,
    ) -> None: ...
    def start_from(self, x: np.ndarray, y: np.ndarray) -> None: ...
    def iterate(self) -> tuple[np.ndarray, np.ndarray]: ...
