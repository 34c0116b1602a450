"""Arithmetic on float64 vectors, and their passage to and from Python."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.generic.kernels cimport kernels
from pyfast._core.vector cimport vector_operations


cdef inline double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    return vector_operations(False).dot(n, x, y)


cdef inline double norm(Py_ssize_t n, const double* x) noexcept nogil:
    return sqrt(dot(n, x, x))


cdef inline double squared_distance(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    return vector_operations(False).squared_distance(n, x, y)


cdef inline void combine(
    Py_ssize_t n, double a, const double* x, double b, const double* y, double* out
) noexcept nogil:
    """out = a·x + b·y; `out` may be either input."""
    vector_operations(False).combine(n, a, x, b, y, out)


cdef inline void scale(Py_ssize_t n, double a, const double* x, double* out) noexcept nogil:
    combine(n, a, x, 0, x, out)


cdef inline void scaled_difference(
    Py_ssize_t n, double a, const double* x, const double* y, double* out
) noexcept nogil:
    """out = a·(x − y), exactly zero where x = y, as a fused a·x − a·y would not be."""
    kernels().difference(n, a, x, y, out)


cdef inline void copy(Py_ssize_t n, const double* x, double* out) noexcept nogil:
    memcpy(out, x, n * sizeof(double))


cdef inline void clear(Py_ssize_t n, double* out) noexcept nogil:
    memset(out, 0, n * sizeof(double))


cdef inline double* zeros(list owner, Py_ssize_t n) except NULL:
    """A vector that lives as long as `owner` does."""
    cdef Buffer buffer = Buffer()
    owner.append(buffer)
    clear(n, buffer.doubles(n))
    return <double*>buffer.data


cdef inline object to_array(Py_ssize_t n, const double* x):
    import numpy
    array = numpy.empty(n)
    cdef double[::1] view = array
    copy(n, x, &view[0])
    return array


cdef inline int from_array(Py_ssize_t n, const double[::1] array, double* out) except -1:
    if array.shape[0] != n:
        raise ValueError(f"Expected {n} values, got {array.shape[0]}.")
    copy(n, &array[0], out)
    return 0
