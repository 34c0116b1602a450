import numpy as np

from pyfast._core.problem import Problem
from pyfast._core.problems.matrix.spectrum import Spectrum

def survey(data: np.ndarray) -> tuple[int, float, float]: ...

class Pursuit(Problem):
    def __init__(
        self,
        data: np.ndarray,
        spectrum: Spectrum,
        *,
        alpha: float,
        spikes: np.ndarray,
        norm: float,
        cap: float,
        rho: float,
        natural_rho: float,
        relaxation: float,
        smoothing: float,
        tuned: bool,
        in_place: bool,
    ) -> None: ...
    def factors(self) -> tuple[np.ndarray, np.ndarray]: ...
