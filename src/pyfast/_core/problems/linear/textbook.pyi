import numpy as np

from pyfast._core.problems.linear.design import Design
from pyfast._core.problems.linear.net import NetProblem

class ADMM(NetProblem):
    def __init__(
        self,
        design: Design,
        terms: np.ndarray,
        rounds_to_single: bool,
        rho: float,
        relaxation: float,
    ) -> None: ...

class AMA(NetProblem):
    def __init__(
        self, design: Design, terms: np.ndarray, rounds_to_single: bool, rho: float
    ) -> None: ...
