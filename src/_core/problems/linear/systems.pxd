from pyfast._core.memory cimport Buffer
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.problems.linear.design cimport Columns, RowDesign
from pyfast._core.problems.linear.gram_cache cimport GramCache


cdef class System:
    cdef Columns columns
    cdef const double* shifts
    cdef bint halted

    cdef int factor(self, Columns columns, const double* shifts) except -1 nogil
    cdef int solve(self, double* x) except -1 nogil


cdef class GramSystem(System):
    cdef GramCache cache
    cdef Cholesky cholesky


cdef class RowSystem(System):
    cdef RowDesign design
    cdef Buffer work


cdef int gather_rows(
    GramCache cache, Columns columns, Py_ssize_t first, const double* shifts, Cholesky cholesky
) except -1 nogil
