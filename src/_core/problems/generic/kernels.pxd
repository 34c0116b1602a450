from pyfast._core.runtime cimport instruction_set


cdef extern from "problems/generic/kernels.h" nogil:
    ctypedef struct GenericKernels:
        void (*shrink)(
            Py_ssize_t n, const void* x, double step, const void* left, const void* right,
            const void* l2, bint uniform, void* out
        ) noexcept nogil
        double (*penalty)(
            Py_ssize_t n, const void* x, const void* left, const void* right, const void* l2,
            bint uniform
        ) noexcept nogil
        void (*unmap)(
            Py_ssize_t n, double a, const void* x, const void* mapped, const void* shift, void* out
        ) noexcept nogil
        void (*project)(
            Py_ssize_t n, const void* x, const void* lower, const void* upper, void* out
        ) noexcept nogil

    const GenericKernels* generic_kernels(int isa, int single)


cdef inline const GenericKernels* kernels() noexcept nogil:
    return generic_kernels(instruction_set(), False)
