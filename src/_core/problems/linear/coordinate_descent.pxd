from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Problem
from pyfast._core.problems.linear.design cimport Columns
from pyfast._core.problems.linear.net cimport Net
from pyfast._core.problems.linear.sparse_design cimport SparseColumn, SparseDesign


cdef struct Coordinate:
    SparseColumn x
    Py_ssize_t feature
    double w       # Where the residual stands.
    double norm
    double l1
    double step    # One over the objective's curvature.
    double lower
    double upper


cdef class CoordinateDescent(Problem):
    cdef Net* net
    cdef SparseDesign design
    cdef Columns columns
    cdef Coordinate* coordinates
    cdef Py_ssize_t entries  # Stored in the columns.
    cdef double* t           # The weights times y − Xw, without the columns' offsets.
    cdef double offset       # What those add to every residual.
    cdef Buffer _coordinates
    cdef Buffer _scratch

    cdef int focus(self, Columns columns) except -1 nogil
