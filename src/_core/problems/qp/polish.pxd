cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate
from pyfast._core.problems.qp.certificate cimport Judge
from pyfast._core.problems.qp.program cimport Program


cdef enum Side:
    AT_LOWER = -1
    INACTIVE = 0
    AT_UPPER = 1
    EQUALITY = 2


@cython.final
cdef class Polisher:
    cdef Program program
    cdef Judge judge
    cdef signed char* sides  # The guess at the active set, which the caller writes.
    cdef double spent        # In the units of `Kkt`'s costs. The caller resets it.
    cdef double _regularization
    cdef double* _trial
    cdef double* _candidate
    cdef double* _step
    cdef double* _diagonal
    cdef double* _factored
    cdef double* _weights
    cdef Buffer _reals, _sides

    cdef int improve(
        self, double* point, Certificate* certificate, double tol, int most_rounds
    ) except -1 nogil
    cdef int _factor(self) except -1 nogil
    cdef int _solve(self, double tol) except -1 nogil
    cdef Py_ssize_t _revise(self) noexcept nogil
