"""Problems of every loss for `bench.glm` and `bench.paths`, and their judge."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax, xlogy
from sklearn.feature_extraction.text import TfidfTransformer

from bench import outside
from bench.linear_cases import autoregressive, word_counts
from bench.real_data import real_data

TARGET = 1e-6  # Of the gap, over what pyfast's tol multiplies.


@dataclass
class Problem:
    """A mean loss and the elastic-net penalty at ``share`` of alpha_max, or a ridge at C = 1."""

    name: str
    loss: str
    X: Any
    y: np.ndarray
    share: float | None
    l1_ratio: float = 0.9
    offset: np.ndarray | None = None
    groups: np.ndarray | None = None  # In runs.
    fit_intercept: bool = True
    real: bool = True

    @cached_property
    def Y(self) -> np.ndarray:
        if self.loss == "multinomial":
            return np.eye(int(self.y.max()) + 1)[self.y]
        return self.y.reshape(len(self.y), -1).astype(np.float64)

    @cached_property
    def null_means(self) -> np.ndarray:
        return self.means(np.zeros((self.Y.shape[1], self.X.shape[1])))

    @cached_property
    def alpha_max(self) -> float:
        sizes, weights = self.blocks((self.Y - self.null_means).T @ self.X / len(self.y))
        return float((sizes / weights).max() / max(self.l1_ratio, 1e-3))

    @property
    def alpha(self) -> float:
        return 1 / len(self.y) if self.share is None else self.share * self.alpha_max

    def job(self, folds: np.ndarray | None = None) -> outside.Job:
        terms = (self.offset, self.groups, self.fit_intercept, folds)
        return outside.Job(self.X, self.y, self.l1_ratio, self.loss, *terms)

    def blocks(self, W: np.ndarray) -> tuple[np.ndarray, Any]:
        """The norm of each block of the penalty, and the factor on it."""
        squares = (W**2).sum(axis=0, keepdims=True) if self.loss == "multi_task" else W**2
        if self.groups is None:
            return np.sqrt(squares), 1.0
        starts = np.flatnonzero(np.r_[1, np.diff(self.groups)])
        sizes = np.diff(starts, append=len(self.groups))
        return np.sqrt(np.add.reduceat(squares, starts, axis=1)), np.sqrt(sizes)

    def means(self, W: np.ndarray) -> np.ndarray:
        """What W predicts with the best intercept for it, so that no peer loses by its own."""
        eta = self.X @ W.T + (0 if self.offset is None else self.offset[:, None])
        level = self.Y.mean(axis=0)
        if self.loss in ("squared", "multi_task"):
            return eta + self.fit_intercept * (level - eta.mean(axis=0))
        if self.loss == "poisson":
            return np.exp(eta + self.fit_intercept * (np.log(level * len(eta)) - logsumexp(eta)))
        link = expit if self.loss == "logistic" else partial(softmax, axis=1)
        eta -= self.fit_intercept * eta.mean(axis=0)
        for _ in range(50 * self.fit_intercept):
            mean = link(eta)
            if np.abs(slope := mean.mean(axis=0) - level).max() < 1e-13:
                return mean
            hessian = np.diag(mean.mean(axis=0)) - mean.T @ mean / len(eta)
            step = np.linalg.lstsq(hessian, slope, rcond=1e-10)[0]
            eta -= step / max(1, np.abs(step).max() / 2)
        return link(eta)

    def divergence(self, A: np.ndarray, B: np.ndarray) -> float:
        """The mean loss of predicting B where the truth is A, less that of predicting A."""
        if self.loss in ("squared", "multi_task"):
            return float(((A - B) ** 2).sum() / (2 * len(A)))
        if self.loss == "logistic":
            A, B = np.hstack([A, 1 - A]), np.hstack([B, 1 - B])
        return float((xlogy(A, A / np.maximum(B, 1e-300)) - A + B).sum() / len(A))

    @cached_property
    def null_error(self) -> float:
        is_quadratic = self.loss in ("squared", "multi_task")
        return (1 + is_quadratic) * self.divergence(self.Y, self.null_means)

    def gap(self, coefs: Any, alpha: float) -> float:
        """The relative duality gap, from the better of two dual points that the residual gives.

        One is the residual itself, which needs a ridge. For the other the ridge joins the loss, and
        the residual is scaled until the ℓ₁ term allows it.
        """
        W = np.asarray(coefs, np.float64).reshape(-1, self.X.shape[1])
        l1, l2 = alpha * self.l1_ratio, alpha * (1 - self.l1_ratio)
        mean = self.means(W)
        G = (self.Y - mean).T @ self.X / len(mean)
        sizes, weights = self.blocks(W)
        penalty, ridge, gaps = l1 * (weights * sizes).sum(), l2 * (W**2).sum() / 2, []
        if l2:
            excess = np.maximum(self.blocks(G)[0] - l1 * weights, 0)
            gaps.append(penalty + ridge + (excess**2).sum() / (2 * l2) - (G * W).sum())
        if l1:
            scale = 1 / max(1, (self.blocks(G - l2 * W)[0] / (l1 * weights)).max())
            moved = self.divergence(self.Y + scale * (mean - self.Y), mean)
            gaps.append(penalty + (1 + scale**2) * ridge - scale * (G * W).sum() + moved)
        return float(min(gaps) / self.null_error)


def load(data: Path | None, name: str) -> dict[str, Any] | None:
    """A real data set as its users hold it: text as tf-idf, CSR, and dense columns standardised."""
    folder = "regression" if name in ("riboflavin", "we8there", "blogfeedback") else "linear"
    if (arrays := real_data(data, f"{folder}/{name}")) is None:
        return None
    X = arrays["X"]
    if sp.issparse(X):
        X = sp.csr_matrix(X, dtype=np.float64)
        X = TfidfTransformer().fit_transform(X) if name == "news20" else X
    else:
        X = X - X.mean(axis=0, dtype=np.float64)
        X = np.ascontiguousarray(X / np.where(X.any(axis=0), X.std(axis=0), 1))
    return arrays | {"X": X}


SYNTHETIC: dict[str, Callable[..., Any]] = {
    "5000×300 AR(0.5)": partial(autoregressive, 5000, 300, 0.5),
    "500×5000 AR(0.5)": partial(autoregressive, 500, 5000, 0.5),
    "10000×20000 sparse": partial(word_counts, 10000, 20000, 30),
}


def synthetic(name: str, loss: str) -> dict[str, Any]:
    """Thirty features matter, in runs of five, and the signal has unit deviation."""
    rng = np.random.default_rng(0)
    X = SYNTHETIC[name](rng=rng)
    X = X.tocsr() if sp.issparse(X) else np.ascontiguousarray(X)
    n, p = X.shape
    K = {"multinomial": 5, "multi_task": 10}.get(loss, 1)
    W, runs = np.zeros((p, K)), 5 * rng.choice(60, 6, replace=False)
    W[(runs[:, None] + np.arange(5)).ravel()] = rng.standard_normal((30, K))
    eta = X @ W / (X @ W).std()
    makers = {
        "logistic": lambda: (2 * eta[:, 0] > rng.logistic(size=n)).astype(int),
        "multinomial": lambda: (2 * eta + rng.gumbel(size=(n, K))).argmax(axis=1),
        "poisson": lambda: rng.poisson(np.exp(eta[:, 0] / 2)),
    }
    y = makers.get(loss, lambda: (eta + rng.standard_normal((n, K)) / 2).squeeze())()
    return {"X": X, "y": y, "groups": np.arange(p) // 5}


# A problem's data, its loss, its share of alpha_max, and any of "groups", "lasso" and "bare".
Recipe = tuple[Any, ...]


def problems(recipes: Iterable[Recipe], arguments: argparse.Namespace) -> Iterator[Problem]:
    """Those whose names contain what the command line asks for. "bare" has no intercept."""
    for source, loss, share, *tags in recipes:
        words = [source, loss.replace("_", "-"), "ridge" if share is None else f"{share:g}", *tags]
        name = ", ".join(word for word in words if word not in ("squared", "multi-task", "groups"))
        if arguments.case not in name:
            continue
        is_real = source not in SYNTHETIC
        if (arrays := load(arguments.data, source) if is_real else synthetic(source, loss)) is None:
            continue
        y = arrays["y"]
        if loss in ("squared", "logistic") and source in ("news20", "letter"):
            y = y < (y.max() + 1) // 2
        has_exposure = loss == "poisson" and "exposure" in arrays
        yield Problem(
            name.replace("bare", "no intercept"),
            loss,
            arrays["X"],
            y.astype(int if loss in ("logistic", "multinomial") else float),
            share,
            l1_ratio=0.0 if share is None else 1.0 if {"groups", "lasso"} & set(tags) else 0.9,
            offset=np.log(arrays["exposure"].astype(float)) if has_exposure else None,
            groups=arrays["groups"].astype(int) if "groups" in tags else None,
            fit_intercept="bare" not in tags,
            real=is_real,
        )
