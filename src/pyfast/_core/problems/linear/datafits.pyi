from typing import Any

import numpy as np

from pyfast._core.problems.linear.designs import Design

class Loss:
    def __init__(
        self, y: np.ndarray, weights: np.ndarray, offset: np.ndarray | None, has_intercept: bool
    ) -> None: ...

class Squared(Loss): ...
class Logistic(Loss): ...
class Poisson(Loss): ...

class Multinomial(Loss):
    def __init__(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        offset: np.ndarray | None,
        has_intercept: bool,
        n_classes: int,
    ) -> None: ...

class Datafit:
    n_samples: int
    n_features: int
    n_outputs: int
    width: int
    copies: int
    is_quadratic: bool
    has_output_axis: bool
    design: Design | None
    means: np.ndarray
    norms: np.ndarray
    deviations: np.ndarray
    origin: Any
    null_gradient: Any
    null_intercept: np.ndarray
    null_value: float
    null_error: float
    residual_scale: float

class RowDatafit(Datafit):
    def __init__(self, design: Design, loss: Loss, offset: np.ndarray | None) -> None: ...

class PythonDatafit(Datafit):
    def __init__(self, source: Any) -> None: ...
