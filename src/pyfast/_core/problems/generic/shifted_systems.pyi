from collections.abc import Callable
from typing import Any

from numpy import ndarray

from pyfast._core.monitor import Monitor
from pyfast._core.problems.generic.linear_maps import Operator

class System:
    @property
    def size(self) -> int: ...
    def solve_at(self, rho: float, rhs: ndarray) -> ndarray: ...

class Factored(System):
    def is_regular(self, rho: float) -> bool: ...

class Cholesky(Factored):
    def __init__(self, s: ndarray | None, t: ndarray | None) -> None: ...

class Banded(Factored):
    def __init__(self, s: ndarray, t: ndarray) -> None: ...

class SparseLDL(Factored):
    def __init__(
        self, s_diagonal: ndarray, t_diagonal: ndarray, factorize: Callable[[float, ndarray], Any]
    ) -> None: ...

class Gram(Operator):
    def __init__(self, factor: Operator, outer: bool) -> None: ...

class ConjugateGradients(System):
    def __init__(
        self,
        s: Operator,
        t: Operator,
        reduction: float,
        monitor: Monitor,
        factored: Callable[[], System] | None,
        slow: float,
    ) -> None: ...
