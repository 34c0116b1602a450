"""The data of a basis pursuit: checked, scaled, and handed to the compiled core."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

from pyfast._core.monitor import Monitor
from pyfast._core.problems.qp.kkt import SparseKkt
from pyfast._core.problems.qp.rows import Rows
from pyfast._core.problems.qp.sensing import DenseSensing, OperatorSensing, Sensing, SparseSensing
from pyfast._validation import as_array, as_sparse, working_dtype

# No operator is turned into a matrix, and no dense AAᵀ is chosen, with more entries than this.
MOST_ENTRIES = 5e7
# How many multiplications a factorisation makes in the time of one by a dense or a sparse entry.
DENSE_SPEEDUP, SPARSE_SPEEDUP = 10, 30
# A sparse factor may turn out to be cheap, so its cost counts as no more steps than this.
MOST_FACTOR_STEPS = 2000
# It may also fill in completely, so none is chosen beyond this many rows.
MOST_SPARSE_ROWS = 15_000
# A sparse matrix with this share of its entries is faster as a dense one.
DENSE_SHARE = 0.3


class Measurements:
    """A, b and sigma, scaled so that ‖b‖ = 1 and the rows of A have a mean squared norm near 1.

    ``balance_rows`` scales each row by its own norm, which does not change Ax = b.
    """

    def __init__(self, A: Any, b: Any, sigma: float, *, balance_rows: bool) -> None:
        b = as_array(b, "b", ndim=1)
        self._is_operator = hasattr(A, "matvec")
        if self._is_operator:
            A = aslinearoperator(A)
        else:
            A = as_sparse(A, "A") if sp.issparse(A) else as_array(A, "A", ndim=2)
        if A.shape[0] != b.size:
            raise ValueError(f"b must have {A.shape[0]} entries, as A has rows; got {b.size}.")
        if not A.shape[1]:
            raise ValueError(f"A is empty: its shape is {A.shape}.")
        self.dtype = np.result_type(working_dtype(np.dtype(A.dtype), "A"), b.dtype)
        self._shape: tuple[int, int] = A.shape
        b = b.astype(np.float64)

        if sp.issparse(A) and A.nnz > DENSE_SHARE * math.prod(A.shape):
            A = A.toarray()
        self.row_norms = self._probe(A, b) if self._is_operator else _row_norms(A, balance_rows)
        self._matrix = A if self._is_operator else _divide_rows(A, self.row_norms)
        b /= self.row_norms
        self.x_unit = float(norm(b))
        self.sigma = sigma / self.row_norms[0] / self.x_unit if self.x_unit else 1.0
        self.x_unit = self.x_unit or 1.0
        self.b = b / self.x_unit

    def _probe(self, operator: Any, b: np.ndarray) -> np.ndarray:
        """Check that an operator has an adjoint, and take its gain on b for its rows' norm."""
        try:
            image = operator.rmatvec(b / (norm(b) or 1))
        except NotImplementedError as error:
            raise TypeError("A must have an rmatvec as well as a matvec.") from error
        return np.full(b.size, norm(_checked_product(image)) or 1.0)

    def factor_steps(self) -> float:
        """The cost of factoring AAᵀ, in steps of the dual form; infinite if it is too large."""
        m, n = self._shape
        if sp.issparse(self._matrix):
            step = SPARSE_SPEEDUP * (self._matrix.nnz + n + m)
            return min(m**3 / 6 / step, MOST_FACTOR_STEPS) if m <= MOST_SPARSE_ROWS else math.inf
        new_entries = m * (m + n if self._is_operator else m - n)
        if new_entries > MOST_ENTRIES:
            return math.inf
        steps = m * (1 / 2 + m / (6 * n)) / DENSE_SPEEDUP
        return steps + m / 2 if self._is_operator else steps

    def entries(self) -> Any:
        """The scaled A as an array or a sparse matrix. An operator is one from then on."""
        if self._is_operator:
            m, n = self._shape
            matrix, unit = np.empty((m, n), order="F"), np.zeros(m)
            for i in range(m):
                unit[i] = 1
                matrix[i] = self._adjoint(unit)
                unit[i] = 0
            self._matrix, self._is_operator = matrix, False
        return self._matrix

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return _checked_product(self._matrix.matvec(x)) / self.row_norms[0]

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return _checked_product(self._matrix.rmatvec(y / self.row_norms[0]))

    def sensing(self, monitor: Monitor, *, factored: bool) -> Sensing:
        """The compiled matrix; if ``factored``, one that can solve with AAᵀ."""
        sensing: Sensing
        m, n = self._shape
        if self._is_operator and not factored:
            sensing = OperatorSensing(m, n, self._forward, self._adjoint)
        elif not sp.issparse(matrix := self.entries()):
            sensing = DenseSensing(matrix)
        else:
            sensing = SparseSensing(matrix)
            if factored:
                sensing.kkt = SparseKkt(Rows(n, n), matrix.tocsr(), monitor)
        sensing.monitor = monitor
        return sensing

    def restore(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A scaled point, in the user's units and precision."""
        return (x * self.x_unit).astype(self.dtype), (y / self.row_norms).astype(self.dtype)


def _checked_product(product: Any) -> np.ndarray:
    return as_array(product, "A's product with a vector", dtype=np.float64).ravel()


def _row_norms(A: Any, each: bool) -> np.ndarray:
    if sp.issparse(A):
        squares = np.bincount(A.indices, np.square(A.data, dtype=np.float64), A.shape[0])
    else:
        squares = np.einsum("ij,ij->i", A, A, dtype=np.float64)
    typical = squares.mean() or 1.0
    if not math.isfinite(typical):
        raise ValueError("A is too large: the squares of its entries overflow.")
    # A row of rounding errors must not be blown up into an equation.
    return np.sqrt(np.where(each & (squares > 1e-26 * typical), squares, typical))


def _divide_rows(A: Any, norms: np.ndarray) -> Any:
    """A copy in double precision, by columns."""
    if sp.issparse(A):
        return sp.csc_array((A.data / norms[A.indices], A.indices, A.indptr), shape=A.shape)
    return np.multiply(A.T, 1 / norms, out=np.empty(A.shape[::-1])).T
