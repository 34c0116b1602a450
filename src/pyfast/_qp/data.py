"""The data of a quadratic program, read and checked.

What is already a valid float64 array is checked by the compiled core, which is many times faster
than the shared readers. Everything else, and everything that fails there, goes to those.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyfast._core.problems.qp.program import CompressedRows, are_valid, is_valid_matrix, symmetrize
from pyfast._inputs import (
    as_bounds,
    as_matrix,
    as_vector,
    column_labels,
    frame_in_order_of,
    row_labels,
)
from pyfast._validation import working_dtype

Matrix = np.ndarray | CompressedRows  # An array is C-ordered, in double precision.

# The two triangles of P may differ by this many roundings of its largest entry, or by this share.
SYMMETRY_ROUNDINGS = 1e3
ASYMMETRY = 1e-9
# The bounds of a row that cross by less than this share of their size have only been rounded.
CROSSING = 1e-9

_DOUBLE, _SINGLE = np.dtype(np.float64), np.dtype(np.float32)


class Data(NamedTuple):
    """A valid program. The arrays may be the user's own."""

    P: Matrix
    q: np.ndarray
    A: Matrix
    lower: np.ndarray
    upper: np.ndarray
    single: bool  # P, q and A all came in single precision.

    def copied(self) -> "Data":
        parts: Any = (part.copy() if isinstance(part, np.ndarray) else part for part in self)
        return Data(*parts)


class Labels(NamedTuple):
    """What frames call a program's variables and constraints. Other labelled data is matched."""

    variables: list[Any] | None = None
    rows: list[Any] | None = None


_UNLABELLED = Labels()


def read_labels(P: Any, A: Any) -> Labels:
    variables = column_labels(P) or column_labels(A)
    return _UNLABELLED if variables is None else Labels(variables, row_labels(A))


def in_order(labels: Labels, P: Any, A: Any) -> tuple[Any, Any]:
    variables, rows = labels
    return frame_in_order_of(variables, variables, P), frame_in_order_of(rows, variables, A)


def read_program(P: Any, q: Any, A: Any, lower: Any, upper: Any) -> Data:
    single, labels = False, read_labels(P, A)
    if labels.variables:
        P, A = in_order(labels, P, A)
    if not (type(q) is np.ndarray and q.size and are_valid(q, None, None, q.size, 0)):
        q = as_vector(q, "q", dtype=None, labels=labels.variables)
        q, single = as_plain(q), q.dtype == _SINGLE
    if A is None and not (lower is None and upper is None):
        raise ValueError("lower and upper bound Ax, so they need A. To bound x, pass an identity.")
    P, P_dtype = read_hessian(P, len(q))
    A, A_dtype = read_constraints(A, len(q))
    lower, upper = read_bounds(lower, upper, A.shape[0], labels.rows)
    return Data(P, q, A, lower, upper, single and P_dtype == A_dtype == _SINGLE)


def as_plain(array: np.ndarray) -> np.ndarray:
    """A copy that the core can read. It knows float64 by the identity of NumPy's own dtype."""
    copy = np.empty(array.shape)
    copy[...] = array
    return copy


def read_matrix(value: Any, name: str) -> tuple[Matrix, np.dtype]:
    """A finite matrix in double precision, and the precision that it came in."""
    if is_valid_matrix(value):
        return value, _DOUBLE
    rows = _copy_compressed(value) if sp.issparse(value) else None
    if rows is None:
        value = as_matrix(value, name, allow_empty=True)
        if not sp.issparse(value):
            return as_plain(value), value.dtype
        rows = _copy_compressed(value)
        assert rows is not None
    return rows, working_dtype(value.dtype, name)


def _copy_compressed(matrix: Any) -> CompressedRows | None:
    """A copy of a valid, canonical CSR or CSC matrix, and None for anything else."""
    if matrix.format not in ("csr", "csc") or matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        return None
    if matrix.indices.dtype.kind != "i" or matrix.indptr.dtype.kind != "i":
        return None
    parts = (
        np.require(matrix.data, np.float64, "A"),
        matrix.indices.astype(np.intp),
        matrix.indptr.astype(np.intp),
    )
    if matrix.format == "csr":
        return CompressedRows.from_parts(*parts, *matrix.shape)
    columns = CompressedRows.from_parts(*parts, *matrix.shape[::-1])
    return columns and columns.transpose()


def read_hessian(value: Any, n: int) -> tuple[Matrix, np.dtype]:
    """The whole symmetric P, from the whole, one triangle, or None for zero."""
    if value is None:
        return CompressedRows(n, n), _SINGLE
    P, dtype = read_matrix(value, "P")
    if P.shape != (n, n):
        raise ValueError(
            f"P must have shape {(n, n)}, since q has {n} entries; got {P.shape}. "
            "q needs one entry for each variable."
        )
    whole, asymmetry = P.symmetrize() if isinstance(P, CompressedRows) else symmetrize(P)
    if asymmetry > ASYMMETRY and asymmetry > SYMMETRY_ROUNDINGS * np.finfo(dtype).eps:
        given = sp.csr_array(*pack(P)) if isinstance(P, CompressedRows) else P
        i, j = np.unravel_index(abs(given - given.T).argmax(), P.shape)
        raise ValueError(
            f"P must be symmetric, or one triangle of a symmetric matrix, but P[{i}, {j}] is "
            f"{given[i, j]:g} and P[{j}, {i}] is {given[j, i]:g}."
        )
    return whole, dtype


def read_constraints(value: Any, n: int) -> tuple[Matrix, np.dtype]:
    """A, or no rows for None."""
    if value is None:
        return np.empty((0, n)), _SINGLE
    A, dtype = read_matrix(value, "A")
    if A.shape[1] != n:
        raise ValueError(f"A must have {n} columns, since q has {n} entries; got shape {A.shape}.")
    return A, dtype


def read_bounds(
    lower: Any, upper: Any, m: int, labels: list[Any] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Vectors of bounds that do not cross, from vectors, numbers, or None for no bound."""
    sides = _spread(lower, m, -np.inf), _spread(upper, m, np.inf)
    if are_valid(None, *sides, 0, m):
        return sides
    lower, upper = as_bounds(lower, upper, m, each="row of A", labels=labels)
    rows = np.flatnonzero(lower > upper)
    if not rows.size:
        return as_plain(lower), as_plain(upper)
    # Beside zero, rounding is of the size of the other bounds; large ones may stand for "none".
    sizes = abs(np.r_[lower, upper])
    floor = min(sizes[sizes < np.inf].max(), 1.0)
    allowed = CROSSING * np.maximum(abs(lower[rows]), 1e-3 * floor)
    if (crossed := lower[rows] - upper[rows] > allowed).any():
        row = rows[crossed.argmax()]
        raise ValueError(f"lower exceeds upper in row {row}: {lower[row]} > {upper[row]}.")
    lower, upper = as_plain(lower), as_plain(upper)
    lower[rows] = upper[rows] = (lower[rows] + upper[rows]) / 2
    return lower, upper


def _spread(side: Any, m: int, absent: float) -> Any:
    """None or a float as a vector; anything else as it is."""
    if side is None or type(side) is float:
        return np.full(m, absent if side is None else side)
    return side


def pack(matrix: Matrix) -> Any:
    """An array as it is, and `CompressedRows` as the arguments of SciPy's `csr_array`."""
    if isinstance(matrix, CompressedRows):
        parts = matrix.data[: matrix.nnz], matrix.indices[: matrix.nnz], matrix.indptr
        return parts, matrix.shape
    return matrix


def unpack(packed: Any, name: str) -> Matrix:
    return read_matrix(sp.csr_array(*packed) if isinstance(packed, tuple) else packed, name)[0]
