"""Sums over some rows of a table in memory: all of a user's data, or one Dask chunk of it.

Each function's results for several blocks can be merged or added. Temporaries are strips of rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyfast._core.problems.linear.moments import scatter_rows
from pyfast._linear.data import Table
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import Rows
from pyfast._validation import check_finite

_STRIP_ENTRIES = 2**18  # 2 MB.
_LEAST_STRIP_ROWS = 64  # Products with fewer rows than this are bound by memory.


class Models(NamedTuple):
    """Linear models of one target: y − y_mean ≈ (X − means)[:, active] @ coefs, a column each."""

    target: int
    y_mean: float
    means: np.ndarray
    active: np.ndarray
    coefs: np.ndarray

    @classmethod
    def of(cls, coefs: np.ndarray, means: np.ndarray, y_mean: float, target: int = 0) -> "Models":
        """From coefficients with a row for each model."""
        active = np.flatnonzero(coefs.any(axis=0))
        return cls(target, y_mean, means, active, coefs[:, active].T.astype(np.float64))


def full_moments(table: Table, rows: Rows) -> Moments | None:
    """Moments with the whole Gram matrix."""
    if not sp.issparse(table.X):
        index = rows.index(table.n_rows)
        return _checked(table, _dense_moments(table.X, table.targets, table.weights, index))
    total = None
    for X, Y, weights in _strips(table, rows, None, table.n_features):
        total = merge([total, _dense_moments(X.toarray(), Y, weights, np.arange(len(Y)))])
    return total


def marginal_moments(table: Table, rows: Rows) -> Moments | None:
    """Moments with no products between features."""
    if sp.issparse(table.X):
        return _sparse_marginals(table, rows)
    total = None
    for X, Y, weights in _strips(table, rows, None, table.n_features):
        part = _marginals(np.hstack([X, Y]), weights, table.n_targets)
        total = merge([total, _checked(table, part)])
    return total


def gram_block(
    table: Table, rows: Rows, *, columns: np.ndarray, n_new: int, means: np.ndarray
) -> np.ndarray:
    """The products of the centred ``columns``, whose means are given, with their last ``n_new``."""
    total = np.zeros((len(columns), n_new))
    for X, _, weights in _strips(table, rows, columns, len(columns)):
        centred = (X.toarray() if sp.issparse(X) else X) - means
        total += centred.T @ (weights[:, None] * centred[:, -n_new:])
    return total


def correlations(table: Table, rows: Rows, *, models: Models) -> np.ndarray:
    """A column for each model: Xᵀr for its residual r, then ‖r‖²."""
    total = np.zeros((table.n_features + 1, models.coefs.shape[1]))
    width = total.shape[1] if sp.issparse(table.X) else max(total.shape)
    for X, Y, weights in _strips(table, rows, None, width):
        residuals = _residuals(X[:, models.active], Y, models)
        weighted = weights[:, None] * residuals
        if sp.issparse(X):
            total[:-1] += X.T @ weighted - np.outer(models.means, weighted.sum(axis=0))
        else:
            total[:-1] += (X - models.means).T @ weighted
        total[-1] += np.einsum("ik,ik->k", weighted, residuals)
    return total


def squared_errors(table: Table, rows: Rows, *, models: Models) -> np.ndarray:
    """‖r‖² for each model, then the weight of the rows."""
    total = np.zeros(models.coefs.shape[1] + 1)
    width = len(total) if sp.issparse(table.X) else max(models.coefs.shape)
    for X, Y, weights in _strips(table, rows, models.active, width):
        total[:-1] += weights @ _residuals(X, Y, models) ** 2
        total[-1] += weights.sum()
    return total


def _strips(
    table: Table, rows: Rows, columns: np.ndarray | None, width: int
) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
    """X, the targets and the weights, in strips that can afford ``width`` numbers a row."""
    X, index = table.X, rows.index(table.n_rows)
    if sp.issparse(X):
        X, columns = (X if columns is None else X[:, columns]).tocsr(), None
    height = max(_STRIP_ENTRIES // width, _LEAST_STRIP_ROWS)
    for start in range(0, len(index), height):
        strip = index[start : start + height]
        weights = np.ones(len(strip)) if table.weights is None else table.weights[strip]
        part = X[strip] if columns is None else X[np.ix_(strip, columns)]
        yield part, table.targets[strip], weights


def _residuals(active: Any, Y: np.ndarray, models: Models) -> np.ndarray:
    means = models.means[models.active]
    if sp.issparse(active):
        fitted = active @ models.coefs - means @ models.coefs
    else:
        fitted = (active - means) @ models.coefs
    return np.subtract(Y[:, [models.target]] - models.y_mean, fitted, out=fitted)


def _checked(table: Table, moments: Moments | None) -> Moments | None:
    """NaN and infinity show in the squares, unless their rows have no weight at all."""
    if not np.isfinite(moments.squares).all() if moments else table.weights is not None:
        check_finite(table.X, "X")
    return moments


def _dense_moments(
    X: np.ndarray, Y: np.ndarray, weights: np.ndarray | None, index: np.ndarray
) -> Moments | None:
    if len(index) == 0:
        return None
    heaviest = index[0 if weights is None else weights[index].argmax()]
    pivot = np.concatenate([X[heaviest], Y[heaviest]])
    parts = zip(*scatter_rows(X, Y, weights, index, pivot), strict=True)
    merged = merge(
        Moments(0, weight, pivot, offset, scatter.diagonal().copy(), scatter)
        for weight, offset, scatter in parts
        if weight or not np.isfinite(offset).all()
    )
    return merged and replace(merged, n_rows=len(index))


def _marginals(Z: np.ndarray, weights: np.ndarray, n_targets: int) -> Moments | None:
    """Of the float64 rows Z, which are overwritten."""
    if not (weight := weights.sum()):
        return None
    pivot = Z[weights.argmax()].copy()
    with np.errstate(over="ignore", invalid="ignore"):
        Z -= pivot
        offset = weights @ Z / weight
        Z -= offset
        Z *= np.sqrt(weights)[:, None]
        squares, scatter = np.einsum("ij,ij->j", Z, Z), Z[:, -n_targets:].T @ Z
    return Moments(len(Z), weight, pivot, offset, squares, scatter)


def _sparse_marginals(table: Table, rows: Rows) -> Moments | None:
    part = table.select(rows)
    assert part.weights is not None
    of_y = _marginals(table.targets.copy(), part.weights, table.n_targets)
    if of_y is None:
        return None
    products = []
    for design in part.designs(fit_intercept=True):
        products.append(of_y.weight * design.xty)
    return Moments(
        int(rows.counts(table.n_rows).sum()),
        of_y.weight,
        np.concatenate([design.means, of_y.pivot]),
        np.concatenate([np.zeros(table.n_features), of_y.offset]),
        np.concatenate([of_y.weight * design.norms**2, of_y.squares]),
        np.hstack([products, of_y.scatter]),
    )
