from libc.math cimport sqrt
from libc.string cimport memcpy, memset


cdef extern from "linalg/vector.h" nogil:
    ctypedef struct VectorKernels:
        double (*dot)(Py_ssize_t n, const void* x, const void* y) noexcept nogil
        double (*squared_distance)(Py_ssize_t n, const void* x, const void* y) noexcept nogil
        void (*combine)(
            Py_ssize_t n, double a, const void* x, double b, const void* y, void* out
        ) noexcept nogil
        void (*extrapolate)(
            Py_ssize_t n, const void* x, const void* y, double momentum, void* out
        ) noexcept nogil
        void (*difference)(
            Py_ssize_t n, double a, const void* x, const void* y, void* out
        ) noexcept nogil
        void (*add_products)(Py_ssize_t n, const void* x, const void* y, void* out) noexcept nogil
        void (*normal)(
            Py_ssize_t rows, Py_ssize_t columns, const void* a, const void* x, const void* b,
            void* residual, void* out
        ) noexcept nogil
        void (*absorb)(
            Py_ssize_t n, void* column, void* vectors, Py_ssize_t count, Py_ssize_t stride
        ) noexcept nogil


cdef const VectorKernels* vector_operations(bint single) noexcept nogil
cdef double* zeros(list owner, Py_ssize_t n) except NULL
cdef object to_array(Py_ssize_t n, const double* x)
cdef int from_array(Py_ssize_t n, object array, double* out) except -1


cdef inline Py_ssize_t itemsize(bint single) noexcept nogil:
    return sizeof(float) if single else sizeof(double)


cdef inline void* offset(const void* vector, Py_ssize_t count, bint single) noexcept nogil:
    """The address of element `count` of a float32 or float64 vector."""
    return <char*>vector + count * itemsize(single)


cdef inline Py_ssize_t padded(Py_ssize_t order) noexcept nogil:
    """A column stride of an odd number of cache lines, which spreads a row over the cache."""
    return (order + 7) // 8 * 8 | 8


# The rest is shorthand for float64.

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
    vector_operations(False).difference(n, a, x, y, out)


cdef inline void copy(Py_ssize_t n, const double* x, double* out) noexcept nogil:
    memcpy(out, x, n * sizeof(double))


cdef inline void clear(Py_ssize_t n, double* out) noexcept nogil:
    memset(out, 0, n * sizeof(double))
