from numpy import ndarray

from pyfast._core.problem import Problem

class DenoisingAMA(Problem):
    wants_multiplier: bool
    def __init__(
        self,
        data: ndarray,
        weight: float,
        rho: float,
        *,
        members: int,
        isotropic: bool,
        periodic: bool,
        centre: float,
        spread: float,
        coarse: bool,
        average: bool,
        tuned: bool,
        batched: bool,
        keep_best: bool,
        tol: float,
        patience: float,
    ) -> None: ...
