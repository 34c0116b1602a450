import numpy as np

def scatter_rows(
    X: np.ndarray, Y: np.ndarray, weights: np.ndarray | None, rows: np.ndarray, pivot: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
