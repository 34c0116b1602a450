from pyfast._core.accelerators.base import Accelerator
from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem

STATUS_NAMES: tuple[str, ...]

class Driver:
    def __init__(
        self,
        problem: Problem,
        accelerator: Accelerator | None = None,
        *,
        adapt_rho: bool = False,
        keep_last: bool = False,
        nested: bool = False,
    ) -> None: ...
    @property
    def problem(self) -> Problem: ...
    @property
    def accelerator(self) -> Accelerator: ...
    @property
    def n_iter(self) -> int: ...
    @property
    def error(self) -> float: ...
    @property
    def certificate(self) -> dict[str, float]: ...
    def solve(self, monitor: Monitor, tol: float, max_iter: int) -> str: ...
