from pyfast._core.problems.qp.method import Judge, QPMethod

class ActiveSet(QPMethod):
    is_definite: bool
    @staticmethod
    def for_program(judge: Judge) -> ActiveSet | None: ...
