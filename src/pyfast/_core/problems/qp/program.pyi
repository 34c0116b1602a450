import numpy as np

from pyfast._core.problems.qp.kkt import Kkt

class Program:
    kkt: Kkt
    def __init__(
        self,
        kkt: Kkt,
        variables: np.ndarray,
        coefficients: np.ndarray,
        *,
        folded: bool,
        single: bool,
    ) -> None: ...
    def is_convex(self, strictly: bool = False) -> bool: ...
    def load(
        self, q: np.ndarray | None, lower: np.ndarray | None, upper: np.ndarray | None
    ) -> bool: ...
    def set_guess(self, x: np.ndarray | None, y: np.ndarray | None) -> None: ...
    def get_guess(self) -> tuple[np.ndarray, np.ndarray] | None: ...
