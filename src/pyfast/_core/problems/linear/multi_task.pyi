from pyfast._core.accelerators.base import Accelerator
from pyfast._core.problem import Problem
from pyfast._core.problems.linear.tasks import Tasks

class GroupADMM(Problem):
    def __init__(
        self, tasks: Tasks, rounds_to_single: bool, rho: float, relaxation: float, inner: bool
    ) -> None: ...

class GroupWorkingSet(Problem):
    def __init__(
        self,
        tasks: Tasks,
        rounds_to_single: bool,
        accelerator: Accelerator | None,
        tol: float,
        rho: float,
        relaxation: float,
    ) -> None: ...
