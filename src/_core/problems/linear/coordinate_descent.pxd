from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Problem
from pyfast._core.problems.linear.design cimport Columns, RowDesign
from pyfast._core.problems.linear.net cimport Net
from pyfast._core.problems.linear.sparse_design cimport SparseColumn


cdef struct Coordinate:
    SparseColumn x  # A dense column has no `rows`, and its `values` may be float32.
    Py_ssize_t feature
    double w        # Where the residual stands.
    double norm
    double l1
    double step     # One over the objective's curvature.
    double lower
    double upper


cdef class CoordinateDescent(Problem):
    cdef Net* net
    cdef RowDesign design
    cdef Columns columns
    cdef Coordinate* coordinates
    cdef Py_ssize_t entries  # Stored in the columns.
    cdef double* t           # The weights times y − Xw, without the columns' offsets.
    cdef Buffer _coordinates
    cdef Buffer _scratch

    cdef int focus(self, Columns columns) except -1 nogil
    cdef double steps_worth_a_block(self, Py_ssize_t held) noexcept nogil
    cdef SparseColumn column(self, Py_ssize_t j) noexcept nogil
    cdef double correlation(self, const SparseColumn* x) noexcept nogil
    cdef void subtract(self, const SparseColumn* x, double multiple) noexcept nogil
