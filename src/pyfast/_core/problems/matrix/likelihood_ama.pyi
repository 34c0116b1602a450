import numpy as np

from pyfast._core.problems.matrix.blocks import Blocks, Likelihood

class Ama(Likelihood):
    def __init__(
        self, data: Blocks, interior: np.ndarray | None, first: np.ndarray, rho: float
    ) -> None: ...

class SpectralAma(Likelihood):
    def __init__(self, data: Blocks, interior: np.ndarray, tol: float) -> None: ...
