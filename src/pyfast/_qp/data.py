"""The data of a quadratic program: checked, copied, and handed to the compiled core."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pyfast._core.problems.qp.kkt import DenseKkt, Kkt, SparseKkt
from pyfast._core.problems.qp.program import Program
from pyfast._validation import as_array, as_sparse

Matrix = Any  # A C-ordered array, or a canonical CSR array with no stored zeros.

# LAPACK beats the sparse factor once this share of the entries of P and A is not zero.
DENSE_SHARE = 0.3
# The two triangles of P may differ by this many roundings of its largest entry.
SYMMETRY_ROUNDINGS = 1e3


def check_matrix(value: Any, name: str) -> tuple[Matrix, np.dtype]:
    """A matrix of our own in double precision, and the precision that it came in."""
    if not sp.issparse(value):
        array = as_array(value, name, ndim=2, allow_empty=True)
        return array.astype(np.float64), array.dtype
    checked = as_sparse(value, name, layout="csr")
    matrix = checked.astype(np.float64)
    matrix.eliminate_zeros()
    return matrix, checked.dtype


def check_hessian(value: Any, n: int) -> tuple[Matrix, np.dtype | None]:
    """The whole symmetric P, from the whole, one triangle, or None for zero."""
    if value is None:
        return sp.csr_array((n, n)), None
    P, dtype = check_matrix(value, "P")
    if P.shape != (n, n):
        raise ValueError(f"P must have shape {(n, n)}, since q has {n} entries; got {P.shape}.")
    if sp.issparse(P):
        offsets = P.indices - np.repeat(np.arange(n), np.diff(P.indptr))
        above, below = (offsets > 0).any(), (offsets < 0).any()
        if not (above or below):
            return P, dtype
        if not (above and below):
            P.data[offsets == 0] /= 2
            return P + P.T, dtype
    elif not (P[0, -1] and P[-1, 0]) and not (np.triu(P, 1).any() and np.tril(P, -1).any()):
        P[np.diag_indices(n)] /= 2
        return P + P.T, dtype

    asymmetry = abs(P - P.T)
    if not (worst := asymmetry.max()):
        return P, dtype
    if worst > max(SYMMETRY_ROUNDINGS * np.finfo(dtype).eps, 1e-9) * abs(P).max():
        i, j = np.unravel_index(asymmetry.argmax(), P.shape)
        raise ValueError(
            f"P must be symmetric, or one triangle of a symmetric matrix, but P[{i}, {j}] is "
            f"{P[i, j]:g} and P[{j}, {i}] is {P[j, i]:g}."
        )
    return (P + P.T) / 2, dtype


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
    variables, coefficients = np.full(A.shape[0], -1, np.intp), np.zeros(A.shape[0])
    if sp.issparse(A):
        rows = np.flatnonzero(np.diff(A.indptr) == 1)
        variables[rows], coefficients[rows] = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    else:
        present = A != 0
        rows = np.flatnonzero(present.sum(axis=1) == 1)
        variables[rows] = present[rows].argmax(axis=1)
        coefficients[rows] = A[rows, variables[rows]]
    return variables, coefficients


def _make_kkt(P: Matrix, A: Matrix, earlier: Kkt | None) -> Kkt:
    m, n = A.shape
    entries = sum(M.nnz if sp.issparse(M) else np.count_nonzero(M) for M in (P, A))
    if entries >= DENSE_SHARE * n * (n + m):
        P, A = (M.toarray() if sp.issparse(M) else np.ascontiguousarray(M) for M in (P, A))
        return DenseKkt(P, A)
    P, A = (M if sp.issparse(M) else sp.csr_array(M) for M in (P, A))
    return SparseKkt(P, A, earlier)


def make_program(
    P: Matrix, A: Matrix, *, method: str, single: bool, earlier: Program | None
) -> Program:
    """The compiled program of checked matrices. Its vectors are still to be loaded."""
    variables, coefficients = _single_entries(A)
    folded = method == "auto"
    if folded and (variables >= 0).any():
        A = A[np.flatnonzero(variables < 0)]
    kkt = _make_kkt(P, A, None if earlier is None else earlier.kkt)
    program = Program(kkt, variables, coefficients, folded=folded, single=single)
    if not program.is_convex():
        raise ValueError("P must be positive semidefinite, but it has a negative eigenvalue.")
    if method == "ama" and not program.is_convex(strictly=True):
        raise ValueError("method='ama' needs a positive definite P; 'admm' and 'auto' do not.")
    return program
