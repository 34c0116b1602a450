from typing import Any

from pyfast._core.problem import Problem

class Splitting(Problem):
    def __init__(self, *arguments: Any) -> None: ...
