import numpy as np

from pyfast._core.problems.linear.design import RowDesign

class SparseDesign(RowDesign):
    def __init__(
        self,
        values: np.ndarray,
        row_indices: np.ndarray,
        starts: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray | None,
        centred: bool,
    ) -> None: ...
