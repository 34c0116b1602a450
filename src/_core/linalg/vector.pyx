"""Vector arithmetic in either precision, for code that holds its vectors as `void*`."""

from pyfast._core.memory cimport Buffer
from pyfast._core.runtime cimport instruction_set

import numpy as np

cdef extern from "linalg/vector.h" nogil:
    const VectorKernels* vector_kernels(int isa, bint single)


cdef const VectorKernels* vector_operations(bint single) noexcept nogil:
    return vector_kernels(instruction_set(), single)


cdef double* zeros(list owner, Py_ssize_t n) except NULL:
    """A vector that lives as long as `owner` does."""
    cdef Buffer buffer = Buffer()
    owner.append(buffer)
    clear(n, buffer.doubles(n))
    return <double*>buffer.data


cdef object to_array(Py_ssize_t n, const double* x):
    array = np.empty(n)
    cdef double[::1] view = array
    if n:
        copy(n, x, &view[0])
    return array


cdef int from_array(Py_ssize_t n, object array, double* out) except -1:
    cdef const double[::1] view = array
    if view.shape[0] != n:
        raise ValueError(f"Expected {n} values, got {view.shape[0]}.")
    if n:
        copy(n, &view[0], out)
    return 0
