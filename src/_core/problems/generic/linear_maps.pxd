cdef class Operator:
    cdef readonly Py_ssize_t rows
    cdef readonly Py_ssize_t columns

    cdef int apply(self, const double* x, double* out) except -1 nogil
    cdef int adjoint(self, const double* y, double* out) except -1 nogil
    cdef int normal(
        self, const double* x, const double* b, double* residual, double* out
    ) except -1 nogil
