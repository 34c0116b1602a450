cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.linear.design cimport RowDesign


cdef struct SparseColumn:
    # The centred column is (values − shift) on `rows`, less `offset` on every row.
    const double* values
    const int* rows
    Py_ssize_t count
    double shift
    double offset


@cython.final
cdef class SparseDesign(RowDesign):
    cdef const double[::1] _values
    cdef const int[::1] _row_indices
    cdef const long long[::1] _starts
    cdef double* _shifts
    cdef Buffer _shift_buffer
    cdef Buffer _spread

    cdef SparseColumn column(self, Py_ssize_t j) noexcept nogil
    cdef void _measure(self) noexcept nogil


cdef inline double stored_dot(SparseColumn x, const double* t) noexcept nogil:
    """The product of t with the stored part of a column."""
    cdef Py_ssize_t k
    cdef double even = 0, odd = 0
    for k in range(0, x.count - 1, 2):
        even += (x.values[k] - x.shift) * t[x.rows[k]]
        odd += (x.values[k + 1] - x.shift) * t[x.rows[k + 1]]
    if x.count % 2:
        even += (x.values[x.count - 1] - x.shift) * t[x.rows[x.count - 1]]
    return even + odd


cdef inline void add_stored(
    SparseColumn x, double factor, const double* weights, double* out
) noexcept nogil:
    """Add a multiple of the stored part of a column, times the rows' weights unless NULL."""
    cdef Py_ssize_t k
    if weights == NULL:
        for k in range(x.count):
            out[x.rows[k]] += factor * (x.values[k] - x.shift)
    else:
        for k in range(x.count):
            out[x.rows[k]] += factor * (x.values[k] - x.shift) * weights[x.rows[k]]
