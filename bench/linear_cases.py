"""The regression problems that the linear benchmarks share, and the judge of their answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import PolynomialFeatures

from bench.real_data import real_data

L1_RATIO = 0.9
TARGET = 1e-6  # Of the gap, over ‖y‖²/n.


@dataclass
class Regression:
    """X is as users hold it: in rows, with text as tf-idf and dense columns standardised."""

    name: str
    X: Any
    y: np.ndarray
    share: float  # Of the least alpha that gives zero.
    fit_intercept: bool = True
    real: bool = False

    @cached_property
    def alpha(self) -> float:
        residual = self.y - self.fit_intercept * self.y.mean()
        return self.share * float(np.abs(residual @ self.X).max()) / (len(self.y) * L1_RATIO)


def relative_gap(
    X: Any, y: np.ndarray, w: np.ndarray, alpha: float, l1_ratio: float, centred: bool = False
) -> float:
    """The duality gap over ‖y‖²/n, with the ridge written as extra rows of a lasso. If centred, w
    gets the best intercept for it."""
    n = len(y)
    l1, l2 = n * alpha * l1_ratio, n * alpha * (1 - l1_ratio)
    residual = y - X @ w
    if centred:
        y, residual = y - y.mean(), residual - residual.mean()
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


def text(n: int, p: int, per_row: int) -> Regression:
    """tf-idf of words whose frequencies follow Zipf's law, of which 200 common ones matter."""
    rng = np.random.default_rng(0)
    words = (100 * (1 + p / 100) ** rng.random(n * per_row, np.float32) - 100).astype(np.int32)
    starts = np.arange(0, n * per_row + 1, per_row, dtype=np.int32)
    X = sp.csr_matrix((np.ones(n * per_row), words.clip(0, p - 1), starts), shape=(n, p))
    X.sum_duplicates()
    X = TfidfTransformer().fit(X).transform(X, copy=False)
    w = np.zeros(p)
    w[rng.choice(2000, 200, replace=False)] = rng.standard_normal(200)
    signal = X @ w
    return Regression(f"{n}×{p}", X, signal + signal.std() * rng.standard_normal(n), 0.1)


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
        return sp.csr_matrix(X, dtype=np.float64)
    X = np.array(X, dtype=np.float64, order="C")
    X -= X.mean(axis=0)
    spread = X.std(axis=0)
    X /= np.where(spread > 0, spread, 1)
    return X


# The data, the share of the largest alpha, and what is special.
REAL = [
    ("linear/news20", 1e-1, ""),
    ("linear/news20", 1e-2, ""),
    ("linear/news20", 3e-3, ""),
    ("linear/news20", 1e-2, "float32"),
    ("linear/news20", 1e-3, "raw counts"),
    ("linear/w8a", 1e-3, ""),
    ("linear/fremtpl2", 1e-2, ""),
    ("linear/leukemia", 1e-2, ""),
    ("linear/spambase", 1e-3, ""),
    ("linear/spambase", 1e-3, "frame"),
    ("linear/letter", 1e-3, ""),
    ("regression/we8there", 2e-2, ""),
    ("regression/we8there", 2e-2, "no intercept"),
    ("regression/riboflavin", 1e-2, ""),
    ("regression/gasoline", 1e-3, ""),
    ("regression/tecator", 1e-3, ""),
    ("regression/blogfeedback", 1e-3, ""),
]
SYNTHETIC = {
    "3000×3000 independent": (partial(autoregressive, 3000, 3000, 0.0), 1e-2),
    "1000×1000 independent": (partial(autoregressive, 1000, 1000, 0.0), 0.5),
    "20000×500 independent": (partial(autoregressive, 20000, 500, 0.0), 1e-2),
    "200000×30 AR(0.5)": (partial(autoregressive, 200000, 30, 0.5), 1e-2),
    "2000×2000 AR(0.9)": (partial(autoregressive, 2000, 2000, 0.9), 1e-2),
    "500×20000 AR(0.6)": (partial(autoregressive, 500, 20000, 0.6), 1e-2),
    "100×40 AR(0.9)": (partial(autoregressive, 100, 40, 0.9), 1e-2),
    "5000×1000 all 0.9": (partial(blocks, 5000, 1000, 0.9, 1000), 1e-3),
    "1000×4000 blocks 0.95": (partial(blocks, 1000, 4000, 0.95, 50), 1e-2),
    "2000×494 polynomial": (partial(polynomial, 2000, 8, 4), 1e-3),
    "20000×50000 sparse": (partial(word_counts, 20000, 50000, 50), 1e-2),
}


def regressions(data: Path | None, wanted: str = "") -> Iterator[Regression]:
    """The problems whose names contain ``wanted``."""
    for source, share, form in REAL:
        stem = source.partition("/")[2]
        name = ", ".join(filter(None, (stem, f"{share:g}", form)))
        if wanted not in name or (arrays := real_data(data, source)) is None:
            continue
        X, y = standardise(arrays["X"]), arrays["y"].astype(np.float64)
        if stem in ("news20", "letter"):
            y = (y < (y.max() + 1) // 2).astype(np.float64)
        if stem == "news20":
            X = X.astype(np.int64) if form == "raw counts" else TfidfTransformer().fit_transform(X)
        if form == "no intercept":
            y -= y.mean()
        X = X.astype(np.float32) if form == "float32" else X
        yield Regression(name, X, y, share, form != "no intercept", real=True)
    for name, (make, share) in SYNTHETIC.items():
        if wanted in name:
            yield Regression(f"{name}, {share:g}", *synthetic(make), share)
