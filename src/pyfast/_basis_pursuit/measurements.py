"""The data of a basis pursuit: checked, scaled, and handed to the compiled core."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from pyfast._core.linalg.operators import Callback
from pyfast._core.monitor import Monitor
from pyfast._core.problems.basis_pursuit import recovery
from pyfast._core.problems.basis_pursuit.recovery import NEGLIGIBLE
from pyfast._inputs import as_matrix, as_vector, warn_if_rows_are_reordered
from pyfast._linalg.symmetric import norm
from pyfast._validation import as_array, working_dtype

# No operator is turned into a matrix, and no dense AAᵀ is chosen, with more entries than this.
_MOST_ENTRIES = 5e7
# How many multiplications a factorisation makes in the time of one by a dense or a sparse entry.
_DENSE_SPEEDUP, _SPARSE_SPEEDUP = 10, 30
# A sparse factor may turn out to be cheap, so its cost counts as no more steps than this.
_MOST_FACTOR_STEPS = 2000
# It may also fill in completely, so none is chosen beyond this many rows.
_MOST_SPARSE_ROWS = 15_000
# However little it fills in, making and using it costs about so many steps.
_SPARSE_OVERHEAD = 25
# A sparse matrix with this share of its entries is faster as a dense one.
_DENSE_SHARE = 0.3
# So many random products give the norms of an operator's rows to within a factor of about ten.
# They are used only if they differ by more than that explains, so orthonormal rows stay so.
_PROBES, _UNEVEN = 4, 1e3
# A noise bound below this share of ‖b‖ is met only to within the rounding of the large equations.
# That could hide a small one, so each is then judged on its own scale too.
_FAINT_NOISE = 1e-6


class Measurements:
    """A, b and sigma, scaled so that ‖b‖ = 1 and the rows of A have a mean squared norm near 1.

    ``balance_rows`` scales each row by its own norm, which does not change Ax = b, so it is for
    ``sigma=0`` alone.
    """

    def __init__(self, A: Any, b: Any, sigma: float, *, balance_rows: bool) -> None:
        warn_if_rows_are_reordered(A, b, "b", "A")
        self.is_operator = hasattr(A, "matvec")
        A = aslinearoperator(A) if self.is_operator else as_matrix(A, "A", layout="csc")
        if 0 in A.shape:
            raise ValueError(f"A is empty: its shape is {A.shape}.")
        b = as_vector(b, "b", A.shape[0], each="row of A", dtype=None)
        self.dtype = np.result_type(working_dtype(np.dtype(A.dtype), "A"), b.dtype)
        self._shape: tuple[int, int] = A.shape
        b = b.astype(np.float64, copy=False)

        self._is_sparse = sp.issparse(A)
        if self._is_sparse and A.nnz > _DENSE_SHARE * math.prod(A.shape):
            A, self._is_sparse = A.toarray(order="C"), False
        is_faint = sigma <= _FAINT_NOISE * norm(b)
        norms = _operator_row_norms(A, b, is_faint) if self.is_operator else _row_norms(A)
        self._divisors = norms if balance_rows else np.full(len(b), norm(norms) / len(b) ** 0.5)
        self._matrix = A if self.is_operator else _divide_rows(A, self._divisors)
        self._sensing: recovery.SensingMatrix | None = None
        b = b / self._divisors
        size = norm(b)
        self.x_unit = size or 1.0
        self.sigma: float = sigma / self._divisors[0] / size if size else 1.0
        self.b = b / self.x_unit
        self.weights = self.row_weights = np.ones(len(b))
        if self.sigma < 1:
            rows = self._divisors, norms, self.dtype == np.float32
            self.weights = self.row_weights = recovery.residual_weights(self.b, self.sigma, *rows)
            if sigma and is_faint:
                self.row_weights = recovery.residual_weights(self.b, 0, *rows)

    def factor_steps(self) -> float:
        """The cost of factoring AAᵀ, in steps of the dual form; infinite if it is too large."""
        m, n = self._shape
        if self._is_sparse:
            return self._sparse_steps(m**3 / 6) if m <= _MOST_SPARSE_ROWS else math.inf
        new_entries = m * (m + n if self.is_operator else m - n)
        if new_entries > _MOST_ENTRIES:
            return math.inf
        steps = m * (1 / 2 + m / (6 * n)) / _DENSE_SPEEDUP
        return steps + m / 2 if self.is_operator else steps

    def band_steps(self) -> float:
        """Another bound on that cost: a sparse factor keeps to the band that the columns span."""
        A = self._matrix
        if not self._is_sparse or not A.nnz:
            return math.inf
        first, last = (A.indices.take(at, mode="clip") for at in (A.indptr[:-1], A.indptr[1:] - 1))
        width = int((last - first).max()) + 1
        if 2 * A.shape[0] * width > _MOST_SPARSE_ROWS**2:
            return math.inf
        return self._sparse_steps(A.shape[0] * width**2 / 2) + _SPARSE_OVERHEAD

    def _sparse_steps(self, multiplications: float) -> float:
        step = _SPARSE_SPEEDUP * (self._matrix.nnz + sum(self._shape))
        return min(multiplications / step, _MOST_FACTOR_STEPS)

    def sensing(self, monitor: Monitor, *, to_factor: bool) -> recovery.SensingMatrix:
        """The compiled matrix. An operator that is to be factored becomes an array, given time."""
        if self.is_operator and to_factor:
            self._form_entries(monitor)
        if self._sensing is not None:
            return self._sensing
        if self.is_operator:
            products = Callback(*self._shape, self._matrix.matvec, self._matrix.rmatvec)
            return recovery.OperatorSensing(products, 1 / self._divisors, monitor)
        kind = recovery.SparseSensing if self._is_sparse else recovery.DenseSensing
        self._sensing = kind(self._matrix, monitor)
        return self._sensing

    def _form_entries(self, monitor: Monitor) -> None:
        matrix = np.empty(self._shape, order="F")
        for i, divisor in enumerate(self._divisors):
            if not monitor.time_left:
                return
            matrix[i] = self._matrix.rmatvec(np.eye(1, len(matrix), i)[0] / divisor).ravel()
        self._matrix, self.is_operator = _checked_product(matrix.T).T, False

    def reaches(self) -> np.ndarray:
        """The inverse norms of the scaled columns; 1 for a column that is as good as empty."""
        norms = np.sqrt(_squared_norms(self._matrix.T))
        return 1 / np.where(norms > NEGLIGIBLE**2, norms, 1)

    def restore(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A scaled point, in the user's units and precision."""
        return np.asarray(x * self.x_unit, self.dtype), np.asarray(y / self._divisors, self.dtype)


def _checked_product(product: Any) -> np.ndarray:
    return as_array(product, "A's product with a vector", dtype=np.float64)


def _operator_row_norms(operator: Any, b: np.ndarray, each: bool) -> np.ndarray:
    """Estimates of the norms of the rows, if ``each`` is wanted and they differ; or one for all."""
    try:
        gain = norm(_checked_product(operator.rmatvec(b / (norm(b) or 1)))) or 1.0
    except NotImplementedError as error:
        raise TypeError("A must have an rmatvec as well as a matvec.") from error
    norms = _row_norms(operator) if each else np.ones(1)
    return norms if norms.max() > _UNEVEN * norms.min() else np.full(len(b), gain)


def _squared_norms(A: Any, scales: np.ndarray | None = None) -> np.ndarray:
    """Those of the rows of A·diag(scales). An operator's are estimated."""
    if hasattr(A, "matvec"):
        probes = np.random.default_rng(0).uniform(-1, 1, (_PROBES, A.shape[1]))
        images = [A.matvec(probe if scales is None else probe * scales) for probe in probes]
        return 3 * np.square(_checked_product(images)).mean(axis=0)
    if scales is not None:
        A = A * scales
    if sp.issparse(A):
        A = A.tocsc()
        return np.bincount(A.indices, np.square(A.data, dtype=np.float64), A.shape[0])
    return np.einsum("ij,ij->i", A, A, dtype=np.float64)


def _row_norms(A: Any) -> np.ndarray:
    """The norms of the rows. One of rounding errors gets the typical norm, and so stays small."""
    squares = _squared_norms(A)
    typical = float(squares.sum()) / len(squares) or 1.0
    if not math.isfinite(typical):
        raise ValueError("A is too large: the squares of its entries overflow.")
    negligible = squares <= NEGLIGIBLE**2 * typical
    if not np.count_nonzero(negligible):
        return np.sqrt(squares)
    if squares[negligible].any():  # Such a row may only be confined to columns in small units.
        columns = np.sqrt(_squared_norms(A.T))
        relative = _squared_norms(A, 1 / np.where(columns > 0, columns, 1))
        negligible &= (relative <= NEGLIGIBLE**2) | (squares == 0)
    return np.sqrt(np.where(negligible, typical, squares))


def _divide_rows(A: Any, divisors: np.ndarray) -> Any:
    """A copy in double precision, by columns."""
    if sp.issparse(A):
        return sp.csc_array((A.data / divisors[A.indices], A.indices, A.indptr), shape=A.shape)
    return recovery.scale_rows(np.ascontiguousarray(A, np.float64), 1 / divisors)
