from collections.abc import Callable

import numpy as np

from pyfast._core.accelerators.base import Accelerator
from pyfast._core.problems.linear.design import Design
from pyfast._core.problems.linear.net import NetProblem

class WorkingSet(NetProblem):
    def __init__(
        self,
        design: Design,
        terms: np.ndarray,
        rounds_to_single: bool,
        make_accelerator: Callable[[bool], Accelerator | None],
        tol: float,
        rho: float,
        relaxation: float,
        n_points: int,
        on_path: bool,
    ) -> None: ...
    @property
    def polished(self) -> bool: ...
