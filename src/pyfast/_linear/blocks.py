"""Sums over some rows of a table in memory: all of a user's data, or one Dask chunk of it.

Each function's results for several blocks can be merged or added. Temporaries are strips of rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyfast._core.problems.linear.datafits import Loss
from pyfast._core.problems.linear.moments import scatter_rows
from pyfast._linear.data import Table
from pyfast._linear.datafits import from_rows
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import Rows
from pyfast._validation import check_finite

_STRIP_ENTRIES = 2**18  # 2 MB.
_LEAST_STRIP_ROWS = 64  # Products with fewer rows than this are bound by memory.
_SLABS = 16  # So a slab is a small share of X, and a fold has few.


class Strip(NamedTuple):
    """Consecutive rows of a selection, none of them without weight."""

    X: Any  # Dense or CSR. It may be a view of the user's.
    y: np.ndarray  # A column for each target.
    weights: np.ndarray
    offset: Any  # A column for each output, or 0.

    def loss(self, kind: type[Loss], n_outputs: int) -> Loss:
        return kind(self.y, self.weights, n_outputs)


class Models(NamedTuple):
    """The points of a path: η = X[:, features] @ coefs + intercepts + offset."""

    features: np.ndarray
    coefs: np.ndarray  # By feature, point and output.
    intercepts: np.ndarray  # By point and output.

    @classmethod
    def of(cls, path: Any, points: slice = slice(None)) -> "Models":
        intercepts = path.intercepts[points].reshape(len(path.gaps[points]), -1)
        values = path.values[points].reshape(*intercepts.shape, len(path.features))
        return cls(path.features, np.ascontiguousarray(np.moveaxis(values, 2, 0)), intercepts)

    def predict(self, table: Table, rows: Rows) -> Iterator[tuple[Strip, np.ndarray]]:
        """Each strip of the rows, and its η by row, point and output."""
        coefs = self.coefs.reshape(len(self.features), self.intercepts.size)
        width = coefs.shape[1] if sp.issparse(table.X) else max(coefs.shape)
        for strip in strips(table, rows, self.features, width):
            eta = (strip.X @ coefs).reshape(-1, *self.intercepts.shape)
            eta += self.intercepts
            if table.offset is not None:
                eta += strip.offset[:, None]
            yield strip, eta


def full_moments(table: Table, rows: Rows) -> Moments | None:
    """Moments with the whole Gram matrix."""
    if not sp.issparse(table.X):
        index = rows.index(table.n_rows)
        return _checked(table, _dense_moments(table.X, table.targets, table.weights, index))
    total = None
    for X, Y, weights, _ in strips(table, rows, None, table.n_features):
        total = merge([total, _dense_moments(X.toarray(), Y, weights, np.arange(len(Y)))])
    return total


def marginal_moments(table: Table, rows: Rows) -> Moments | None:
    """Moments with no products between features."""
    if sp.issparse(table.X):
        return _sparse_marginals(table, rows)
    total = None
    for X, Y, weights, _ in strips(table, rows, None, table.n_features):
        total = merge([total, _marginals(np.hstack([X, Y]), weights, table.n_targets)])
    return _checked(table, total)


def gram_block(
    table: Table, rows: Rows, *, columns: np.ndarray, n_new: int, means: np.ndarray
) -> np.ndarray:
    """The products of the centred ``columns``, whose means are given, with their last ``n_new``."""
    total = np.zeros((len(columns), n_new))
    for X, _, weights, _ in strips(table, rows, columns, len(columns)):
        centred = (X.toarray() if sp.issparse(X) else X) - means
        total += centred.T @ (weights[:, None] * centred[:, -n_new:])
    return total


def correlations(
    table: Table, rows: Rows, *, models: Models, means: np.ndarray, target: int
) -> np.ndarray:
    """A column for each model of one target on X − means: Xᵀr for its residual r, then ‖r‖²."""
    features, coefs, levels = models.features, models.coefs[..., 0], models.intercepts[:, 0]
    total = np.zeros((table.n_features + 1, len(levels)))
    width = total.shape[1] if sp.issparse(table.X) else max(total.shape)
    for X, Y, weights, _ in strips(table, rows, None, width):
        X, shift = (X, means) if sp.issparse(X) else (X - means, np.zeros_like(means))
        residuals = Y[:, [target]] - levels - (X[:, features] @ coefs - shift[features] @ coefs)
        weighted = weights[:, None] * residuals
        total[:-1] += X.T @ weighted - np.outer(shift, weighted.sum(axis=0))
        total[-1] += np.einsum("ik,ik->k", weighted, residuals)
    return total


def held_out_losses(table: Table, rows: Rows, *, models: Models, loss: type[Loss]) -> np.ndarray:
    """The weighted sum of the rows' losses for each model, then the weight of the rows."""
    total = np.zeros(len(models.intercepts) + 1)
    for strip, eta in models.predict(table, rows):
        total[:-1] += strip.loss(loss, eta.shape[2]).held_out(eta)
        total[-1] += strip.weights.sum()
    return total


def strips(table: Table, rows: Rows, columns: np.ndarray | None, width: int) -> Iterator[Strip]:
    """The rows and ``columns`` in strips that can afford ``width`` numbers a row."""
    X, index = table.X, rows.index(table.n_rows)
    if table.weights is not None:
        index = index[table.weights[index] > 0]
    height = max(_STRIP_ENTRIES // width, _LEAST_STRIP_ROWS)
    # SciPy reads a whole CSC matrix to take any of its rows, so sparse rows are taken in slabs.
    depth = height * (1 + table.n_rows // (_SLABS * height) if sp.issparse(X) else 1)
    for top in range(0, len(index), depth):
        slab = index[top : top + depth]
        is_run = (np.diff(slab) == 1).all()
        if columns is not None and not (is_run or sp.issparse(X)):
            part = X[np.ix_(slab, columns)]
        else:
            part = X[slab[0] : slab[-1] + 1] if is_run else X[slab]
            part = part if columns is None else part[:, columns]
            part = part.tocsr() if sp.issparse(X) else part
        for start in range(0, len(slab), height):
            strip = slab[start : start + height]
            yield Strip(
                part if len(strip) == len(slab) else part[start : start + height],
                table.targets[strip],
                np.ones(len(strip)) if table.weights is None else table.weights[strip],
                0.0 if table.offset is None else table.offset[strip].reshape(len(strip), -1),
            )


def _checked(table: Table, moments: Moments | None) -> Moments | None:
    """NaN and infinity show in the squares, unless their rows have no weight."""
    has_idle_rows = table.weights is not None and not table.weights.all()
    if has_idle_rows or (moments and not np.isfinite(moments.squares).all()):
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
    counts = rows.counts(table.n_rows).astype(np.float64)
    weights = counts if table.weights is None else counts * table.weights
    of_y = _marginals(table.targets.copy(), weights, table.n_targets)
    if of_y is None:
        return None
    columns = from_rows(table.X, np.zeros(table.n_rows), weights=weights)
    weighted = weights[:, None] * (table.targets - of_y.pivot - of_y.offset)
    products = table.X.T @ weighted - np.outer(columns.means, weighted.sum(axis=0))
    products[columns.norms == 0] = 0
    return Moments(
        int(counts.sum()),
        of_y.weight,
        np.concatenate([columns.means, of_y.pivot]),
        np.concatenate([np.zeros(table.n_features), of_y.offset]),
        np.concatenate([of_y.weight * columns.norms**2, of_y.squares]),
        np.hstack([products.T, of_y.scatter]),
    )
