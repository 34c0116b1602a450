from collections.abc import Callable
from typing import Any

from numpy import ndarray

from pyfast._core.linalg.operators import Operator
from pyfast._core.monitor import Monitor

class ShiftedSystem:
    @property
    def size(self) -> int: ...
    @property
    def defect(self) -> float: ...
    def solve_at(self, rho: float, rhs: ndarray) -> ndarray: ...

class FactoredSystem(ShiftedSystem):
    def is_regular(self, rho: float) -> bool: ...

class DenseSystem(FactoredSystem):
    def __init__(self, s: ndarray | None, t: ndarray | None) -> None: ...

class BandedSystem(FactoredSystem):
    def __init__(self, s: ndarray, t: ndarray) -> None: ...

class SparseSystem(FactoredSystem):
    def __init__(self, diagonal: ndarray, others: Any, monitor: Monitor) -> None: ...

class IterativeSystem(ShiftedSystem):
    def __init__(
        self,
        s: Operator,
        t: Operator,
        reduction: float,
        monitor: Monitor,
        factored: Callable[[], ShiftedSystem] | None,
        slow: float,
    ) -> None: ...
