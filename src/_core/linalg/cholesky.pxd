cimport cython

from pyfast._core.memory cimport Buffer


@cython.final
cdef class Cholesky:
    cdef Py_ssize_t order
    cdef Py_ssize_t stride
    cdef double* lower
    cdef Buffer _lower
    cdef Buffer _spare

    cdef int make_room(self, Py_ssize_t order) except -1 nogil
    cdef int extend(self, Py_ssize_t order) except -1 nogil
    cdef int remove(self, const char* dropped) except -1 nogil
    cdef int solve(self, double* x) except -1 nogil
