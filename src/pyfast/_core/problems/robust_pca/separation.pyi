import numpy as np

from pyfast._core.problem import Problem
from pyfast._robust_pca.scales import Scales

def survey(data: np.ndarray) -> tuple[int, float, float]: ...

class SingularValueThreshold:
    def __init__(self, data: np.ndarray, accuracy: float, threads: int) -> None: ...
    @property
    def counts(self) -> dict[str, int]: ...

class KeptPoint:
    def singular_factors(self) -> tuple[np.ndarray, np.ndarray]: ...

class RobustADMM(Problem):
    kept: KeptPoint
    def __init__(
        self,
        threshold: SingularValueThreshold,
        scales: Scales,
        alpha: float,
        *,
        rho: float | None,
        relaxation: float | None,
        textbook: bool,
        in_place: bool,
    ) -> None: ...

class SmoothedLinearization(RobustADMM):
    def __init__(
        self,
        threshold: SingularValueThreshold,
        scales: Scales,
        alpha: float,
        *,
        rho: float | None,
        share: float,
        in_place: bool,
    ) -> None: ...

class RowProjection(Problem):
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
