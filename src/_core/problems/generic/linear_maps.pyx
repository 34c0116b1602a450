"""Linear maps on flat float64 vectors. No output overlaps an input."""

from pyfast._core cimport blas
from pyfast._core.problems.generic.algebra cimport clear, combine, from_array, scale, to_array
from pyfast._core.problems.generic.kernels cimport kernels

import numpy as np


cdef class Operator:
    """K, of shape (rows, columns)."""

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        """out = Kx."""
        with gil:
            raise NotImplementedError

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        """out = Kᵀy."""
        with gil:
            raise NotImplementedError

    cdef int normal(
        self, const double* x, const double* b, double* residual, double* out
    ) except -1 nogil:
        """residual = Kx − b, and out = Kᵀ·residual."""
        self.apply(x, residual)
        combine(self.rows, 1, residual, -1, b, residual)
        return self.adjoint(residual, out)

    def multiply(self, const double[::1] x, bint transposed=False):
        """Kx or Kᵀx, as a new array."""
        if x.shape[0] != (self.rows if transposed else self.columns):
            raise ValueError("The vector does not fit the operator.")
        product = np.empty(self.columns if transposed else self.rows)
        cdef double[::1] out = product
        with nogil:
            if transposed:
                self.adjoint(&x[0], &out[0])
            else:
                self.apply(&x[0], &out[0])
        return product


cdef class Scalar(Operator):
    """A multiple of the identity."""

    cdef double factor

    def __init__(self, Py_ssize_t size, double factor):
        self.rows = self.columns = size
        self.factor = factor

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        scale(self.rows, self.factor, x, out)
        return 0

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        return self.apply(y, out)


cdef class Dense(Operator):
    """A row-major matrix, which BLAS sees as its transpose."""

    cdef const double[:, ::1] matrix

    def __init__(self, const double[:, ::1] matrix):
        self.matrix = matrix
        self.rows, self.columns = matrix.shape[0], matrix.shape[1]

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t n = self.columns
        return blas.gemv(c"T", n, self.rows, 1, &self.matrix[0, 0], n, x, 0, out)

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        cdef Py_ssize_t n = self.columns
        return blas.gemv(c"N", n, self.rows, 1, &self.matrix[0, 0], n, y, 0, out)

    cdef int normal(
        self, const double* x, const double* b, double* residual, double* out
    ) except -1 nogil:
        kernels().normal(self.rows, self.columns, &self.matrix[0, 0], x, b, residual, out)
        return 0


cdef class Symmetric(Dense):
    """A symmetric matrix, of which only the lower triangle is read."""

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        return blas.symv(c"U", self.rows, 1, &self.matrix[0, 0], self.rows, x, 0, out)

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        return self.apply(y, out)


cdef class Sparse(Operator):
    """Compressed rows."""

    cdef const double[::1] data
    cdef const Py_ssize_t[::1] indices
    cdef const Py_ssize_t[::1] starts

    def __init__(self, matrix):
        self.rows, self.columns = matrix.shape
        self.data = matrix.data
        self.indices = matrix.indices.astype(np.intp, copy=False)
        self.starts = matrix.indptr.astype(np.intp, copy=False)

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double total
        for i in range(self.rows):
            total = 0
            for k in range(self.starts[i], self.starts[i + 1]):
                total += self.data[k] * x[self.indices[k]]
            out[i] = total
        return 0

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double weight
        clear(self.columns, out)
        for i in range(self.rows):
            weight = y[i]
            for k in range(self.starts[i], self.starts[i + 1]):
                out[self.indices[k]] += self.data[k] * weight
        return 0


cdef class Callback(Operator):
    """Two Python functions, which take and return flat float64 arrays."""

    cdef object forward
    cdef object backward

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, forward, backward):
        self.rows, self.columns, self.forward, self.backward = rows, columns, forward, backward

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        with gil:
            return from_array(self.rows, self.forward(to_array(self.columns, x)), out)

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        with gil:
            return from_array(self.columns, self.backward(to_array(self.rows, y)), out)
