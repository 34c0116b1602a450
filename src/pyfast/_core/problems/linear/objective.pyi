from typing import Any

from pyfast._core.problems.linear.datafits import Datafit

class Objective:
    def __init__(self, datafit: Datafit, blocks: Any) -> None: ...
    def alpha_max(self, c: Any, l1_ratio: float) -> float: ...
