cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.linalg.ldl.supernodes cimport Panel, Supernodes


cdef enum Outcome:
    EXACT
    PERTURBED  # A pivot had the wrong sign, and was replaced. The factor is of a nearby matrix.
    ABANDONED  # The monitor called a halt.


@cython.final
cdef class Ldl:
    cdef Supernodes shape
    cdef int n_positive
    cdef Py_ssize_t n_entries
    cdef bint _perturbed
    cdef Buffer _integers, _reals
    cdef int* _place
    cdef int* _waiting
    cdef int* _next
    cdef int* _done
    cdef int* _relative
    cdef double* _permuted
    cdef double* _gathered
    cdef double* _scaled
    cdef double* _product

    cdef int factor(
        self, const double* entries, const double* diagonal, Buffer factor, Monitor monitor
    ) except -1 nogil
    cdef int solve(self, Buffer factor, double* vector) except -1 nogil
    cdef double _take_pivot(self, Py_ssize_t k, double pivot, double* pivots) noexcept nogil
    cdef void _factor_twigs(self, double* values) noexcept nogil
    cdef int _subtract(self, Panel* source, int done, Panel* target, double* values) except -1 nogil
    cdef int _factor_panel(self, Panel* panel, double* values) except -1 nogil
    cdef void _queue(self, int s, int done) noexcept nogil


@cython.final
cdef class SparseFactor:
    cdef Ldl _ldl
    cdef Buffer _values
    cdef Monitor _monitor

    cdef int factor(self, const double* entries, const double* diagonal) except -1 nogil
    cdef double pivot(self, Py_ssize_t row) noexcept nogil
    cdef int solve(self, double* vector) except -1 nogil
