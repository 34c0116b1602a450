cimport cython

from pyfast._core.problem cimport Certificate
from pyfast._core.problems.linear.design cimport Columns, Design
from pyfast._core.problems.linear.gram_cache cimport GramCache


@cython.final
cdef class Tasks:
    cdef public double l1, l2
    cdef readonly object coefs, pulls
    cdef Design design
    cdef GramCache cache
    cdef Py_ssize_t k, p
    cdef double yy, rss
    cdef const double[::1] factors
    cdef const double[:, ::1] xty
    cdef double[:, ::1] w, c
    cdef Py_ssize_t[::1] support
    cdef double[::1] values

    cdef double row_norm(self, const double* matrix, Py_ssize_t j) noexcept nogil
    cdef double size_of_terms(self, Columns columns) noexcept nogil
    cdef int refresh(self) except -1 nogil
    cdef void sum_squares(self, Columns support) noexcept nogil
    cdef bint is_free(self, Py_ssize_t j) noexcept nogil
    cdef double slope(self, Py_ssize_t j, double size) noexcept nogil
    cdef double gap(self, Columns columns, bint strict) noexcept nogil
    cdef void certify(self, Certificate* certificate, bint single) noexcept nogil
