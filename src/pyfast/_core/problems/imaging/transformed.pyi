from pyfast._core.problem import Problem

class TransformedProblem(Problem):
    def __init__(self, splitting: object, in_place: bool) -> None: ...
