cdef class System:
    cdef readonly Py_ssize_t size
    cdef double defect  # The relative residual that the latest solve left, if it is iterative.
    cdef list _storage

    cdef int solve(self, double rho, const double* rhs, double* x) except -1 nogil
