"""Chooses how to solve (S + rho·T)·x = rhs from the structure of S and T."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, eigsh

from pyfast._core.monitor import Monitor
from pyfast._core.problems.generic import shifted_systems as core
from pyfast._core.problems.generic.linear_maps import Operator
from pyfast._generic.linear_maps import (
    DENSE_SPECTRUM_SIZE,
    LANCZOS_TOLERANCE,
    entries_of,
    probe_vector,
    symmetric_kernel,
)

# A symmetric matrix: a float (that multiple of the identity), a 1-D array (its diagonal), a 2-D
# array (of which only the lower triangle counts), a sparse array, or a compiled operator.
Part = Any

WIDEST_BAND = 12
# A sparse matrix is factored as a dense one if it is this small, or if its factor would fill this
# share of the triangle and it is not too large to store.
SMALL_SIZE, DENSE_FILL, LARGEST_DENSE = 100, 0.3, 4000
# Beyond this many entries in the envelope, a sparse factor may cost more than conjugate gradients.
LARGEST_ENVELOPE = 3e7
# Slow conjugate gradients give way to a factor up to this size. A step of theirs that calls Python
# takes at least as long as reading this many of the factor's entries.
LARGEST_WRITTEN_OUT, PRODUCT_COST = 2000, 5e4


@dataclass(frozen=True)
class Context:
    """What a solve lends to the inner iterations of its functions."""

    monitor: Monitor = field(default_factory=Monitor)
    # Conjugate gradients may stop once they have reduced their residual by this factor.
    reduction: float = 0.0


def make_system(s: Part, t: Part, size: int, context: Context) -> core.System:
    """A solver that keeps a factor where one is affordable, and iterates where it is not."""
    parts = (s, t)
    if not any(isinstance(part, Operator) for part in parts):
        if any(isinstance(part, np.ndarray) and part.ndim == 2 for part in parts):
            return _cholesky(s, t, size)
        entries = [_lower_entries(part, size) for part in parts]
        width = max(int((rows - columns).max(initial=0)) for rows, columns, _ in entries)
        if width <= WIDEST_BAND:
            return core.Banded(*(_bands(*entry, size, width) for entry in entries))
        envelope = size**2 if size <= SMALL_SIZE else _envelope(entries, size)
        if size <= LARGEST_DENSE and envelope >= DENSE_FILL * size**2 / 2:
            return _cholesky(s, t, size)
        if envelope <= LARGEST_ENVELOPE:
            return _sparse_ldl(entries, size)

    def factored() -> core.System:
        return make_system(_written_out(s), _written_out(t), size, context)

    return core.ConjugateGradients(
        symmetric_kernel(s, size),
        symmetric_kernel(t, size),
        context.reduction,
        context.monitor,
        factored if size <= LARGEST_WRITTEN_OUT else None,
        size**2 / PRODUCT_COST,
    )


def _written_out(part: Part) -> Part:
    """The entries of a part that may be known only by its products."""
    if not isinstance(part, Operator):
        return part
    matrix = np.tril(entries_of(part))
    if np.count_nonzero(matrix) > DENSE_FILL * matrix.size / 2:
        return matrix
    return sp.csr_array(matrix + np.tril(matrix, -1).T)


def is_definite(system: core.System) -> bool:
    """Whether S is known to be positive definite."""
    return isinstance(system, core.Factored) and system.is_regular(0.0)


def least_eigenvalue(matrix: Part, system: core.System) -> float:
    """A tight lower bound on the spectrum of a definite part, which ``system`` holds as S."""
    size = system.size
    if size <= DENSE_SPECTRUM_SIZE:
        return max(float(eigvalsh(_dense(matrix, size), subset_by_index=(0, 0))[0]), 0.0)
    start = probe_vector(size)
    scale = float(np.linalg.norm(system.solve_at(0.0, start)))
    inverse = LinearOperator(
        (size, size), lambda x: system.solve_at(0.0, x.ravel()) / scale, dtype=np.float64
    )
    (value,) = eigsh(inverse, 1, v0=start, tol=LANCZOS_TOLERANCE, return_eigenvectors=False)
    return 1 / (scale * float(value) * (1 + LANCZOS_TOLERANCE))


def _dense(part: Part, size: int) -> np.ndarray:
    if isinstance(part, float) or part.ndim == 1:
        return np.diag(np.broadcast_to(part, size))
    return part if isinstance(part, np.ndarray) else part.toarray(order="C")


def _cholesky(s: Part, t: Part, size: int) -> core.Cholesky:
    if isinstance(t, float) and t == 1:
        return core.Cholesky(_dense(s, size), None)
    if isinstance(s, float) and s == 1:
        return core.Cholesky(None, _dense(t, size))
    return core.Cholesky(_dense(s, size), _dense(t, size))


Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def _lower_entries(part: Part, size: int) -> Entries:
    """The rows, columns and values of a diagonal or sparse part's lower triangle."""
    if isinstance(part, float) or part.ndim == 1:
        return np.arange(size), np.arange(size), np.full(size, part)
    # By symmetry, compressed columns may be read as compressed rows.
    rows = np.repeat(np.arange(size), np.diff(part.indptr))
    lower = rows >= part.indices
    return rows[lower], part.indices[lower], part.data[lower]


def _bands(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int, width: int
) -> np.ndarray:
    bands = np.zeros((size, width + 1))
    bands[rows, rows - columns] = values
    return bands


def _envelope(entries: list[Entries], size: int) -> float:
    """A bound on the entries of a factor: those of the envelope, after Cuthill–McKee ordering."""
    rows, columns, _ = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
    pattern = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    place = np.argsort(reverse_cuthill_mckee(pattern))
    rows, columns = place[rows], place[columns]
    widths = np.zeros(size)
    np.maximum.at(widths, np.maximum(rows, columns), np.abs(rows - columns).astype(np.float64))
    return float(widths.sum())


def _sparse_ldl(entries: list[Entries], size: int) -> core.SparseLDL:
    # One complex matrix holds S and T on their joint pattern, which has the whole diagonal.
    (s_rows, s_columns, s_values), (t_rows, t_columns, t_values) = entries
    everywhere = np.arange(size)
    upper = sp.csc_matrix(
        (
            np.concatenate([s_values, 1j * t_values, np.zeros(size)]),
            (
                np.concatenate([s_columns, t_columns, everywhere]),
                np.concatenate([s_rows, t_rows, everywhere]),
            ),
        ),
        shape=(size, size),
    )
    both, on_diagonal = upper.data, upper.indptr[1:] - 1
    solver = None

    def factorize(rho: float, diagonal: np.ndarray) -> Any:
        nonlocal solver
        upper.data = both.real + rho * both.imag
        upper.data[on_diagonal] = diagonal
        if solver is not None:
            solver.update(upper, upper=True)
        else:
            try:
                solver = qdldl.Solver(upper, upper=True)
            except (RuntimeError, ValueError):  # A zero pivot.
                return None
        lower, pivots, order = solver.factors()
        return lower.tocsc(), pivots, order

    return core.SparseLDL(both.real[on_diagonal], both.imag[on_diagonal], factorize)
