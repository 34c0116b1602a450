"""A dense matrix, read where it lies: either order, either precision, any line stride.

Threads share out the passes and call BLAS on panels of their own, so BLAS should be serial.
"""

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memset

from pyfast._core.linalg cimport blas
from pyfast._core.memory cimport Buffer
from pyfast._core.problems.linear.design cimport SIGNATURE_ROWS, Columns, RowDesign, Signature
from pyfast._core.runtime cimport instruction_set, threads_for
from pyfast._core.linalg.vector cimport offset, vector_operations

import numpy as np

cdef extern from "problems/linear/dense.h" nogil:
    ctypedef struct Tile:
        const void* data
        Py_ssize_t stride
        Py_ssize_t rows
        Py_ssize_t count
        const Py_ssize_t* columns
        bint consecutive
        const double* centre

    ctypedef struct TileKernels:
        void (*moments)(
            const Tile*, const double*, const double*, double*, double*, double*
        ) noexcept nogil
        void (*multiply)(const Tile*, const double*, double*) noexcept nogil
        void (*correlate)(const Tile*, const double*, double*) noexcept nogil
        void (*pack)(const Tile*, const double*, double*) noexcept nogil

    ctypedef struct DenseKernels:
        TileKernels by_column
        TileKernels by_row

    const DenseKernels* dense_kernels(int isa, bint single)

cdef enum:
    PASS_GRAIN = 100_000        # Entries read that are worth a thread: about 50 µs.
    PRODUCT_GRAIN = 2_000_000   # Likewise, multiply-adds in BLAS.
    PANEL_DEPTH = 256           # The inner size of a product; BLAS gains nothing from more.
    CACHED_ENTRIES = 32_768     # Rows of this many entries are still in L2 when read again.
    STRIP_ROWS = 4096           # A vector over this many rows stays in cache as columns go by.

cdef double POLL_WORK = 1e9           # Multiply-adds between polls.
cdef double FLOPS_AN_ENTRY = 40       # BLAS does this many while one entry comes from memory.


cdef struct Span:
    Py_ssize_t start
    Py_ssize_t stop


cdef inline Span share(Span whole, int part, int parts) noexcept nogil:
    cdef Py_ssize_t length = whole.stop - whole.start
    return Span(whole.start + length * part // parts, whole.start + length * (part + 1) // parts)


cdef inline void add_to(double* total, const double* part, Py_ssize_t count) noexcept nogil:
    vector_operations(False).combine(count, 1, total, 1, part, total)


cdef class DenseDesign(RowDesign):
    """X must be aligned, native, and contiguous along one axis. NaN shows up in `norms`."""

    cdef readonly object array
    cdef const void* data
    cdef Py_ssize_t stride
    cdef bint single
    cdef readonly bint by_row
    cdef const TileKernels* kernels
    cdef Buffer partials
    cdef Buffer panels
    cdef Buffer signatures

    def __init__(self, X, y, weights, bint centred):
        n, p = X.shape
        self.allocate(n, p)
        self.set_rows(y, weights, centred)
        self.array, self.data = X, <const void*><size_t>X.__array_interface__["data"][0]
        self.single = X.dtype == np.float32
        self.by_row = X.strides[0] != X.itemsize
        self.stride = X.strides[0 if self.by_row else 1] // X.itemsize
        cdef const DenseKernels* kernels = dense_kernels(instruction_set(), self.single)
        self.kernels = &kernels.by_row if self.by_row else &kernels.by_column
        self.dearest_share = 0.1 if self.by_row else 0.8
        self.gram_cost = 1 / FLOPS_AN_ENTRY
        self.partials, self.panels = Buffer(), Buffer()
        self.has_signatures, self.signatures = n >= 2 * SIGNATURE_ROWS, Buffer()
        if self.has_signatures:
            memset(self.signatures.reserve(p, sizeof(Signature)), 0, p * sizeof(Signature))
        with nogil:
            self.measure()

    cdef Tile tile(self, Span rows, Columns columns, Span places) noexcept nogil:
        return Tile(
            data=offset(self.data, rows.start * (self.stride if self.by_row else 1), self.single),
            stride=self.stride,
            rows=rows.stop - rows.start,
            count=places.stop - places.start,
            columns=columns.index + places.start,
            consecutive=columns.index == self.every.index,
            centre=self._means,
        )

    cdef double* zeroed_partials(self, int threads, Py_ssize_t size) except NULL nogil:
        cdef double* partials = self.partials.doubles(threads * size)
        memset(partials, 0, threads * size * sizeof(double))
        return partials

    cdef int reduce(
        self, Columns columns, const double* t, bint with_moments, double* out
    ) except -1 nogil:
        """Write Xᵀt, followed by the first and second moments if those are asked for."""
        cdef Py_ssize_t m = columns.count, size = 3 * m if with_moments else m
        cdef int part, threads = threads_for(<double>self.n_samples * m, PASS_GRAIN)
        # Threads that share out columns write to different places of one array.
        cdef int copies = threads if self.by_row else 1
        cdef double* partials = self.zeroed_partials(copies, size)
        if threads == 1:
            self.reduce_part(columns, t, with_moments, partials, 0, 1)
        else:
            for part in prange(threads, num_threads=threads, schedule="static"):
                self.reduce_part(
                    columns, t, with_moments, partials + part % copies * size, part, threads
                )
        memset(out, 0, size * sizeof(double))
        for part in range(copies):
            add_to(out, partials + part * size, size)
        return 0

    cdef void reduce_part(
        self, Columns columns, const double* t, bint with_moments, double* out, int part, int parts
    ) noexcept nogil:
        cdef Py_ssize_t m = columns.count
        cdef Span rows = Span(0, self.n_samples), places = Span(0, m)
        if self.by_row:
            rows = share(rows, part, parts)
        else:
            places = share(places, part, parts)
        out += places.start
        cdef Tile tile
        while rows.start < rows.stop:
            tile = self.tile(
                Span(rows.start, min(rows.start + STRIP_ROWS, rows.stop)), columns, places
            )
            if with_moments:
                self.kernels.moments(
                    &tile, self.weights + rows.start, t + rows.start, out + m, out + 2 * m, out
                )
            else:
                self.kernels.correlate(&tile, t + rows.start, out)
            rows.start += STRIP_ROWS

    cdef int measure(self) except -1 nogil:
        """Find the means, the norms and Xᵀy in one pass, of the differences from one row."""
        cdef Py_ssize_t j, p = self.n_features
        cdef double one = 1, first
        cdef double* sums = self.panels.doubles(3 * p)
        cdef Tile pivot = self.tile(Span(self.heaviest, self.heaviest + 1), self.every, Span(0, p))
        if self.centred:
            self.kernels.pack(&pivot, &one, sums)
            add_to(self._means, sums, p)
        self.reduce(self.every, self.weighted_target(), True, sums)
        for j in range(p):
            first = sums[p + j] if self.centred else 0
            self._xty[j] = sums[j]
            self._means[j] += first
            self._norms[j] = sqrt(max(sums[2 * p + j] - first * first, 0))
        return 0

    cdef Signature signature(self, Py_ssize_t j) noexcept nogil:
        cdef Signature* known = <Signature*>self.signatures.data + j
        cdef double entries[SIGNATURE_ROWS]
        cdef double one = 1
        cdef Tile tile
        cdef int i
        if not (known.low or known.high):
            tile = self.tile(Span(0, SIGNATURE_ROWS), self.every, Span(j, j + 1))
            self.kernels.multiply(&tile, &one, entries)
            for i in range(64):
                known.low |= <uint64_t>(entries[i] > 0) << i
                known.high |= <uint64_t>(entries[64 + i] > 0) << i
        return known[0]

    cdef int transpose_multiply(
        self, Columns columns, const double* t, double* out
    ) except -1 nogil:
        return self.reduce(columns, t, False, out)

    cdef int multiply(self, Columns columns, const double* values, double* out) except -1 nogil:
        cdef int part, threads = threads_for(<double>self.n_samples * columns.count, PASS_GRAIN)
        if threads == 1:
            self.multiply_rows(Span(0, self.n_samples), columns, values, out)
        else:
            for part in prange(threads, num_threads=threads, schedule="static"):
                self.multiply_rows(
                    share(Span(0, self.n_samples), part, threads), columns, values, out
                )
        return 0

    cdef void multiply_rows(
        self, Span rows, Columns columns, const double* values, double* out
    ) noexcept nogil:
        cdef Tile tile
        while rows.start < rows.stop:
            tile = self.tile(
                Span(rows.start, min(rows.start + STRIP_ROWS, rows.stop)),
                columns,
                Span(0, columns.count),
            )
            self.kernels.multiply(&tile, values, out + rows.start)
            rows.start += STRIP_ROWS

    cdef double correlate(
        self, Columns support, const double* values, const double* floors, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k, p = self.n_features
        if not self.by_row or support.count < p // 32:
            return RowDesign.correlate(self, support, values, floors, out)

        # Gathering this support would fetch most of each row, so let one fetch serve Xw and Xᵀr.
        cdef int part, threads = threads_for(<double>self.n_samples * p, PASS_GRAIN)
        cdef double* sums = self.zeroed_partials(threads + 1, p + 1)
        cdef double* w = sums + threads * (p + 1)
        for k in range(support.count):
            w[support.index[k]] = values[k]
        for part in prange(threads, num_threads=threads, schedule="static"):
            self.correlate_rows(
                share(Span(0, self.n_samples), part, threads), w, sums + part * (p + 1)
            )
        for part in range(1, threads):
            add_to(sums, sums + part * (p + 1), p + 1)
        for k in range(p):
            out[k] = sums[k]
        return sums[p]

    cdef void correlate_rows(self, Span rows, const double* w, double* sums) noexcept nogil:
        """Add these rows' part of Xᵀr to `sums`, and of ‖r‖² to the entry that follows."""
        cdef Py_ssize_t i, stop, p = self.n_features
        cdef Py_ssize_t height = max(4, CACHED_ENTRIES // p // 4 * 4)
        cdef double* t = <double*>self.y + self.n_samples
        cdef double r, rss = 0
        cdef Tile tile
        while rows.start < rows.stop:
            stop = min(rows.start + height, rows.stop)
            tile = self.tile(Span(rows.start, stop), self.every, Span(0, p))
            self.kernels.multiply(&tile, w, t + rows.start)
            for i in range(rows.start, stop):
                r = self.y[i] - t[i]
                t[i] = self.weights[i] * r
                rss += t[i] * r
            self.kernels.correlate(&tile, t + rows.start, sums)
            rows.start = stop
        sums[p] = rss

    cdef int gram(
        self, Columns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        return self.product(columns, NULL, first_new, out, stride)

    cdef int row_gram(self, Columns columns, const double* scales, double* out) except -1 nogil:
        return self.product(columns, scales, 0, out, self.n_samples)

    cdef int product(
        self, Columns columns, const double* scales, Py_ssize_t first_new, double* out,
        Py_ssize_t stride,
    ) except -1 nogil:
        """`gram`, or `row_gram` if there are scales. Threads share out the inner dimension."""
        cdef Py_ssize_t k, depth = self.n_samples if scales == NULL else columns.count
        cdef Py_ssize_t order = columns.count if scales == NULL else self.n_samples
        cdef Py_ssize_t new = order - first_new
        cdef double work = <double>order * (new + FLOPS_AN_ENTRY)  # For each unit of depth.
        # Every thread but the first needs a sum of its own: together, no more than the data.
        cdef int part, threads = min(threads_for(work * depth, PRODUCT_GRAIN), 2 + depth // new)
        cdef double* partials = self.zeroed_partials(threads - 1, order * new)
        cdef Py_ssize_t panel = order * min(depth, PANEL_DEPTH)
        cdef double* panels = self.panels.doubles(threads * panel)
        blas.as_int(max(order, stride))  # Raise here, not in a thread.
        out += first_new * stride
        for k in range(new):
            memset(out + k * stride, 0, order * sizeof(double))

        cdef Py_ssize_t stretch = threads * max(PANEL_DEPTH, <Py_ssize_t>(POLL_WORK / work))
        cdef Span span = Span(0, 0)
        cdef int halt = 0
        while span.stop < depth and not halt:
            span = Span(span.stop, min(span.stop + stretch, depth))
            for part in prange(threads, num_threads=threads, schedule="static"):
                self.add_products(
                    share(span, part, threads), columns, scales, first_new, panels + part * panel,
                    partials + (part - 1) * order * new if part else out, order if part else stride,
                )
            halt = span.stop < depth and self.monitor.poll()
        for part in range(threads - 1):
            for k in range(new):
                add_to(out + k * stride, partials + (part * new + k) * order, first_new + k + 1)
        return halt

    cdef void add_products(
        self, Span inner, Columns columns, const double* scales, Py_ssize_t old, double* panel,
        double* out, Py_ssize_t stride,
    ) noexcept nogil:
        cdef Py_ssize_t depth, order = columns.count if scales == NULL else self.n_samples
        # Whether the packed panel is order×depth, rather than depth×order.
        cdef bint wide = self.by_row == (scales == NULL)
        cdef char left = c"N" if wide else c"T", right = c"T" if wide else c"N"
        cdef Py_ssize_t lead
        cdef double* new
        cdef Span span
        cdef Tile tile
        while inner.start < inner.stop:
            span = Span(inner.start, min(inner.start + PANEL_DEPTH, inner.stop))
            depth, inner.start = span.stop - span.start, span.stop
            if scales == NULL:
                tile = self.tile(span, columns, Span(0, order))
                self.kernels.pack(&tile, self.roots + span.start, panel)
            else:
                tile = self.tile(Span(0, order), columns, span)
                self.kernels.pack(&tile, self.roots, panel)
                scale_depth(panel, order, depth, wide, scales + span.start)
            lead = order if wide else depth
            new = panel + (old if wide else old * depth)
            if old:
                blas.gemm(
                    left, right, old, order - old, depth, 1, panel, lead, new, lead, 1, out, stride
                )
            blas.syrk(c"U", left, order - old, depth, 1, new, lead, 1, out + old, stride)


cdef void scale_depth(
    double* panel, Py_ssize_t order, Py_ssize_t depth, bint wide, const double* scales
) noexcept nogil:
    cdef Py_ssize_t i, k
    if wide:
        for k in range(depth):
            for i in range(order):
                panel[i + k * order] *= scales[k]
    else:
        for i in range(order):
            for k in range(depth):
                panel[k + i * depth] *= scales[k]
