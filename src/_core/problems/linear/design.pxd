from libc.stdint cimport uint64_t

from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor


cdef struct Columns:
    const Py_ssize_t* index
    Py_ssize_t count


cdef enum:
    SIGNATURE_ROWS = 128


cdef struct Signature:
    # One bit for each of SIGNATURE_ROWS rows.
    uint64_t low
    uint64_t high


cdef void mirror(
    double* matrix, Py_ssize_t stride, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil


cdef class Design:
    cdef readonly Py_ssize_t n_samples
    cdef readonly Py_ssize_t n_features
    cdef readonly double yy          # ‖y‖²
    cdef readonly double y_mean      # What was taken from y; 0 without an intercept.
    cdef readonly object means       # Likewise for each column.
    cdef readonly object norms       # ‖xⱼ‖, which is exactly 0 for a constant column.
    cdef readonly object xty         # Xᵀy
    cdef double* _means
    cdef double* _norms
    cdef double* _xty
    cdef Columns every               # All the columns.
    cdef double gram_cost            # Passes over X that one column of XᵀX costs.
    cdef bint has_signatures
    cdef Monitor monitor             # Polled in long calls.
    cdef Buffer _every

    cdef int allocate(self, Py_ssize_t n_samples, Py_ssize_t n_features) except -1
    cdef int gram(
        self, Columns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil
    cdef double correlate(
        self, Columns support, const double* values, const double* floors, double* out
    ) except -1 nogil
    cdef Signature signature(self, Py_ssize_t j) noexcept nogil


cdef class RowDesign(Design):
    cdef const double* weights       # Of the rows; they sum to 1.
    cdef const double* roots         # Their square roots.
    cdef const double* y             # Centred, but not weighted.
    cdef bint centred
    cdef bint uniform                # The weights are all alike.
    cdef Py_ssize_t heaviest         # The row of greatest weight.
    cdef double dearest_share        # The share of the columns that costs as much to read as all.
    cdef bint _has_estimates
    cdef Buffer _rows
    cdef Buffer _estimates
    cdef Buffer _doubtful

    cdef int set_rows(self, const double[::1] y, const double[::1] weights, bint centred) except -1
    cdef void _take_target(self, const double* y) noexcept nogil
    cdef double* weighted_target(self) noexcept nogil
    cdef int multiply(self, Columns columns, const double* values, double* out) except -1 nogil
    cdef int transpose_multiply(self, Columns columns, const double* t, double* out) except -1 nogil
    cdef int row_gram(self, Columns columns, const double* scales, double* out) except -1 nogil
    cdef double residual(self, Columns support, const double* values, double* t) except -1 nogil
    cdef int _correlate_doubtful(
        self, const double* t, const double* floors, double* out
    ) except -1 nogil
