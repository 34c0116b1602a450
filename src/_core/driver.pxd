cimport cython

from pyfast._core.accelerators.base cimport Accelerator
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problem cimport Certificate, Iterates, Problem


@cython.final
cdef class Driver:
    cdef readonly Problem problem
    cdef readonly Accelerator accelerator
    cdef readonly Py_ssize_t n_iter  # Of the latest run.
    cdef Certificate best            # Of the point that the problem has kept.
    cdef Iterates iterates
    cdef bint _adapt_rho
    cdef bint _keep_last
    cdef bint _nested
    cdef bint _sweeps
    cdef bint _has_best
    cdef Py_ssize_t _next_adaptation
    cdef Py_ssize_t _adaptation_wait
    cdef Certificate _latest
    cdef Buffer _first
    cdef Buffer _second

    cdef int run(self, Monitor monitor, double tol, Py_ssize_t max_iter) except -1 nogil
    cdef int _begin(self) except -1 nogil
    cdef int _step(self, Py_ssize_t limit) except -1 nogil
    cdef int _sweep(self, Py_ssize_t limit) except -1 nogil
    cdef int _check(self, Monitor monitor, double tol) except -1 nogil
    cdef int _adapt(self) except -1 nogil
