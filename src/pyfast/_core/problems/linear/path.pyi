from collections.abc import Callable

import numpy as np

from pyfast._core.driver import Driver

def solve_path(
    driver: Driver,
    l1: np.ndarray,
    l2: np.ndarray,
    tol: float,
    max_iter: int,
    coefs: np.ndarray,
    on_point: Callable[[], object] | None = None,
) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]: ...
