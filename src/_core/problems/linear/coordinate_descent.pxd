from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Problem
from pyfast._core.problems.linear.design cimport Columns
from pyfast._core.problems.linear.net cimport Net
from pyfast._core.problems.linear.sparse_design cimport SparseDesign


cdef class CoordinateDescent(Problem):
    cdef Net* net
    cdef SparseDesign design
    cdef Columns columns
    cdef double* w        # Where the residual stands.
    cdef double* t        # The weights times y − Xw, without the columns' offsets.
    cdef double offset    # What those add to every residual.
    cdef Buffer _vectors

    cdef void focus(self, Columns columns) noexcept nogil
    cdef void _assign(self, Py_ssize_t k, double value) noexcept nogil
