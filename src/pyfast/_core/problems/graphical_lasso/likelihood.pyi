from typing import Any

import numpy as np

from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem

class PackedCovariance:
    n_entries: int
    largest: int
    covariance: np.ndarray
    penalty: np.ndarray
    variances: np.ndarray
    def __init__(
        self,
        covariance: np.ndarray,
        penalty: np.ndarray,
        *,
        split: bool,
        rescale: bool,
        dtype: Any = ...,
    ) -> None: ...
    def pack(self, matrix: np.ndarray, *, inverse: bool = False) -> np.ndarray: ...
    def unpack(self, packed: np.ndarray, *, inverse: bool = False) -> np.ndarray: ...
    def make_feasible(self, multiplier: np.ndarray) -> bool: ...

class BlockAscent(Problem):
    def __init__(
        self,
        data: PackedCovariance,
        feasible: np.ndarray,
        precision: np.ndarray | None,
        tol: float,
        monitor: Monitor,
        *,
        hands_over: bool,
    ) -> None: ...

class LikelihoodAMA(Problem):
    def __init__(
        self, data: PackedCovariance, feasible: np.ndarray, first: np.ndarray, rho: float
    ) -> None: ...

class SpectralAMA(Problem):
    def __init__(
        self, data: PackedCovariance, feasible: np.ndarray, tol: float, monitor: Monitor
    ) -> None: ...

class LikelihoodADMM(Problem):
    def __init__(
        self,
        data: PackedCovariance,
        feasible: np.ndarray | None,
        first: np.ndarray,
        *,
        rho: float,
        relaxation: float,
        textbook: bool,
    ) -> None: ...
