from collections.abc import Callable

import numpy as np

class Design:
    @property
    def n_samples(self) -> int: ...
    @property
    def n_features(self) -> int: ...
    @property
    def yy(self) -> float: ...
    @property
    def y_mean(self) -> float: ...
    @property
    def means(self) -> np.ndarray: ...
    @property
    def norms(self) -> np.ndarray: ...
    @property
    def xty(self) -> np.ndarray: ...
    def full_gram(self) -> np.ndarray: ...

class RowDesign(Design):
    def set_target(self, y: np.ndarray) -> None: ...

class GramDesign(Design):
    def __init__(
        self,
        n_samples: int,
        means: np.ndarray,
        gram: np.ndarray,
        xty: np.ndarray,
        y_mean: float,
        yy: float,
    ) -> None: ...

class CallbackDesign(Design):
    def __init__(
        self,
        n_samples: int,
        means: np.ndarray,
        norms: np.ndarray,
        xty: np.ndarray,
        y_mean: float,
        yy: float,
        gram: Callable[[np.ndarray, np.ndarray], np.ndarray],
        correlate: Callable[[np.ndarray], tuple[np.ndarray, float]],
        gram_cost: float,
    ) -> None: ...
