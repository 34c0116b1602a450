import numpy as np

from pyfast._core.problems.matrix.blocks import Blocks, Likelihood

class LikelihoodAdmm(Likelihood):
    def __init__(
        self,
        data: Blocks,
        interior: np.ndarray | None,
        first: np.ndarray,
        rho: float,
        relaxation: float,
        paced: bool,
    ) -> None: ...
