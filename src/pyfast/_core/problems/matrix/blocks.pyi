import numpy as np

from pyfast._core.problem import Problem

class Blocks:
    n_variables: int
    n_entries: int
    largest: int
    covariance: np.ndarray
    penalty: np.ndarray
    variances: np.ndarray
    def __init__(
        self, covariance: np.ndarray, penalty: np.ndarray, *, split: bool, rescale: bool
    ) -> None: ...
    def pack(self, matrix: np.ndarray, inverse: bool = False) -> np.ndarray: ...
    def unpack(self, packed: np.ndarray, inverse: bool = False) -> np.ndarray: ...
    def make_interior(self, multiplier: np.ndarray) -> bool: ...

class Likelihood(Problem): ...
