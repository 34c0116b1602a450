"""The centred second moments of chosen rows, with no copy of the data and no cancellation.

Each panel of rows is centred on its own mean. One more row then accounts for the distance from the
mean of the rows before (Chan, Golub and LeVeque's update), so only squares are ever added.
"""

from libc.math cimport sqrt

from pyfast._core.monitor cimport Monitor
from pyfast._core.problems.linear.narrow cimport OVERHANG, GramPanel, add_gram
from pyfast._core.runtime cimport blas_threads_for, instruction_set, piece_start, run_pieces

import numpy as np

cdef enum:
    DEPTH = 248                # Of a panel: enough for BLAS, and an odd number of cache lines.
    PRODUCT_GRAIN = 2_000_000  # Multiply-adds that are worth a thread.
    BAND = 16                  # Rows of a transpose.
    MOST_PIECES = 8            # Each has a scatter matrix of its own, which Python then merges.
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


cdef struct Stretch:
    # Some rows, cut into pieces. Each piece adds its share to moments of its own.
    const PanelKernels* pack
    Source source
    bint by_row
    const double* weights
    const double* pivot
    const Py_ssize_t* rows
    Py_ssize_t n_rows
    Py_ssize_t n_pieces
    double* totals
    double* means
    double* scatters
    double* panels  # One for each thread. Each begins with its mean.


cdef void add_rows(void* context, Py_ssize_t piece, int lane) noexcept nogil:
    """Add a piece's rows to its moments, of which only one triangle is kept."""
    cdef Stretch* s = <Stretch*>context
    cdef Py_ssize_t i, j, q = s.source.features + s.source.targets
    cdef Py_ssize_t first = piece_start(s.n_rows, piece, s.n_pieces)
    cdef Py_ssize_t left = piece_start(s.n_rows, piece + 1, s.n_pieces) - first
    cdef double shares[DEPTH]
    cdef double roots[DEPTH]
    cdef double weight, share, apart, total = s.totals[piece]
    cdef double* mean = s.means + piece * q
    cdef double* scratch = s.panels + lane * ((DEPTH + 1) * q + OVERHANG)
    cdef Panel panel = Panel(
        s.rows + first, 0, NULL, NULL, s.pivot, scratch, scratch + q, q if s.by_row else DEPTH
    )
    panel.shares, panel.roots = shares, roots
    while left:
        panel.count, weight = min(left, DEPTH - 1), 0
        for i in range(panel.count):
            shares[i] = s.weights[panel.rows[i]] if s.weights else 1
            roots[i] = sqrt(shares[i]) if s.weights else 1
            weight += shares[i]
        for i in range(panel.count if weight else 0):
            shares[i] /= weight
        if s.by_row:
            s.pack.by_row(&s.source, &panel)
        else:
            s.pack.by_column(&s.source, &panel)

        share = weight / (total + weight) if weight else 0
        for j in range(q):
            apart = panel.mean[j] - mean[j]
            mean[j] += share * apart
            i = panel.count * panel.pitch + j if s.by_row else panel.count + j * panel.pitch
            panel.entries[i] = sqrt(share * total) * apart
        add_gram(
            GramPanel(
                panel.entries, panel.count + 1, q, panel.pitch, 0, s.scatters + piece * q * q, q
            ),
            s.by_row,
        )
        total += weight
        panel.rows += panel.count
        left -= panel.count
    s.totals[piece] = total


cdef void fill_triangle(void* context, Py_ssize_t piece, int lane) noexcept nogil:
    cdef Stretch* s = <Stretch*>context
    cdef Py_ssize_t i, j, top = 0, q = s.source.features + s.source.targets
    cdef double* scatter = s.scatters + piece * q * q
    while top < q:  # A band of rows at a time, which stays in the cache.
        for j in range(top, q):
            for i in range(top, min(top + BAND, j)):
                scatter[i * q + j] = scatter[j * q + i]
        top += BAND


def scatter_rows(
    X,
    const double[:, ::1] Y,
    const double[::1] weights,
    const Py_ssize_t[::1] rows,
    const double[::1] pivot,
):
    """For each of a few parts of the `rows` of [X Y]: its weight, mean less `pivot`, and scatter.

    X must be float32 or float64 and contiguous along one axis, and the rows in range.
    `weights` may be None.
    """
    cdef Py_ssize_t done = 0, n = rows.shape[0], q = X.shape[1] + Y.shape[1]
    cdef double work = <double>q * (q // 2 + PACKING_COST)
    # The pieces' scatter matrices together are not much larger than a sixteenth of the rows.
    cdef Py_ssize_t n_pieces = min(MOST_PIECES, 1 + <Py_ssize_t>(work * n / PRODUCT_GRAIN))
    n_pieces = min(n_pieces, 2 + 2 * (n // (32 * q)))
    cdef int threads = min(blas_threads_for(work * n, PRODUCT_GRAIN), n_pieces)
    cdef double[::1] totals = np.zeros(n_pieces)
    cdef double[:, ::1] means = np.zeros((n_pieces, q))
    cdef double[:, :, ::1] scatters = np.zeros((n_pieces, q, q))
    cdef double[:, ::1] panels = np.empty((threads, (DEPTH + 1) * q + OVERHANG))
    cdef bint by_row = X.strides[0] != X.itemsize
    cdef const void* address = <const void*><size_t>X.ctypes.data
    cdef Stretch stretch = Stretch(
        panel_kernels(instruction_set(), X.itemsize == 4),
        Source(address, &Y[0, 0], X.strides[not by_row] // X.itemsize, X.shape[1], Y.shape[1]),
        by_row, NULL, &pivot[0], NULL, 0, n_pieces,
        &totals[0], &means[0, 0], &scatters[0, 0, 0], &panels[0, 0],
    )
    if weights is not None:
        stretch.weights = &weights[0]
    cdef Py_ssize_t longest = n_pieces * max(DEPTH - 1, <Py_ssize_t>(POLL_WORK / work / n_pieces))
    cdef Monitor monitor = Monitor()
    with nogil:
        while done < n:
            stretch.rows, stretch.n_rows = &rows[0] + done, min(longest, n - done)
            run_pieces(add_rows, &stretch, n_pieces, threads)
            done += stretch.n_rows
            monitor.poll()
        run_pieces(fill_triangle, &stretch, n_pieces, threads)
    return totals.base, means.base, scatters.base
