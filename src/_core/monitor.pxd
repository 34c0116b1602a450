cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Problem


cdef struct Record:
    long long n_iter
    double objective
    double gap
    double primal_residual
    double dual_residual
    double error
    double rho
    long long accepted
    long long rejected


@cython.final
cdef class Monitor:
    cdef readonly Py_ssize_t n_iter  # Over the runs that have ended.
    cdef Py_ssize_t _accepted
    cdef Py_ssize_t _rejected
    cdef double _deadline
    cdef double _next_signal_check
    cdef bint _cancelled
    cdef bint _has_observer
    cdef bint _wants_point
    cdef object _observer
    cdef Buffer _records
    cdef Py_ssize_t _n_records

    cdef int poll(self) except -1 nogil
    cdef int record(self, Record record, Problem problem, const void* state) except -1 nogil
    cdef void end_run(
        self, Py_ssize_t n_iter, Py_ssize_t accepted, Py_ssize_t rejected
    ) noexcept nogil
