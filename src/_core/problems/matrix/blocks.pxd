cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate, Problem
from pyfast._core.problems.matrix.pace cimport Pace


cdef struct Block:
    Py_ssize_t n      # Its variables.
    Py_ssize_t first  # The place of its first variable in the order.
    Py_ssize_t start  # The place of its first entry in a packed array.


cdef struct Bounds:
    double objective
    double gap
    double rounding


@cython.final
cdef class Blocks:
    cdef readonly Py_ssize_t n_variables
    cdef readonly Py_ssize_t n_entries
    cdef readonly Py_ssize_t largest
    cdef readonly object covariance
    cdef readonly object penalty
    cdef readonly object variances
    cdef Py_ssize_t n_blocks
    cdef Block* blocks
    cdef double* S
    cdef double* bound
    cdef double log_scale
    cdef Py_ssize_t[::1] _order
    cdef double[::1] _scale
    cdef Buffer _blocks
    cdef Buffer _factor

    cdef void _transfer(
        self, const double[:, :] matrix, const double* packed, bint packs, bint multiplies
    ) noexcept nogil
    cdef double* workspace(self) except NULL nogil
    cdef double factor(self, Block block, const double* U, double* out) except? 1 nogil
    cdef double linear_part(self, Block block, const double* Z, double* size) noexcept nogil


cdef class Likelihood(Problem):
    cdef Blocks data
    cdef double tol
    cdef double check_cost  # In steps; 0 to certify every step.
    cdef double* Z          # Packed: the sparse point that the latest step proposes,
    cdef double* U          # and its multiplier.
    cdef const double* interior
    cdef Bounds* bounds
    cdef Pace pace
    cdef double[:, ::1] _points
    cdef const double[::1] _interior
    cdef Buffer _bounds

    cdef bint is_settled(self, Py_ssize_t index) noexcept nogil
    cdef int propose(self, Block block, const double* state) except -1 nogil
    cdef int _bound(self, Block block, Bounds* bounds) except -1 nogil
    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil


cdef double log_det(Py_ssize_t n, double* matrix) except? 1 nogil
cdef int invert(Py_ssize_t n, double* factor) except -1 nogil
cdef void mirror(Py_ssize_t n, double* matrix) noexcept nogil


cdef inline double clip(double x, double bound) noexcept nogil:
    return -bound if x < -bound else bound if x > bound else x
