from pyfast._core.problems.qp.method import Judge, Polisher, QPMethod

class InteriorPoint(QPMethod):
    always_polishes: bool
    fills_boxes: bool
    def __init__(self, judge: Judge, polisher: Polisher | None) -> None: ...
    def prepare(self, goes_on: bool = False) -> None: ...
