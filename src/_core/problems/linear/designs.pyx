"""What the engine needs of a matrix X in memory, which it reads where it lies.

Products see X less a shift of each column, which keeps a large mean from cancelling digits. An
intercept absorbs the difference; without one the shifts are zero. With K outputs, coefficients have
K numbers for each of all the features, and vectors over the rows have n numbers for each output.
"""

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport sqrt
from libc.string cimport memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport clear, combine, copy, itemsize, offset
from pyfast._core.problems.linear.narrow cimport OVERHANG, GramPanel, add_gram
from pyfast._core.runtime cimport blas_threads_for, instruction_set, run_pieces, threads_for

import numpy as np


cdef extern from "problems/linear/designs/column.h" nogil:
    const ColumnKernels* column_kernels(int isa, bint single)

cdef double GRAIN = 5e4      # Nanoseconds of work that are worth a thread.
cdef double POLL_TIME = 3e7  # Nanoseconds of work between polls of the monitor.


cdef const ColumnKernels* column_kernels_for(bint single) noexcept nogil:
    return column_kernels(instruction_set(), single)


cdef const void* address(array) except? NULL:
    """That of an array's first entry, for as long as the array lives."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    PyBuffer_Release(&view)
    return view.buf


cdef struct SumOfProducts:
    void* design
    Span inner
    Py_ssize_t n_pieces
    double* out
    Py_ssize_t stride
    double* partials
    Py_ssize_t order
    Py_ssize_t n_new


cdef void add_piece(void* context, Py_ssize_t piece, int lane) noexcept nogil:
    cdef SumOfProducts* job = <SumOfProducts*>context
    cdef Span inner = piece_of(job.inner, piece, job.n_pieces)
    cdef double* partial = job.partials + (piece - 1) * job.order * job.n_new if piece else job.out
    (<Design>job.design).add_products(inner, piece, partial, job.order if piece else job.stride)


cdef class Design:
    """The interface. `weights` are None, or non-negative with a positive sum."""

    def __init__(self, Py_ssize_t n_samples, Py_ssize_t n_features, weights, bint centred):
        self.n_samples, self.n_features, self.centred = n_samples, n_features, centred
        self.is_uniform = weights is None
        self.weights = np.empty(n_samples) if weights is None else weights / weights.sum()
        cdef double[::1] shares = self.weights
        if self.is_uniform:
            shares[:] = 1.0 / n_samples
        else:
            self.heaviest = weights.argmax()
        self.row_weights = &shares[0]
        self.monitor, self._every, self._partials = Monitor(), Buffer(), Buffer()
        cdef Py_ssize_t j
        cdef Py_ssize_t* every = self._every.indices(n_features)
        for j in range(n_features):
            every[j] = j
        self.every = Indices(every, n_features)

    cdef int measure(self, const double* t, double* out) except -1:
        """The first pass: set the weighted `means` and `deviations` and the `offsets`, and write
        Xᵀt. If the design is centred, t sums to zero. NaN in X shows in the deviations."""
        raise NotImplementedError

    cdef int multiply(
        self, Indices features, const double* w, Py_ssize_t n_outputs, double* out
    ) except -1 nogil:
        """out = Xw, for a w that is zero off these features."""
        with gil:
            raise NotImplementedError

    cdef int correlate(
        self, Indices features, const double* t, Py_ssize_t n_outputs, double* out
    ) except -1 nogil:
        """out = Xᵀt on these features, and on all if that is as quick."""
        with gil:
            raise NotImplementedError

    cdef bint can_fuse(self, Indices features) noexcept nogil:
        """Whether `fuse` beats `multiply` and `correlate`, for a w on these features."""
        return False

    cdef double fuse(
        self, const double* w, const double* y, double* t, double* out
    ) except? -1 nogil:
        """In one pass, t = weights·(y − Xw) and out = Xᵀt. It returns tᵀ(y − Xw)."""
        with gil:
            raise NotImplementedError

    cdef int gram(
        self, WeightedColumns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        """Write the product of columns i and k to out[i + k·stride], for k ≥ first_new and i ≤ k.

        It may also write below the diagonal. If the monitor halts it, it returns that status.
        """
        with gil:
            raise NotImplementedError

    cdef int row_gram(
        self, Indices features, const double* scales, const double* roots, double* out
    ) except -1 nogil:
        """Write the upper triangle of the n×n ZZᵀ, for Z = diag(roots)·X[:, features]·diag(scales).

        If the monitor halts it, it returns that status.
        """
        with gil:
            raise NotImplementedError

    cdef bint holds(self, Indices features) noexcept nogil:
        """Whether these columns have been fetched."""
        return False

    cdef int fetch(self, Indices features) except -1 nogil:
        """Make these columns, which may repeat, ready for `column`. Earlier ones may move."""
        with gil:
            raise NotImplementedError

    cdef Column column(self, Py_ssize_t j) noexcept nogil:
        """A fetched column, for `column_kernels`. It may be rounded to float32."""
        return Column(NULL, NULL, 0, 0, 1)

    cdef Signature signature(self, Py_ssize_t j) noexcept nogil:
        """The signs of a few of a column's entries, from which to guess at its correlations."""
        return Signature(0, 0)

    cdef double pass_time(self, Indices features, Py_ssize_t n_outputs) noexcept nogil:
        """That of `multiply` or `correlate`."""
        return 0

    cdef double sweep_time(self, Indices features) noexcept nogil:
        """That of a product with each of these columns, and a multiple of it added to a vector."""
        return 0

    cdef double gram_time(self, Indices features, double copies, double new_share) noexcept nogil:
        """That of `gram`, with so many copies of each feature, of which this share are new."""
        return 0

    cdef int sum_products(
        self, Py_ssize_t depth, Py_ssize_t order, Py_ssize_t first_new, double time, int threads,
        double* out, Py_ssize_t stride,
    ) except -1 nogil:
        """Sum `add_products` over an inner dimension, in a piece for each thread."""
        cdef Py_ssize_t k, piece, n_new = order - first_new, size = order * n_new
        cdef SumOfProducts job = SumOfProducts(
            design=<void*>self, inner=Span(0, 0), n_pieces=threads, out=out + first_new * stride,
            stride=stride, partials=self._partials.doubles((threads - 1) * size), order=order,
            n_new=n_new,
        )
        clear((threads - 1) * size, job.partials)
        for k in range(n_new):
            clear(order, job.out + k * stride)

        cdef Py_ssize_t stretch = max(256 * threads, <Py_ssize_t>(depth * min(POLL_TIME / time, 1)))
        cdef int halt = 0
        while job.inner.stop < depth and not halt:
            job.inner = Span(job.inner.stop, min(job.inner.stop + stretch, depth))
            run_pieces(add_piece, &job, threads, threads)
            halt = job.inner.stop < depth and self.monitor.poll()
        for piece in range(threads - 1):
            for k in range(n_new):
                out = job.out + k * stride
                combine(order, 1, out, 1, job.partials + piece * size + k * order, out)
        return halt

    cdef void add_products(
        self, Span inner, Py_ssize_t piece, double* out, Py_ssize_t stride
    ) noexcept nogil:
        """Add part of the new columns of the product in hand to `out`."""


include "designs/kernels.pxi"
include "designs/copies.pxi"
include "designs/dense.pxi"
include "designs/sparse.pxi"
