from collections.abc import Callable
from typing import Any

from numpy import ndarray

class Operator:
    @property
    def rows(self) -> int: ...
    @property
    def columns(self) -> int: ...
    def multiply(self, x: ndarray, transposed: bool = False) -> ndarray: ...

class Scalar(Operator):
    def __init__(self, size: int, factor: float) -> None: ...

class Dense(Operator):
    def __init__(self, matrix: ndarray) -> None: ...
    def gram(self, outer: bool) -> ndarray: ...

class Symmetric(Dense): ...

def compressed(matrix: Any) -> Operator: ...

class Callback(Operator):
    def __init__(
        self,
        rows: int,
        columns: int,
        forward: Callable[[ndarray], ndarray],
        backward: Callable[[ndarray], ndarray],
    ) -> None: ...

class Transposed(Operator):
    def __init__(self, original: Operator) -> None: ...

class Gram(Operator):
    def __init__(self, factor: Operator, outer: bool) -> None: ...
