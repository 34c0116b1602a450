"""The centred second moments of chosen rows, with no copy of the data and no cancellation.

Each panel of rows is centred on its own mean. One more row then accounts for the distance from the
mean of the rows before (Chan, Golub and LeVeque's update), so only squares are ever added.
"""

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memset

from pyfast._core cimport blas
from pyfast._core.monitor cimport Monitor
from pyfast._core.problems.linear.design cimport mirror
from pyfast._core.runtime cimport threads_for
from pyfast._core.vector cimport vector_operations

import numpy as np

cdef enum:
    DEPTH = 248                # Of a panel: enough for BLAS, and an odd number of cache lines.
    PRODUCT_GRAIN = 2_000_000  # Multiply-adds that are worth a thread.
    PACKING_COST = 60          # Multiply-adds that BLAS does while one entry is packed.

cdef double POLL_WORK = 1e9    # Multiply-adds between polls.


cdef struct Panel:
    const Py_ssize_t* rows
    Py_ssize_t count
    const double* shares  # Of the panel's weight.
    const double* roots   # Of the rows' weights.
    const double* pivot
    double* mean          # Less the pivot.
    double* entries


cdef void pack_by_row(const floating[:, :] X, const double[:, ::1] Y, Panel panel) noexcept nogil:
    cdef Py_ssize_t i, j, p = X.shape[1], q = p + Y.shape[1]
    cdef const floating* source
    cdef double* row
    cdef double root
    memset(panel.mean, 0, q * sizeof(double))
    for i in range(panel.count):
        source, row = &X[panel.rows[i], 0], panel.entries + i * q
        for j in range(p):
            row[j] = source[j] - panel.pivot[j]
        for j in range(p, q):
            row[j] = Y[panel.rows[i], j - p] - panel.pivot[j]
    blas.gemv(c"N", q, panel.count, 1, panel.entries, q, panel.shares, 0, panel.mean)
    for i in range(panel.count):
        row, root = panel.entries + i * q, panel.roots[i]
        for j in range(q):
            row[j] = root * (row[j] - panel.mean[j])


cdef void pack_by_column(
    const floating[:, :] X, const double[:, ::1] Y, Panel panel
) noexcept nogil:
    cdef Py_ssize_t i, j, p = X.shape[1]
    cdef const floating* source
    cdef double* column
    cdef double pivot, mean
    for j in range(p + Y.shape[1]):
        column, pivot = panel.entries + j * DEPTH, panel.pivot[j]
        if j < p:
            source = &X[0, j]
            for i in range(panel.count):
                column[i] = source[panel.rows[i]] - pivot
        else:
            for i in range(panel.count):
                column[i] = Y[panel.rows[i], j - p] - pivot
        mean = panel.mean[j] = vector_operations(False).dot(panel.count, panel.shares, column)
        for i in range(panel.count):
            column[i] = panel.roots[i] * (column[i] - mean)


cdef double add_rows(
    const floating[:, :] X, const double[:, ::1] Y, const double* weights, Panel panel,
    double total, double* mean, double* scatter,
) noexcept nogil:
    """Add the rows that `panel` lists to moments of weight `total`, and return the new weight."""
    cdef Py_ssize_t i, j, q = X.shape[1] + Y.shape[1], left = panel.count
    cdef bint by_row = X.strides[0] != sizeof(floating)
    cdef double shares[DEPTH]
    cdef double roots[DEPTH]
    cdef double weight, share, apart
    panel.shares, panel.roots = shares, roots
    while left:
        panel.count, weight = min(left, DEPTH - 1), 0
        for i in range(panel.count):
            shares[i] = weights[panel.rows[i]] if weights else 1
            roots[i] = sqrt(shares[i]) if weights else 1
            weight += shares[i]
        for i in range(panel.count if weight else 0):
            shares[i] /= weight
        if by_row:
            pack_by_row(X, Y, panel)
        else:
            pack_by_column(X, Y, panel)

        share = weight / (total + weight) if weight else 0
        for j in range(q):
            apart = panel.mean[j] - mean[j]
            mean[j] += share * apart
            i = panel.count * q + j if by_row else panel.count + j * DEPTH
            panel.entries[i] = sqrt(share * total) * apart
        blas.syrk(
            c"U", c"N" if by_row else c"T", q, panel.count + 1, 1, panel.entries,
            q if by_row else DEPTH, 1, scatter, q,
        )
        total += weight
        panel.rows += panel.count
        left -= panel.count
    return total


def scatter_rows(
    const floating[:, :] X,
    const double[:, ::1] Y,
    const double[::1] weights,
    const Py_ssize_t[::1] rows,
    const double[::1] pivot,
):
    """For each thread's part of the `rows` of [X Y]: its weight, mean less `pivot`, and scatter.

    X must be contiguous along one axis, and the rows in range. `weights` may be None.
    """
    cdef Py_ssize_t first, last, done = 0, n = rows.shape[0], q = X.shape[1] + Y.shape[1]
    cdef double work = <double>q * (q // 2 + PACKING_COST)
    # Each thread has a scatter matrix of its own: together, not much more than the rows.
    cdef int part, threads = min(threads_for(work * n, PRODUCT_GRAIN), 2 + n // q)
    cdef double[::1] totals = np.zeros(threads)
    cdef double[:, ::1] means = np.zeros((threads, q))
    cdef double[:, ::1] panels = np.empty((threads, (DEPTH + 1) * q))  # Each begins with its mean.
    cdef double[:, :, ::1] scatters = np.zeros((threads, q, q))
    cdef const double* row_weights = NULL
    if weights is not None:
        row_weights = &weights[0]
    cdef Py_ssize_t stretch = threads * max(DEPTH - 1, <Py_ssize_t>(POLL_WORK / work))
    cdef Monitor monitor = Monitor()
    with nogil:
        while done < n:
            stretch = min(stretch, n - done)
            for part in prange(threads, num_threads=threads, schedule="static"):
                first = done + stretch * part // threads
                last = done + stretch * (part + 1) // threads
                totals[part] = add_rows(
                    X, Y, row_weights,
                    Panel(
                        &rows[0] + first, last - first, NULL, NULL, &pivot[0], &panels[part, 0],
                        &panels[part, q],
                    ),
                    totals[part], &means[part, 0], &scatters[part, 0, 0],
                )
            done += stretch
            monitor.poll()
        for part in prange(threads, num_threads=threads, schedule="static"):
            mirror(&scatters[part, 0, 0], q, 0, q)
    return totals.base, means.base, scatters.base
