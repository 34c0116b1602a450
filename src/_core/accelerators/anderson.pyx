"""Safeguarded Anderson acceleration (type II)."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from pyfast._core.linalg cimport blas
from pyfast._core.accelerators.base cimport Accelerator
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Iterates, Progress
from pyfast._core.linalg.vector cimport itemsize, offset

cdef enum:
    # On a discontinuous map the mixing can cycle. After this many steps without a new least
    # residual it rests, until plain steps set one. ADMM sets one at every step.
    PATIENCE = 50


cdef class Anderson(Accelerator):
    """Start from the mix of the last outputs whose mixed residual is least.

    With outputs g and residuals f = g − origin, the next origin is g − ΔG·γ, where γ minimises
    ‖f − ΔF·γ‖² + λ‖γ‖² over the last `memory` differences, and λ is `regularization` times
    ‖ΔF‖² + ‖ΔG‖². The second term keeps γ bounded when the iterates drift at a constant rate, as
    on an infeasible problem. The step from there stands only if its residual norm is at most
    `safeguard` times the one before.
    """

    cdef Py_ssize_t memory
    cdef double regularization
    cdef double safeguard
    cdef Py_ssize_t n_steps  # Since the last reset.
    cdef double last_residual
    cdef double least_residual
    cdef Py_ssize_t steps_since_least
    cdef Buffer residual
    cdef Buffer residual_changes
    cdef Buffer output_changes
    cdef Buffer small
    cdef double* gram          # ΔFᵀΔF.
    cdef double* projections   # ΔFᵀf.
    cdef double* output_norms  # The squared norms of ΔG's columns.
    cdef double* factor
    cdef double* weights

    def __init__(self, Py_ssize_t memory, double regularization, double safeguard):
        self.memory, self.regularization, self.safeguard = memory, regularization, safeguard
        self.residual = Buffer()
        self.residual_changes = Buffer()
        self.output_changes = Buffer()
        self.small = Buffer()
        self.gram = <double*>self.small.reserve(2 * memory + 3, memory * sizeof(double))
        self.factor = self.gram + memory * memory
        self.projections = self.factor + memory * memory
        self.output_norms = self.projections + memory
        self.weights = self.output_norms + memory

    cdef int prepare(
        self, Py_ssize_t size, Py_ssize_t split, bint single, bint has_merit
    ) except -1 nogil:
        self.point.reserve(size, itemsize(single))
        self.residual.reserve(size, itemsize(single))
        self.residual_changes.reserve(size, self.memory * itemsize(single))
        self.output_changes.reserve(size, self.memory * itemsize(single))
        return Accelerator.prepare(self, size, split, single, has_merit)

    cdef void reset(self) noexcept nogil:
        self.n_steps = self.steps_since_least = 0
        self.least_residual = INFINITY

    cdef void retreat(self) noexcept nogil:
        cdef double least = self.least_residual
        cdef Py_ssize_t since = self.steps_since_least
        Accelerator.retreat(self)
        self.least_residual, self.steps_since_least = least, since

    cdef inline void* column(self, Buffer changes, Py_ssize_t k) noexcept nogil:
        return offset(changes.data, k * self.size, self.single)

    cdef int observe(
        self, const void* origin, const Iterates* iterates, const Progress* progress
    ) except -1 nogil:
        cdef Py_ssize_t k, n = self.size, slot = (self.n_steps + self.memory - 1) % self.memory
        cdef void* residual_change = self.column(self.residual_changes, slot)
        cdef void* output_change = self.column(self.output_changes, slot)
        cdef double product

        # The step is over, so `point` is free to take the new residual.
        self.vectors.combine(n, 1, iterates.current, -1, origin, self.point.data)
        self.point.swap(self.residual)
        if self.n_steps:
            self.vectors.combine(n, 1, self.residual.data, -1, self.point.data, residual_change)
            self.vectors.combine(n, 1, iterates.current, -1, iterates.previous, output_change)
            self.output_norms[slot] = self.vectors.dot(n, output_change, output_change)
            for k in range(min(self.n_steps, self.memory)):
                product = self.vectors.dot(
                    n, residual_change, self.column(self.residual_changes, k)
                )
                self.gram[slot * self.memory + k] = self.gram[k * self.memory + slot] = product
                if k != slot:
                    self.projections[k] += product
            self.projections[slot] = self.vectors.dot(n, residual_change, self.residual.data)
        self.n_steps += 1
        self.last_residual = progress.residual
        self.steps_since_least += 1
        if progress.residual < self.least_residual:
            self.least_residual, self.steps_since_least = progress.residual, 0
        return 0

    cdef const void* origin(self, const Iterates* iterates) except NULL nogil:
        cdef Py_ssize_t k, depth = min(self.n_steps - 1, self.memory)
        if depth < 1 or self.steps_since_least > PATIENCE:
            return iterates.current
        if not self.solve_for_weights(depth):
            self.rejected += 1
            self.reset()
            return iterates.current

        cdef const void* mixed = iterates.current
        for k in range(depth):
            self.vectors.combine(
                self.size, 1, mixed, -self.weights[k], self.column(self.output_changes, k),
                self.point.data,
            )
            mixed = self.point.data
        self.accepted += 1
        return mixed

    cdef int solve_for_weights(self, Py_ssize_t depth) except -1 nogil:
        """Solve the regularised normal equations; false if they are singular or overflow."""
        cdef Py_ssize_t k, stride = self.memory
        cdef double total = 0
        memcpy(self.factor, self.gram, depth * stride * sizeof(double))
        memcpy(self.weights, self.projections, depth * sizeof(double))
        for k in range(depth):
            total += self.gram[k * stride + k] + self.output_norms[k]
        for k in range(depth):
            self.factor[k * stride + k] += self.regularization * total
        if blas.potrf(c"L", depth, self.factor, stride):
            return False
        blas.trsv(c"L", c"N", depth, self.factor, stride, self.weights)
        blas.trsv(c"L", c"T", depth, self.factor, stride, self.weights)
        for k in range(depth):
            total += self.weights[k]
        return isfinite(total)

    cdef bint accepts(self, const Progress* progress) noexcept nogil:
        return progress.residual <= self.safeguard * self.safeguard * self.last_residual
