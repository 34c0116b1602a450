from collections.abc import Callable
from typing import Any

import numpy as np

from pyfast._core.accelerators.base import Accelerator
from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem
from pyfast._core.problems.linear.datafits import Datafit
from pyfast._core.problems.linear.objective import Objective

class LinearProblem(Problem):
    recedes: bool
    def intercepts(self) -> np.ndarray: ...
    def retarget(self, datafit: Datafit) -> None: ...
    def begin(
        self,
        monitor: Monitor,
        l1: float,
        l2: float,
        w: np.ndarray | None,
        level: np.ndarray | None,
        multiplier: float,
        /,
    ) -> None: ...
    def follow_path(
        self,
        driver: Driver,
        l1: np.ndarray,
        l2: np.ndarray,
        tol: float,
        max_iter: int,
        on_point: Callable[[], object] | None = None,
    ) -> tuple[Any, ...]: ...

class WorkingSet(LinearProblem):
    is_polished: bool
    def __init__(
        self,
        objective: Objective,
        rounds_to_single: bool,
        has_bounds: bool,
        tol: float,
        make_accelerator: Callable[[bool], Accelerator | None],
        rho: float,
        relaxation: float,
        n_solves: int,
    ) -> None: ...

class ADMM(LinearProblem):
    def __init__(
        self, objective: Objective, rounds_to_single: bool, rho: float, relaxation: float
    ) -> None: ...

class AMA(LinearProblem):
    def __init__(self, objective: Objective, rounds_to_single: bool, rho: float) -> None: ...
