from typing import Any, ClassVar

import numpy as np

from pyfast._core.problems.linear.designs import Design

class Loss:
    has_output_axis: ClassVar[bool]
    saturated: float
    residual_scale: float
    def __init__(self, y: np.ndarray, weights: np.ndarray, n_outputs: int = 1) -> None: ...
    def totals(self, offset: np.ndarray | None) -> np.ndarray: ...
    @staticmethod
    def start(totals: np.ndarray) -> np.ndarray: ...
    def rises(self, eta: np.ndarray) -> tuple[float, float]: ...
    def derivatives(
        self, eta: np.ndarray
    ) -> tuple[float, float, np.ndarray, np.ndarray, np.ndarray]: ...
    def held_out(self, eta: np.ndarray) -> np.ndarray: ...

class Squared(Loss): ...
class MultiTask(Squared): ...
class Logistic(Loss): ...
class Multinomial(Loss): ...
class Poisson(Loss): ...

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
    null_gradient: Any
    null_value: float
    null_error: float
    residual_scale: float

class RowDatafit(Datafit):
    def __init__(self, design: Design, loss: Loss, offset: np.ndarray | None) -> None: ...

class PythonDatafit(Datafit):
    def __init__(self, source: Any) -> None: ...
