from typing import Any

from pyfast._core.problems.linear.datafits import Datafit

class Objective:
    def __init__(self, datafit: Datafit, arrays: tuple[Any, ...]) -> None: ...
