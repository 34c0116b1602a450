"""The regression problems that the linear benchmarks share, and the judge of their answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import PolynomialFeatures

from bench.harness import load

L1_RATIO = 0.9
TARGET = 1e-6  # Of the gap, over ‖y‖²/n.


@dataclass
class Regression:
    """Dense columns are standardised and Fortran-ordered, and y is centred."""

    name: str
    X: Any
    y: np.ndarray
    alpha_max: float
    alpha: float


def relative_gap(X: Any, y: np.ndarray, w: np.ndarray, alpha: float, l1_ratio: float) -> float:
    """The duality gap over ‖y‖²/n, with the ridge written as extra rows of a lasso."""
    n = len(y)
    l1, l2 = n * alpha * l1_ratio, n * alpha * (1 - l1_ratio)
    residual = y - X @ w
    scale = min(1.0, l1 / max(np.abs(X.T @ residual - l2 * w).max(), 1e-300))
    squares = residual @ residual + l2 * (w @ w)
    primal = squares / 2 + l1 * np.abs(w).sum()
    dual = scale * (residual @ y) - scale**2 * squares / 2
    return float((primal - dual) / (y @ y))


def autoregressive(n: int, p: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    X = rng.standard_normal((p, n))
    for j in range(1, p if correlation else 0):
        X[j] = correlation * X[j - 1] + np.sqrt(1 - correlation**2) * X[j]
    return X.T


def blocks(n: int, p: int, correlation: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """All correlations alike within each block of columns, and none between blocks."""
    shared = np.repeat(rng.standard_normal((n, p // size)), size, axis=1)
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.standard_normal((n, p))


def polynomial(n: int, inputs: int, degree: int, rng: np.random.Generator) -> np.ndarray:
    return PolynomialFeatures(degree, include_bias=False).fit_transform(rng.random((n, inputs)))


def word_counts(n: int, p: int, per_row: int, rng: np.random.Generator) -> Any:
    """A sparse matrix whose columns' frequencies fall off as in text."""
    frequency = 1 / (np.arange(p) + 100)
    columns = rng.choice(p, n * per_row, p=frequency / frequency.sum())
    rows = np.repeat(np.arange(n), per_row)
    return sp.csc_matrix((np.ones(n * per_row), (rows, columns)), shape=(n, p))


def synthetic(make: Callable[..., Any]) -> tuple[Any, np.ndarray]:
    """min(p/10, n/5) normal coefficients, and noise at a fifth of the signal's deviation."""
    rng = np.random.default_rng(0)
    X = standardise(make(rng=rng))
    n, p = X.shape
    w = np.zeros(p)
    support = rng.choice(p, min(p // 10, n // 5), replace=False)
    w[support] = rng.standard_normal(len(support))
    signal = X @ w
    return X, signal + signal.std() / 5 * rng.standard_normal(n)


def standardise(X: Any) -> Any:
    if sp.issparse(X):
        return X.astype(np.float64)
    X = np.array(X, dtype=np.float64, order="F")
    X -= X.mean(axis=0)
    spread = X.std(axis=0)
    X /= np.where(spread > 0, spread, 1)
    return X


# Each problem's alpha over the least alpha that gives zero.
REAL = {
    "riboflavin": 1e-2,
    "gasoline": 1e-3,
    "tecator": 1e-3,
    "blogfeedback": 1e-3,
    "we8there": 2e-2,
}
SYNTHETIC = {
    "20000×500 independent": (partial(autoregressive, 20000, 500, 0.0), 1e-2),
    "5000×1000 all 0.9": (partial(blocks, 5000, 1000, 0.9, 1000), 1e-3),
    "2000×2000 AR(0.9)": (partial(autoregressive, 2000, 2000, 0.9), 1e-2),
    "500×20000 AR(0.6), 1e-1": (partial(autoregressive, 500, 20000, 0.6), 1e-1),
    "500×20000 AR(0.6), 1e-2": (partial(autoregressive, 500, 20000, 0.6), 1e-2),
    "300×5000 all 0.8": (partial(blocks, 300, 5000, 0.8, 5000), 1e-2),
    "100×40 AR(0.9)": (partial(autoregressive, 100, 40, 0.9), 1e-2),
}
OTHER_SHAPES = {
    "2000×494 polynomial": (partial(polynomial, 2000, 8, 4), 1e-3),
    "1000×4000 blocks 0.95": (partial(blocks, 1000, 4000, 0.95, 50), 1e-2),
    "200000×30 AR(0.5)": (partial(autoregressive, 200000, 30, 0.5), 1e-2),
    "3000×3000 independent": (partial(autoregressive, 3000, 3000, 0.0), 1e-2),
    "1000×1000 independent, 0.5": (partial(autoregressive, 1000, 1000, 0.0), 0.5),
    "20000×50000 sparse": (partial(word_counts, 20000, 50000, 50), 1e-2),
}


def regressions(
    data: Path | None, wanted: str = "", *, other: bool = False
) -> Iterator[Regression]:
    """The main problems, or those of other shapes, whose names contain ``wanted``."""
    for name, share in REAL.items() if data and not other else ():
        if wanted in name:
            arrays = load(data / "regression" / f"{name}.npz")
            yield prepare(name, standardise(arrays["X"]), arrays["y"], share)
    for name, (make, share) in (OTHER_SHAPES if other else SYNTHETIC).items():
        if wanted in name:
            yield prepare(name, *synthetic(make), share)


def prepare(name: str, X: Any, y: np.ndarray, share: float) -> Regression:
    y = y.astype(np.float64) - y.mean()
    alpha_max = float(np.abs(X.T @ y).max() / (len(y) * L1_RATIO))
    return Regression(name, X, y, alpha_max, share * alpha_max)
