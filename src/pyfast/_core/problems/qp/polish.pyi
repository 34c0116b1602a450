from pyfast._core.problems.qp.certificate import Judge

class Polisher:
    def __init__(self, judge: Judge) -> None: ...
