from pyfast._core.problems.qp.certificate import Judge
from pyfast._core.problems.qp.phase import Phase
from pyfast._core.problems.qp.polish import Polisher

class Admm(Phase):
    def __init__(
        self, judge: Judge, polisher: Polisher | None, rho: float | None, relaxation: float
    ) -> None: ...
