from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Problem
from pyfast._core.problems.linear.design cimport Columns, RowDesign
from pyfast._core.problems.linear.net cimport Net
from pyfast._core.problems.linear.splitting cimport Splitting


cdef class InnerADMM(Problem):
    cdef Net* net
    cdef Splitting splitting
    cdef bint scaled
    cdef bint factored
    cdef Buffer _work

    cdef int focus(self, Columns columns, double rho) except -1 nogil


cdef class SignFinder(InnerADMM):
    pass


cdef class WideADMM(InnerADMM):
    cdef RowDesign design
    cdef double least_objective
    cdef Buffer _best

    cdef void adopt_best(self) noexcept nogil
