"""Vector arithmetic in either precision, for code that holds its vectors as `void*`."""

from pyfast._core.runtime cimport instruction_set

cdef extern from "simd/vector.h" nogil:
    const VectorKernels* vector_kernels(int isa, bint single)


cdef const VectorKernels* vector_operations(bint single) noexcept nogil:
    return vector_kernels(instruction_set(), single)
