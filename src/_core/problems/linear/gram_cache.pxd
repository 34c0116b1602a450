cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.linear.design cimport Columns, Design


@cython.final
cdef class GramCache:
    cdef Design design
    cdef Py_ssize_t count
    cdef Py_ssize_t* features  # By slot.
    cdef Py_ssize_t* slots     # By feature; −1 if it is not held.
    cdef double* matrix        # By slot, both triangles.
    cdef Py_ssize_t stride
    cdef Buffer _indices
    cdef Buffer _matrix
    cdef Buffer _spare

    cdef int add(self, Columns columns) except -1 nogil
    cdef void retain(self, const char* kept) noexcept nogil
    cdef int subtract_product(
        self, Columns columns, const double* values, double* out
    ) except -1 nogil
    cdef int _make_room(self, Py_ssize_t count) except -1 nogil


cdef inline const double* cached_column(GramCache cache, Py_ssize_t feature) noexcept nogil:
    return cache.matrix + cache.slots[feature] * cache.stride
