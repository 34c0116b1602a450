from collections.abc import Callable
from typing import Any

import numpy as np

from pyfast._core.monitor import Monitor
from pyfast._core.problems.qp.kkt import Kkt

class Sensing:
    monitor: Monitor

class OperatorSensing(Sensing):
    def __init__(
        self,
        m: int,
        n: int,
        matvec: Callable[[np.ndarray], np.ndarray],
        rmatvec: Callable[[np.ndarray], np.ndarray],
    ) -> None: ...

class SparseSensing(Sensing):
    kkt: Kkt
    def __init__(self, A: Any) -> None: ...

class DenseSensing(Sensing):
    def __init__(self, matrix: np.ndarray) -> None: ...
