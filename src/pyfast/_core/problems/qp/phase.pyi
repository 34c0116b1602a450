from pyfast._core.problem import Problem

class Phase(Problem):
    tol: float
    hands_over: bool
    polished: bool
    def pass_on(self, usable: bool) -> None: ...
