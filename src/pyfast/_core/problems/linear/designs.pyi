from typing import Any

import numpy as np

class NotCanonical(Exception): ...

class Design:
    n_samples: int
    n_features: int
    centred: bool
    weights: np.ndarray
    def __init__(self, X: Any, weights: np.ndarray | None, centred: bool) -> None: ...

class DenseDesign(Design): ...
class SparseDesign(Design): ...
