from collections.abc import Callable
from typing import Any

from numpy import ndarray

from pyfast._core.linalg.operators import Operator
from pyfast._core.linalg.shifted import ShiftedSystem
from pyfast._core.problems.generic.function import Function

class Subproblem: ...

class Proximal(Subproblem):
    def __init__(
        self, function: Function, operator: Operator, gain: float, identity: bool
    ) -> None: ...

class Solved(Subproblem):
    def __init__(self, operator: Operator, system: ShiftedSystem, vector: ndarray) -> None: ...

class Normal(Solved): ...

class Ridge(Solved):
    def __init__(
        self, operator: Operator, system: ShiftedSystem, center: ndarray, weight: float
    ) -> None: ...

class Fit(Ridge): ...

class Quadratic(Function):
    def __init__(self, q: ndarray, build: Callable[[str], Any]) -> None: ...

class LeastSquares(Quadratic):
    def __init__(
        self,
        operator: Operator,
        b: ndarray,
        q: ndarray,
        build: Callable[[str], Any],
        uses_gram: bool,
    ) -> None: ...

class AffineSet(Function):
    def __init__(self, operator: Operator, b: ndarray, fit: Fit | None, gain: float) -> None: ...

class Image(Function):
    def __init__(
        self, inner: Function, operator: Operator, b: ndarray, subproblem: Subproblem | None
    ) -> None: ...
