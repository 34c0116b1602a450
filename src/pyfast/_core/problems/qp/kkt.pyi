from typing import Any

import numpy as np

from pyfast._core.monitor import Monitor

class Kkt:
    n: int
    m: int
    size: int
    monitor: Monitor
    n_factorizations: int
    product_cost: float
    solve_cost: float
    factor_cost: float

class SparseKkt(Kkt):
    def __init__(self, P: Any, A: Any, monitor: Monitor, earlier: Kkt | None = None) -> None: ...

class DenseKkt(Kkt):
    def __init__(self, P: np.ndarray, A: np.ndarray, monitor: Monitor) -> None: ...
