"""Symmetric matrices, however they are held: their operators, entries and largest eigenvalues."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from pyfast._core.linalg import operators

# A symmetric matrix: a float (that multiple of the identity), a 1-D array (its diagonal), a 2-D
# array (of which only the lower triangle counts), a sparse array, or a compiled operator.
Part = Any

# Up to this size a dense eigenvalue solve is quicker than Lanczos, and exact.
DENSE_SPECTRUM_SIZE = 200
# Lanczos stops at this relative residual, which is then added to make the bound safe.
LANCZOS_TOLERANCE = 1e-3
# Finite differences have crowded eigenvalues, on which Lanczos is slow, but their row and column
# sums give a bound. It is taken if a rough Lanczos estimate comes this close to it.
ROUGH_TOLERANCE, TIGHT_CEILING = 0.1, 0.01


def norm(array: np.ndarray) -> float:
    """The Euclidean norm of a float64 array, on the BLAS that the solvers use."""
    flat = array.ravel()
    if not 0 < flat.size < 2**31:
        return float(np.linalg.norm(flat))
    squares = blas.ddot(flat, flat)
    # The slower routine neither underflows nor overflows.
    return math.sqrt(squares) if 1e-280 < squares < math.inf else blas.dnrm2(flat)


def probe_vector(size: int) -> np.ndarray:
    """A fixed unit vector with no structure that an operator is likely to share."""
    vector = np.sin(np.arange(1.0, size + 1) ** 1.5)
    return vector / norm(vector)


def entries_of(symmetric: operators.Operator) -> np.ndarray:
    """The matrix of a symmetric operator, from one product for each row."""
    matrix = np.eye(symmetric.rows)
    for row in matrix:
        row[:] = symmetric.multiply(row)
    return matrix


def largest_eigenvalue(matrix: Part, size: int, ceiling: float = math.inf) -> float:
    """A tight upper bound on the spectrum of a symmetric part.

    ``ceiling`` is a known bound, which saves most of the work if it is tight.
    """
    if isinstance(matrix, np.ndarray) and matrix.ndim == 2 and size <= DENSE_SPECTRUM_SIZE:
        return float(eigvalsh(matrix, subset_by_index=(size - 1, size - 1), check_finite=False)[0])
    if isinstance(matrix, float) or getattr(matrix, "ndim", None) == 1:
        return float(np.max(matrix))
    kernel = symmetric_kernel(matrix, size)
    multiply = kernel.multiply
    if size <= DENSE_SPECTRUM_SIZE:
        return largest_eigenvalue(entries_of(kernel), size)
    start = multiply(probe_vector(size))
    scale = norm(start)
    if scale == 0:
        return 0.0
    # ARPACK's test has an absolute floor, so it is given an operator of about unit size.
    unit = LinearOperator((size, size), lambda x: multiply(x.ravel()) / scale, dtype=np.float64)
    if ceiling < math.inf:
        (rough,), _ = eigsh(unit, 1, which="LA", v0=start, tol=ROUGH_TOLERANCE)
        if ceiling <= (1 + TIGHT_CEILING) * scale * rough:
            return ceiling
    values, vectors = eigsh(unit, 1, which="LA", v0=start, tol=LANCZOS_TOLERANCE)
    vector = np.ascontiguousarray(vectors[:, 0])
    return scale * float(values[0] + norm(unit @ vector - values[0] * vector))


def symmetric_kernel(matrix: Part, size: int) -> operators.Operator:
    """The compiled operator of a symmetric part."""
    if isinstance(matrix, operators.Operator):
        return matrix
    if isinstance(matrix, float):
        return operators.Scalar(size, matrix)
    if sp.issparse(matrix):
        return operators.compressed(matrix.tocsr())
    if matrix.ndim == 1:
        return operators.compressed(sp.diags_array(matrix, format="csr"))
    return operators.Symmetric(matrix)
