from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor


cdef class Sensing:
    cdef readonly Py_ssize_t m, n
    cdef public Monitor monitor
    cdef readonly double product_cost  # Rough costs, in multiplications by an entry of A.
    cdef double spent                  # On the selected columns. The caller resets it.
    cdef const Py_ssize_t* selected
    cdef Py_ssize_t n_selected
    cdef Buffer _work

    cdef int forward(self, const double* x, double* out) except -1 nogil
    cdef int adjoint(self, const double* y, double* out) except -1 nogil
    cdef int factor_rows(self, double shift) except -1 nogil
    cdef int solve_rows(self, double* vector) except -1 nogil
    cdef double selection_cost(self, Py_ssize_t count) noexcept nogil
    cdef int select(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil
    cdef int combine(self, const double* coefficients, double* out) except -1 nogil
    cdef int correlate(self, const double* y, double* out) except -1 nogil
    cdef int solve_columns(self, double* vector, double accuracy) except -1 nogil
