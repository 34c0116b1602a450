from collections.abc import Callable
from typing import Any

from numpy import ndarray

from pyfast._core.linalg.operators import Operator
from pyfast._core.linalg.shifted import ShiftedSystem

class Function:
    indicator: bool
    convexity: float
    @property
    def size(self) -> int: ...
    def value_at(self, x: ndarray) -> float: ...
    def prox_at(self, x: ndarray, step: float) -> ndarray: ...
    def gradient_at(self, x: ndarray) -> ndarray: ...

class Callback(Function):
    def __init__(
        self,
        size: int,
        value: Callable[[ndarray], float],
        prox: Callable[[ndarray, float], ndarray],
        gradient: Callable[[ndarray], ndarray],
    ) -> None: ...

class Mapped(Function):
    def __init__(self, inner: Function, factor: float, shift: ndarray) -> None: ...

class Conjugate(Function):
    def __init__(self, inner: Function) -> None: ...

class Smoothed(Function):
    def __init__(self, inner: Function, sigma: float) -> None: ...

class Composed(Function):
    def __init__(self, inner: Function, operator: Operator) -> None: ...

class Stacked(Function):
    def __init__(self, first: Function, second: Function) -> None: ...

class Elastic(Function):
    def __init__(self, left: ndarray, right: ndarray, l2: ndarray) -> None: ...

class Groups(Function):
    def __init__(self, labels: ndarray, weights: ndarray) -> None: ...

class Box(Function):
    def __init__(self, lower: ndarray, upper: ndarray) -> None: ...

class Ball(Function):
    def __init__(self, size: int, radius: float, extent: float) -> None: ...

class Nuclear(Function):
    def __init__(self, rows: int, columns: int, weight: float) -> None: ...

class NegLogDet(Function):
    def __init__(self, n: int, linear: ndarray) -> None: ...

class Subproblem: ...

class ProxSubproblem(Subproblem):
    def __init__(
        self, function: Function, operator: Operator, gain: float, identity: bool
    ) -> None: ...

class LinearSubproblem(Subproblem):
    def __init__(self, operator: Operator, system: ShiftedSystem, vector: ndarray) -> None: ...

class NormalEquations(LinearSubproblem): ...

class WideRidge(LinearSubproblem):
    def __init__(
        self, operator: Operator, system: ShiftedSystem, center: ndarray, weight: float
    ) -> None: ...

class WideLeastSquares(WideRidge): ...

class Quadratic(Function):
    def __init__(
        self, q: ndarray, build: Callable[[str], Any], diagonal: ndarray | None = None
    ) -> None: ...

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
    def __init__(
        self, operator: Operator, b: ndarray, fit: WideLeastSquares | None, gain: float
    ) -> None: ...

class Image(Function):
    def __init__(
        self, inner: Function, operator: Operator, b: ndarray, subproblem: Subproblem | None
    ) -> None: ...
