import numpy as np

from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem
from pyfast._core.problems.linear.design import Design

class NetProblem(Problem):
    @property
    def design(self) -> Design: ...
    def begin(
        self, monitor: Monitor, l1: float, l2: float, w: np.ndarray | None = None
    ) -> None: ...
