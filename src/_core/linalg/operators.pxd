cdef class Operator:
    cdef readonly Py_ssize_t rows
    cdef readonly Py_ssize_t columns
    cdef readonly bint single  # Its vectors are float32, not float64.

    cdef int apply(self, const void* x, void* out) except -1 nogil
    cdef int adjoint(self, const void* y, void* out) except -1 nogil
    cdef int normal(self, const void* x, const void* b, void* residual, void* out) except -1 nogil
