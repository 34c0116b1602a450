from typing import Any

import numpy as np

from pyfast._core.linalg.operators import Operator
from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem

NEGLIGIBLE: float

def scale_rows(matrix: np.ndarray, row_scales: np.ndarray) -> np.ndarray: ...
def residual_weights(
    b: np.ndarray, sigma: float, divisors: np.ndarray, row_norms: np.ndarray, is_single: bool
) -> np.ndarray: ...

class SensingMatrix(Operator): ...

class OperatorSensing(SensingMatrix):
    def __init__(self, operator: Operator, row_scales: np.ndarray, monitor: Monitor) -> None: ...

class SparseSensing(SensingMatrix):
    def __init__(self, matrix: Any, monitor: Monitor) -> None: ...

class DenseSensing(SensingMatrix):
    def __init__(self, matrix: np.ndarray, monitor: Monitor) -> None: ...

class BasisPursuit(Problem):
    @property
    def polished(self) -> bool: ...

class BasisPursuitADMM(BasisPursuit):
    def __init__(
        self,
        matrix: SensingMatrix,
        measurements: Any,
        tol: float,
        *,
        form: str,
        rho: float | None,
        relaxation: float,
        textbook: bool,
        start: tuple[np.ndarray, np.ndarray] | None,
    ) -> None: ...
    def iterate(self) -> tuple[np.ndarray, np.ndarray]: ...

class BasisPursuitInteriorPoint(BasisPursuit):
    def __init__(
        self, matrix: SensingMatrix, measurements: Any, tol: float, *, reaches: np.ndarray
    ) -> None: ...
