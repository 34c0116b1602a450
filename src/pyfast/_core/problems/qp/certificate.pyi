from pyfast._core.problems.qp.program import Program

class Judge:
    def __init__(self, program: Program) -> None: ...
