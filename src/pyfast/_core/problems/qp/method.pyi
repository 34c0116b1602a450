from pyfast._core.problem import Problem
from pyfast._core.problems.qp.program import Program

class Judge:
    def __init__(self, program: Program) -> None: ...

class Polisher:
    def __init__(self, judge: Judge) -> None: ...

class QPMethod(Problem):
    program: Program
    tol: float
    polished: bool
    def may_hide_ray(self) -> bool: ...
    def pass_on(self, usable: bool) -> None: ...

class ProofCheck(QPMethod):
    def __init__(self, judge: Judge) -> None: ...
