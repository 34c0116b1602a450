cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate, Progress
from pyfast._core.problems.linear.design cimport Columns
from pyfast._core.problems.linear.net cimport Net
from pyfast._core.problems.linear.systems cimport System


@cython.final
cdef class Splitting:
    cdef const Net* net
    cdef System system
    cdef Columns columns
    cdef double rho
    cdef double relaxation
    cdef double* v             # The latest sparse iterate.
    cdef double* scales
    cdef double* _base
    cdef double* _base_pull
    cdef double* _shifts
    cdef double* _u
    cdef double _primal_residual
    cdef double _dual_residual
    cdef Buffer _vectors

    cdef int focus(self, Columns columns, bint scaled) except -1 nogil
    cdef int factor(self, double rho) except -1 nogil
    cdef void start(self, double* state, bint warm) noexcept nogil
    cdef int step(self, const double* origin, double* out, Progress* progress) except -1 nogil
    cdef void report(self, Certificate* certificate) noexcept nogil
