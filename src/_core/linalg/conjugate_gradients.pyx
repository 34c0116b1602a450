"""Preconditioned conjugate gradients, in the precision of their operator."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from pyfast._core.linalg.vector cimport VectorKernels, itemsize, offset, vector_operations

import numpy as np


@cython.final
cdef class ConjugateGradients:
    """For Ax = b with a positive semidefinite A, whose size may change between descents.

    The preconditioner, which may be None, approximates A⁻¹. The caller holds the residual: ADMM
    solves for a sequence of nearby right-hand sides, each to a digit or so, and can update the
    residual for less than the product that would find it again.
    """

    def __init__(self, Operator matrix not None, Operator preconditioner, Monitor monitor not None):
        self.matrix, self.preconditioner, self.monitor = matrix, preconditioner, monitor
        self._work = Buffer()

    cdef Py_ssize_t descend(
        self, void* x, void* residual, double target, Py_ssize_t most_steps
    ) except -1 nogil:
        """Update x and its residual b − Ax until that has a norm of `target`; return the steps.

        It also stops if the monitor calls a halt, or along a direction with no curvature.
        """
        cdef bint single = self.matrix.single
        cdef const VectorKernels* vectors = vector_operations(single)
        cdef Py_ssize_t steps = 0, n = self.matrix.rows
        cdef void* direction = self._work.reserve(2 * n, itemsize(single))
        cdef void* image = offset(direction, n, single)
        cdef void* scaled = residual if self.preconditioner is None else image
        cdef double curvature, earlier, weight = 0, squared = vectors.dot(n, residual, residual)

        while steps < most_steps and squared > target * target and not self.monitor.poll():
            earlier, weight = weight, squared
            if self.preconditioner is not None:
                self.preconditioner.apply(residual, scaled)
                weight = vectors.dot(n, residual, scaled)
            if steps:
                vectors.combine(n, 1, scaled, weight / earlier, direction, direction)
            else:
                memcpy(direction, scaled, n * itemsize(single))
            self.matrix.apply(direction, image)
            curvature = vectors.dot(n, direction, image)
            if not (weight > 0 and curvature > 0):
                break
            vectors.combine(n, 1, x, weight / curvature, direction, x)
            vectors.combine(n, 1, residual, -weight / curvature, image, residual)
            squared = vectors.dot(n, residual, residual)
            steps += 1
        self.residual_norm = sqrt(squared)
        return steps

    def solution(self, rhs, double target, Py_ssize_t most_steps):
        """A descent from zero in float64, from Python: x, and the steps that it took."""
        cdef double[::1] x = np.zeros(self.matrix.rows)
        cdef double[::1] residual = np.array(rhs, dtype=np.float64).reshape(self.matrix.rows)
        return x.base, self.descend(&x[0], &residual[0], target, most_steps)
