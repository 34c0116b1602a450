from pyfast._core.linalg.operators cimport Operator


cdef class Subproblem:
    cdef Operator operator
    cdef list _storage

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil
    cdef double defect(self) noexcept nogil
