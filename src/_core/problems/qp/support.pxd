cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.qp.sensing cimport Sensing


cdef enum Finding:
    NOTHING
    CANDIDATE     # x and y are worth measuring.
    INCONSISTENT  # y is a residual that no column can reduce.


@cython.final
cdef class SupportSolver:
    cdef Sensing matrix
    cdef const double* b
    cdef double sigma, accuracy, funds
    cdef Py_ssize_t count
    cdef Py_ssize_t* columns
    cdef double* values    # Of x, in those columns.
    cdef double* targets   # Of Aᵀy there.
    cdef double* change
    cdef double* residual  # A_S·values − b.
    cdef double* image
    cdef double* scores    # A product with Aᵀ.
    cdef Buffer _columns, _reals

    cdef int solve(self, double* x, double* y, double tol, double funds) except -1 nogil
    cdef int _select(self) except -1 nogil
    cdef double _fit(self) except -1 nogil
    cdef double _score(self, const double* y) except -1 nogil
    cdef int _extend(self, double threshold, double target) noexcept nogil
    cdef int _prune(self, double threshold) noexcept nogil
    cdef int _solve_exact(self, double* y) except -1 nogil
    cdef int _solve_noisy(self, double* y) except -1 nogil
    cdef int _extend_by_residual(self, double size, double* y) except -1 nogil
