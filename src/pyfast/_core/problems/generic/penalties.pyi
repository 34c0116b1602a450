from numpy import ndarray

from pyfast._core.problems.generic.function import Function

class Elastic(Function):
    def __init__(self, l1: ndarray, l2: ndarray) -> None: ...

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
