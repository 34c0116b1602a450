"""Chooses how to solve (S + rho·T)·x = rhs from the structure of S and T."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, eigsh

from pyfast._core.linalg import shifted
from pyfast._core.linalg.operators import Operator
from pyfast._core.monitor import Monitor
from pyfast._linalg.symmetric import (
    DENSE_SPECTRUM_SIZE,
    LANCZOS_TOLERANCE,
    Part,
    entries_of,
    probe_vector,
    symmetric_kernel,
)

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


def make_system(s: Part, t: Part, size: int, context: Context) -> shifted.ShiftedSystem:
    """A solver that keeps a factor where one is affordable, and iterates where it is not."""
    parts = (s, t)
    if not any(isinstance(part, Operator) for part in parts):
        if any(isinstance(part, np.ndarray) and part.ndim == 2 for part in parts):
            return _dense_system(s, t, size)
        entries = [_lower_entries(part, size) for part in parts]
        width = max(int((rows - columns).max(initial=0)) for rows, columns, _ in entries)
        if width <= WIDEST_BAND:
            return shifted.BandedSystem(*(_bands(*entry, size, width) for entry in entries))
        envelope = size**2 if size <= SMALL_SIZE else _envelope(entries, size)
        if size <= LARGEST_DENSE and envelope >= DENSE_FILL * size**2 / 2:
            return _dense_system(s, t, size)
        if envelope <= LARGEST_ENVELOPE:
            return _sparse_system(entries, size, context.monitor)

    def factored() -> shifted.ShiftedSystem:
        return make_system(_written_out(s), _written_out(t), size, context)

    return shifted.IterativeSystem(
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


def is_definite(system: shifted.ShiftedSystem) -> bool:
    """Whether S is known to be positive definite."""
    return isinstance(system, shifted.FactoredSystem) and system.is_regular(0.0)


def least_eigenvalue(matrix: Part, system: shifted.ShiftedSystem) -> float:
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


def _dense_system(s: Part, t: Part, size: int) -> shifted.DenseSystem:
    if isinstance(t, float) and t == 1:
        return shifted.DenseSystem(_dense(s, size), None)
    if isinstance(s, float) and s == 1:
        return shifted.DenseSystem(None, _dense(t, size))
    return shifted.DenseSystem(_dense(s, size), _dense(t, size))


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


def _sparse_system(entries: list[Entries], size: int, monitor: Monitor) -> shifted.SparseSystem:
    (s_rows, s_columns, s_values), (t_rows, t_columns, t_values) = entries
    places = np.concatenate([s_rows, t_rows]), np.concatenate([s_columns, t_columns])
    both = sp.coo_array((np.concatenate([s_values, 1j * t_values]), places), shape=(size, size))
    below = sp.tril(both, -1, format="csr")
    return shifted.SparseSystem(both.diagonal(), below + below.T, monitor)
