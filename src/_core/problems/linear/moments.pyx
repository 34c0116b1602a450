"""The centred second moments of chosen rows, with no copy of the data and no cancellation.

Each panel of rows is centred on its own mean. One more row then accounts for the distance from the
mean of the rows before (Chan, Golub and LeVeque's update), so only squares are ever added.
"""

from cython.parallel cimport prange
from libc.math cimport sqrt

from pyfast._core.linalg cimport blas
from pyfast._core.grid cimport address
from pyfast._core.monitor cimport Monitor
from pyfast._core.problems.linear.design cimport mirror
from pyfast._core.runtime cimport instruction_set, threads_for

import numpy as np

cdef enum:
    DEPTH = 248                # Of a panel: enough for BLAS, and an odd number of cache lines.
    PRODUCT_GRAIN = 2_000_000  # Multiply-adds that are worth a thread.
    PACKING_COST = 60          # Multiply-adds that BLAS does while one entry is packed.

cdef double POLL_WORK = 1e9    # Multiply-adds between polls.

cdef extern from "problems/linear/panel.h" nogil:
    ctypedef struct Source:
        const void* X
        const double* Y
        Py_ssize_t stride
        Py_ssize_t features
        Py_ssize_t targets

    ctypedef struct Panel:
        const Py_ssize_t* rows
        Py_ssize_t count
        const double* shares
        const double* roots
        const double* pivot
        double* mean
        double* entries
        Py_ssize_t pitch

    ctypedef struct PanelKernels:
        void (*by_row)(const Source*, const Panel*) noexcept nogil
        void (*by_column)(const Source*, const Panel*) noexcept nogil

    const PanelKernels* panel_kernels(int isa, bint single)


cdef double add_rows(
    const PanelKernels* pack, const Source* source, bint by_row, const double* weights, Panel panel,
    double total, double* mean, double* scatter,
) noexcept nogil:
    """Add the rows that `panel` lists to moments of weight `total`, and return the new weight."""
    cdef Py_ssize_t i, j, q = source.features + source.targets, left = panel.count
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
            pack.by_row(source, &panel)
        else:
            pack.by_column(source, &panel)

        share = weight / (total + weight) if weight else 0
        for j in range(q):
            apart = panel.mean[j] - mean[j]
            mean[j] += share * apart
            i = panel.count * panel.pitch + j if by_row else panel.count + j * panel.pitch
            panel.entries[i] = sqrt(share * total) * apart
        blas.syrk(
            c"U", c"N" if by_row else c"T", q, panel.count + 1, 1, panel.entries, panel.pitch,
            1, scatter, q,
        )
        total += weight
        panel.rows += panel.count
        left -= panel.count
    return total


def scatter_rows(
    X,
    const double[:, ::1] Y,
    const double[::1] weights,
    const Py_ssize_t[::1] rows,
    const double[::1] pivot,
):
    """For each thread's part of the `rows` of [X Y]: its weight, mean less `pivot`, and scatter.

    X must be float32 or float64 and contiguous along one axis, and the rows in range.
    `weights` may be None.
    """
    cdef Py_ssize_t first, last, done = 0, n = rows.shape[0], q = X.shape[1] + Y.shape[1]
    cdef bint by_row = X.strides[0] != X.itemsize
    cdef Source source = Source(
        address(X), &Y[0, 0], X.strides[not by_row] // X.itemsize, X.shape[1], Y.shape[1]
    )
    cdef const PanelKernels* pack = panel_kernels(instruction_set(), X.itemsize == 4)
    cdef Py_ssize_t pitch = q if by_row else DEPTH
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
                    pack, &source, by_row, row_weights,
                    Panel(
                        &rows[0] + first, last - first, NULL, NULL, &pivot[0], &panels[part, 0],
                        &panels[part, q], pitch,
                    ),
                    totals[part], &means[part, 0], &scatters[part, 0, 0],
                )
            done += stretch
            monitor.poll()
        for part in prange(threads, num_threads=threads, schedule="static"):
            mirror(&scatters[part, 0, 0], q, 0, q)
    return totals.base, means.base, scatters.base
