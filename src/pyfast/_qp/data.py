"""The data of a quadratic program: checked, copied, and handed to the compiled core."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import bandwidth, issymmetric

from pyfast._core.monitor import Monitor
from pyfast._core.problems.qp.kkt import DenseKkt, Kkt, SparseKkt
from pyfast._core.problems.qp.program import Program
from pyfast._core.problems.qp.rows import Rows
from pyfast._validation import as_array, as_sparse, working_dtype

Matrix = np.ndarray | Rows  # An array is C-ordered, in double precision.

# LAPACK beats the sparse factor once this share of the entries of P and A is not zero.
DENSE_SHARE = 0.3
# The two triangles of P may differ by this many roundings of its largest entry.
SYMMETRY_ROUNDINGS = 1e3


def check_matrix(value: Any, name: str) -> tuple[Matrix, np.dtype]:
    """A matrix of our own in double precision, and the precision that it came in."""
    if not sp.issparse(value):
        array = as_array(value, name, ndim=2, allow_empty=True)
        return array.astype(np.float64), array.dtype
    # Only what is not already in order, or not valid, takes the slow way.
    rows = _copy_compressed(value) or _copy_compressed(as_sparse(value, name, layout="csr"))
    assert rows is not None
    return rows, working_dtype(value.dtype, name)


def _copy_compressed(matrix: Any) -> Rows | None:
    """A valid, canonical CSR or CSC matrix as `Rows`, and anything else as None."""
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
        return Rows.from_parts(*parts, *matrix.shape)
    columns = Rows.from_parts(*parts, *matrix.shape[::-1])
    return columns and columns.transpose()


def check_hessian(value: Any, n: int) -> tuple[Matrix, np.dtype | None]:
    """The whole symmetric P, from the whole, one triangle, or None for zero."""
    if value is None:
        return Rows(n, n), None
    P, dtype = check_matrix(value, "P")
    if P.shape != (n, n):
        raise ValueError(f"P must have shape {(n, n)}, since q has {n} entries; got {P.shape}.")
    whole, asymmetry = P.symmetrize() if isinstance(P, Rows) else _symmetrize(P)
    if asymmetry and asymmetry > max(SYMMETRY_ROUNDINGS * np.finfo(dtype).eps, 1e-9):
        given = sp.csr_array(*pack(P)) if isinstance(P, Rows) else P
        i, j = np.unravel_index(abs(given - given.T).argmax(), P.shape)
        raise ValueError(
            f"P must be symmetric, or one triangle of a symmetric matrix, but P[{i}, {j}] is "
            f"{given[i, j]:g} and P[{j}, {i}] is {given[j, i]:g}."
        )
    return whole, dtype


def _symmetrize(P: np.ndarray) -> tuple[np.ndarray, float]:
    """`Rows.symmetrize`, for an array."""
    if issymmetric(P):
        return P, 0
    if not all(bandwidth(P)):
        return np.ascontiguousarray(np.where(P, P, P.T)), 0
    whole = np.add(P, P.T, order="C") / 2
    return whole, 2 * abs(P - whole).max() / abs(P).max()


def pack(matrix: Matrix) -> Any:
    """An array as it is, and `Rows` as the arguments of SciPy's `csr_array`."""
    if isinstance(matrix, Rows):
        parts = matrix.data[: matrix.nnz], matrix.indices[: matrix.nnz], matrix.indptr
        return parts, matrix.shape
    return matrix


def unpack(packed: Any, name: str) -> Matrix:
    return check_matrix(sp.csr_array(*packed) if isinstance(packed, tuple) else packed, name)[0]


def check_constraints(value: Any, n: int) -> tuple[Matrix, np.dtype | None]:
    """A, or no rows for None."""
    if value is None:
        return np.empty((0, n)), None
    A, dtype = check_matrix(value, "A")
    if A.shape[1] != n:
        raise ValueError(f"A must have {n} columns, since q has {n} entries; got shape {A.shape}.")
    return A, dtype


def check_vector(value: Any, name: str, size: int) -> np.ndarray:
    """A finite vector of this size, in double precision."""
    vector = as_array(value, name, ndim=1, dtype=np.float64, allow_empty=True)
    if vector.size != size:
        raise ValueError(f"{name} must have {size} entries, got {vector.size}.")
    return vector


def check_bounds(lower: Any, upper: Any, m: int) -> tuple[np.ndarray, np.ndarray]:
    """New vectors of bounds, from vectors, numbers, or None for no bound."""
    lower, upper = _check_side(lower, "lower", m, -np.inf), _check_side(upper, "upper", m, np.inf)
    if (crossed := lower > upper).any():
        row = crossed.argmax()
        raise ValueError(f"lower exceeds upper in row {row}: {lower[row]} > {upper[row]}.")
    return lower, upper


def _check_side(value: Any, name: str, m: int, absent: float) -> np.ndarray:
    if value is None:
        return np.full(m, absent)
    side = as_array(
        value, name, ndim=(0, 1), dtype=np.float64, allow_empty=True, allow_infinite=True
    )
    if side.ndim and side.size != m:
        raise ValueError(f"{name} must have {m} entries, one for each row of A; got {side.size}.")
    side = np.full(m, side)
    if (impossible := side == -absent).any():
        raise ValueError(f"{name} is {-absent} in row {impossible.argmax()}, which no x can meet.")
    return side


def _single_entries(A: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """For each row with one entry, its column and value; for the others, −1 and 0."""
    if isinstance(A, Rows):
        return A.single_entries()
    present = A != 0
    columns = present.argmax(axis=1)
    single = present.sum(axis=1) == 1
    return np.where(single, columns, -1), single * A[np.arange(len(A)), columns]


def _make_kkt(P: Matrix, A: Matrix, monitor: Monitor, earlier: Kkt | None) -> Kkt:
    m, n = A.shape
    entries = sum(M.nnz if isinstance(M, Rows) else np.count_nonzero(M) for M in (P, A))
    if entries >= DENSE_SHARE * n * (n + m):
        P, A = (M.toarray() if isinstance(M, Rows) else M for M in (P, A))
        return DenseKkt(P, A, monitor)
    P, A = (M if isinstance(M, Rows) else Rows.from_array(M) for M in (P, A))
    return SparseKkt(P, A, monitor, earlier)


def make_program(
    P: Matrix,
    A: Matrix,
    monitor: Monitor,
    *,
    method: str = "auto",
    single: bool = False,
    earlier: Program | None = None,
) -> Program:
    """The compiled program of checked matrices. Its vectors are still to be loaded.

    If `monitor` calls a halt, the program is good for no more than measuring its starting point.
    """
    variables, coefficients = _single_entries(A)
    folded = method == "auto"
    if folded and (others := (variables < 0).nonzero()[0]).size < variables.size:
        A = A[others]
    kkt = _make_kkt(P, A, monitor, None if earlier is None else earlier.kkt)
    program = Program(kkt, variables, coefficients, folded=folded, single=single)
    if not program.is_convex():
        raise ValueError("P must be positive semidefinite, but it has a negative eigenvalue.")
    if method == "ama" and not program.is_convex(strictly=True):
        raise ValueError("method='ama' needs a positive definite P; 'admm' and 'auto' do not.")
    return program
