cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate
from pyfast._core.problems.qp.program cimport Program


@cython.final
cdef class Judge:
    cdef Program program
    # Of the point last measured:
    cdef double* gradient       # Px + q + Aᵀy in the first n places, and Ax in the rest.
    cdef double primal_scale    # What its scaled residuals are relative to,
    cdef double dual_scale
    cdef double gap_scale
    cdef double primal_error    # and their largest entries.
    cdef double dual_error
    cdef double* _Px
    cdef double* _cross
    cdef Buffer _reals

    cdef int measure(self, double* point, Certificate* certificate) except -1 nogil
    cdef int measure_rounded(self, double* point, Certificate* certificate) except -1 nogil
    cdef int _measure(self, double* point, Certificate* certificate, bint rounded) except -1 nogil
    cdef double _primal_residual(self, double floor, double share) noexcept nogil
    cdef double _dual_residual(self, const double* y, double floor) noexcept nogil
    cdef int proves_infeasible(self, double* ray, const double* point) except -1 nogil
    cdef int proves_unbounded(self, double* ray, const double* point) except -1 nogil
