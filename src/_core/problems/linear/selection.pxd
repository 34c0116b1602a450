cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.linear.design cimport Design


cdef struct Ranked:
    double score
    Py_ssize_t feature


cdef void sort_by_score(Ranked* items, Py_ssize_t count) noexcept nogil
cdef void select_best(Ranked* items, Py_ssize_t count, Py_ssize_t wanted) noexcept nogil


@cython.final
cdef class Diversifier:
    cdef Design design
    cdef Buffer _signatures
    cdef Buffer _followers

    cdef int select(self, Ranked* items, Py_ssize_t count, Py_ssize_t wanted) except -1 nogil
