from libc.stdint cimport uint64_t

from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.runtime cimport piece_start


cdef extern from "problems/linear/designs/column.h" nogil:
    ctypedef struct Column:
        const void* values
        const int* rows
        Py_ssize_t count
        double shift
        double scale

    ctypedef struct ColumnKernels:
        double (*dot)(const Column*, const double* weights, const double* t) noexcept nogil
        void (*add)(const Column*, double factor, const double* weights, double* t) noexcept nogil
        double (*square)(const Column*, const double* weights, const double* other) noexcept nogil
        double (*add_then_dot)(
            const Column*, double factor, const double* weights, const Column*, double* t
        ) noexcept nogil


cdef struct Indices:  # A list of distinct features, or of variables.
    const Py_ssize_t* index
    Py_ssize_t count


cdef struct Span:
    Py_ssize_t start
    Py_ssize_t stop


cdef struct WeightedColumns:
    # First `n_ones` columns of ones, then those of the `features`, which may repeat. Each column
    # is multiplied, row by row, by its output's row of `roots`. The c-th column of ones has output
    # c, and the others `outputs`, or 0 if that is NULL.
    Py_ssize_t n_ones
    Indices features
    const Py_ssize_t* outputs
    const double* roots


cdef enum:
    SIGNATURE_ROWS = 128

cdef struct Signature:
    uint64_t low
    uint64_t high


cdef inline Span piece_of(Span whole, Py_ssize_t piece, Py_ssize_t n_pieces) noexcept nogil:
    cdef Py_ssize_t length = whole.stop - whole.start
    return Span(
        whole.start + piece_start(length, piece, n_pieces),
        whole.start + piece_start(length, piece + 1, n_pieces),
    )


cdef inline double product_time(double multiply_adds) noexcept nogil:
    """Nanoseconds in a matrix product. Every `time` here is a count of operations at rough rates
    like this one, never a reading of the clock, so a choice made by it is always the same."""
    return multiply_adds / 28


cdef class Design:
    cdef readonly Py_ssize_t n_samples
    cdef readonly Py_ssize_t n_features
    cdef readonly bint centred
    cdef readonly bint is_measured
    cdef readonly object weights
    cdef readonly object means
    cdef readonly object deviations
    cdef readonly object offsets     # The means, as the products of a centred design see them.
    cdef const double* row_weights
    cdef Py_ssize_t heaviest         # The row with the most weight.
    cdef bint is_uniform             # All the rows have the same weight.
    cdef bint has_signatures
    cdef bint fetches_by_pass        # Fetching one column costs as much as fetching many.
    cdef const ColumnKernels* column_kernels
    cdef Indices every
    cdef Monitor monitor
    cdef Buffer _every
    cdef Buffer _partials

    cdef int measure(self, const double* t, double* out) except -1
    cdef int multiply(
        self, Indices features, const double* w, Py_ssize_t n_outputs, double* out
    ) except -1 nogil
    cdef int correlate(
        self, Indices features, const double* t, Py_ssize_t n_outputs, double* out
    ) except -1 nogil
    cdef bint can_fuse(self, Indices features) noexcept nogil
    cdef double fuse(
        self, const double* w, const double* y, double* t, double* out
    ) except? -1 nogil
    cdef int gram(
        self, WeightedColumns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil
    cdef int row_gram(
        self, Indices features, const double* scales, const double* roots, double* out
    ) except -1 nogil

    cdef bint holds(self, Indices features) noexcept nogil
    cdef int fetch(self, Indices features) except -1 nogil
    cdef Column column(self, Py_ssize_t j) noexcept nogil
    cdef Signature signature(self, Py_ssize_t j) noexcept nogil

    cdef double pass_time(self, Indices features, Py_ssize_t n_outputs) noexcept nogil
    cdef double sweep_time(self, Indices features) noexcept nogil
    cdef double gram_time(self, Indices features, double copies, double new_share) noexcept nogil

    cdef int sum_products(
        self, Py_ssize_t depth, Py_ssize_t order, Py_ssize_t first_new, double time, int threads,
        double* out, Py_ssize_t stride,
    ) except -1 nogil
    cdef void add_products(
        self, Span inner, Py_ssize_t piece, double* out, Py_ssize_t stride
    ) noexcept nogil
