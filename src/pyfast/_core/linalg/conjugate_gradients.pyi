from numpy import ndarray

from pyfast._core.linalg.operators import Operator
from pyfast._core.monitor import Monitor

class ConjugateGradients:
    def __init__(
        self, matrix: Operator, preconditioner: Operator | None, monitor: Monitor
    ) -> None: ...
    def solution(self, rhs: ndarray, target: float, most_steps: int) -> tuple[ndarray, int]: ...
