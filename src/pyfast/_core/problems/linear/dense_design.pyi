import numpy as np

from pyfast._core.problems.linear.design import RowDesign

class DenseDesign(RowDesign):
    def __init__(
        self, X: np.ndarray, y: np.ndarray, weights: np.ndarray | None, centred: bool
    ) -> None: ...
