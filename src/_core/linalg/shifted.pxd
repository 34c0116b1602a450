cdef class ShiftedSystem:
    cdef readonly Py_ssize_t size
    # The relative residual that the latest solve left, if it was iterative or the matrix singular.
    # It is infinite if the monitor halted the factorisation.
    cdef readonly double defect
    cdef list _storage

    cdef int solve(self, double rho, const double* rhs, double* x) except -1 nogil
