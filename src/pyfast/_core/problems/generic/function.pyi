from collections.abc import Callable

from numpy import ndarray

from pyfast._core.linalg.operators import Operator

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
