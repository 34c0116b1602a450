cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.problems.linear.design cimport Columns
from pyfast._core.problems.linear.gram_cache cimport GramCache
from pyfast._core.problems.linear.net cimport Net


@cython.final
cdef class Newton:
    cdef Net* net
    cdef GramCache cache
    cdef Cholesky cholesky
    cdef double ridge
    cdef double factored_l2
    cdef Py_ssize_t* free      # The features of the factor, in its order.
    cdef char* marks           # By feature.
    cdef Buffer _free
    cdef Buffer _marks
    cdef Buffer _reals
    cdef Buffer _moved
    cdef Buffer _dropped
    cdef Buffer _ranked

    cdef void forget(self) noexcept nogil
    cdef double move(self, Columns columns, double* targets) except? -1 nogil
    cdef double descend(self, Columns entering, bint bold) except? -1 nogil
    cdef int _refactor(self, Py_ssize_t count) except -1 nogil
    cdef int _drop(self, const char* dropped) except -1 nogil
    cdef int _choose_free(self, Columns entering) except -1 nogil
