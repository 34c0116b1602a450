cdef extern from "simd/vector.h" nogil:
    ctypedef struct VectorKernels:
        double (*dot)(Py_ssize_t n, const void* x, const void* y) noexcept nogil
        double (*squared_distance)(Py_ssize_t n, const void* x, const void* y) noexcept nogil
        void (*combine)(
            Py_ssize_t n, double a, const void* x, double b, const void* y, void* out
        ) noexcept nogil
        void (*extrapolate)(
            Py_ssize_t n, const void* x, const void* y, double momentum, void* out
        ) noexcept nogil


cdef const VectorKernels* vector_operations(bint single) noexcept nogil


cdef inline Py_ssize_t itemsize(bint single) noexcept nogil:
    return sizeof(float) if single else sizeof(double)


cdef inline void* offset(const void* vector, Py_ssize_t count, bint single) noexcept nogil:
    """The address of element `count` of a float32 or float64 vector."""
    return <char*>vector + count * itemsize(single)
