"""Piecewise linear and quadratic functions, in the dual form of Rockafellar and Wets."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyfast._generic.linear_maps import LinearMap

# Stacked matrices are dense if this share of them comes from dense ones.
DENSE_SHARE = 0.5


class Piece(NamedTuple):
    """x ↦ the greatest wᵀ(Mx − center) − wᵀ·softness·w/2 over least ≤ w ≤ greatest.

    An absolute value has bounded slopes w, a constraint has unbounded ones, and a square has
    softness.
    """

    matrix: Any  # M or, if it only picks entries of x, the vector of their indices.
    least: np.ndarray
    greatest: np.ndarray
    center: np.ndarray
    softness: Any  # A matrix, or the diagonal of one.

    @property
    def is_entrywise(self) -> bool:
        return bool(self.matrix.ndim == 1)

    @property
    def is_constraint(self) -> bool:
        is_hard = self.softness.ndim == 1 and not self.softness.any()
        return is_hard and bool(np.isinf(self.greatest - self.least).all())

    def mapped(self, factor: float, shift: np.ndarray) -> "Piece":
        """The piece of factor·x + shift."""
        if not self.is_entrywise:
            center = self.center - self.matrix @ shift
            return self._replace(matrix=factor * self.matrix, center=center)
        least, greatest = (self.least, self.greatest)[:: 1 if factor > 0 else -1]
        center = (self.center - shift[self.matrix]) / factor
        softness = self.softness / factor**2
        return Piece(self.matrix, factor * least, factor * greatest, center, softness)

    def padded(self, before: int, after: int) -> "Piece":
        """The piece of a longer vector, with so many more entries on each side."""
        if self.is_entrywise:
            return self._replace(matrix=self.matrix + before)
        left, right = (sp.csr_array((len(self.center), width)) for width in (before, after))
        return self._replace(matrix=sp.hstack([left, sp.csr_array(self.matrix), right], "csr"))

    def without(self, dropped: np.ndarray) -> list["Piece"]:
        """An entrywise piece less some of its entries, if any are left."""
        return [] if dropped.all() else [Piece(*(part[~dropped] for part in self))]


def entrywise_piece(
    where: np.ndarray,
    least: Any = -math.inf,
    greatest: Any = math.inf,
    *,
    center: Any = 0.0,
    softness: Any = 0.0,
) -> list[Piece]:
    """The piece on the marked entries, if there are any, from numbers or whole vectors."""
    entries = np.flatnonzero(where)
    parts = (
        np.full(len(entries), part) if isinstance(part, float) else part[entries]
        for part in (least, greatest, center, softness)
    )
    return [Piece(entries, *parts)] if len(entries) else []


def matrix_piece(matrix: Any, center: np.ndarray, softness: Any) -> Piece:
    """A piece whose slopes have no bounds."""
    unbounded = np.full(len(center), math.inf)
    return Piece(matrix, -unbounded, unbounded, center, softness)


def through(piece: Piece, K: LinearMap) -> Any:
    """The matrix of a piece of Kx, as a piece of x."""
    if K.scalar == 1:
        return piece.matrix
    matrix = K.data if K.is_explicit else K.data * sp.eye_array(K.rows, format="csr")
    if not piece.is_entrywise:
        return piece.matrix @ matrix
    return matrix if len(piece.matrix) == K.rows else matrix[piece.matrix]


def stacked(matrices: list[Any], size: int) -> Any:
    """Some pieces' matrices, one above the other, as an array or a CSR matrix."""
    blocks = [
        M
        if M.ndim == 2
        else sp.csr_array((np.ones(len(M)), M, np.arange(len(M) + 1)), shape=(len(M), size))
        for M in matrices
    ]
    if len(blocks) == 1:
        return blocks[0]
    dense_rows = sum(len(M) for M in blocks if not sp.issparse(M))
    if dense_rows >= DENSE_SHARE * sum(M.shape[0] for M in blocks):
        return np.vstack([M.toarray() if sp.issparse(M) else M for M in blocks])
    return sp.vstack([sp.csr_array(M) for M in blocks], "csr")
