from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pyfast._core.problem import Problem

class DenoisingAMA(Problem):
    is_detailed: bool
    def __init__(
        self,
        data: np.ndarray,
        variation: Any,
        weight: float,
        rho: float,
        *,
        dtype: DTypeLike,
        centre: float,
        spread: float,
        schedule: str,
        tol: float,
        patience: float,
        objective_unit: float,
        rho_unit: float,
    ) -> None: ...
    def point(self) -> tuple[np.ndarray, np.ndarray]: ...
