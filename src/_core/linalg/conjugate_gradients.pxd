cimport cython

from pyfast._core.linalg.operators cimport Operator
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor


@cython.final
cdef class ConjugateGradients:
    cdef Operator matrix
    cdef Operator preconditioner
    cdef Monitor monitor
    cdef double residual_norm  # Where the latest descent ended.
    cdef Buffer _work

    cdef Py_ssize_t descend(
        self, void* x, void* residual, double target, Py_ssize_t most_steps
    ) except -1 nogil
