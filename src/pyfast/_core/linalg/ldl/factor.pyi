from typing import Any

from numpy import ndarray

from pyfast._core.monitor import Monitor

class SparseFactor:
    def __init__(self, matrix: Any, n_positive: int, monitor: Monitor) -> None: ...
    @property
    def order(self) -> ndarray: ...
    def solution(self, entries: ndarray, diagonal: ndarray, rhs: ndarray) -> ndarray | None: ...
