# Norms and simple sets, whose prox has a closed form. This file is part of function.pyx.

from libc.math cimport INFINITY, sqrt

from pyfast._core.linalg.vector cimport clear, dot, norm, scale, vector_operations, zeros
from pyfast._core.problems.generic.kernels cimport kernels

# How far rounding may leave a projection outside its set, or a symmetric matrix asymmetric.
cdef double ROUNDING_SLACK = 1e-12


cdef class Elastic(Function):
    """The sum of max(left·x, right·x) + l2·x²/2, with slopes left ≤ 0 ≤ right for each entry."""

    cdef const double[::1] left, right, l2
    cdef bint has_l2
    cdef bint uniform  # Every entry has the same weights.

    def __init__(self, const double[::1] left, const double[::1] right, const double[::1] l2):
        Function.__init__(self, l2.shape[0])
        self.left, self.right, self.l2, self.uniform = left, right, l2, True
        cdef Py_ssize_t i
        for i in range(self.size):
            self.has_l2 |= l2[i] > 0
            self.uniform &= left[i] == left[0] and right[i] == right[0] and l2[i] == l2[0]

    cdef void shrink(self, const double* x, double t, const double* l2, double* out) noexcept nogil:
        kernels().shrink(self.size, x, t, &self.left[0], &self.right[0], l2, self.uniform, out)

    cdef double value(self, const double* x) except? -1 nogil:
        cdef const double* l2 = &self.l2[0]
        return kernels().penalty(self.size, x, &self.left[0], &self.right[0], l2, self.uniform)

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        self.shrink(x, step, &self.l2[0] if self.has_l2 else <const double*>NULL, out)
        return 0

    cdef int prox_of_entries(
        self, Py_ssize_t count, const Py_ssize_t* entries, const double* x, double step, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, k
        for k in range(count):
            i = entries[k]
            out[k] = x[k] - min(max(x[k], step * self.left[i]), step * self.right[i])
            out[k] /= 1 + step * self.l2[i]
        return 0

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        if self.uniform:
            scale(self.size, self.l2[0], x, out)
        else:
            clear(self.size, out)
            vector_operations(False).add_products(self.size, &self.l2[0], x, out)
        return 0

    cdef int subgradient(self, const double* x, double step, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            out[i] = self.l2[i] * x[i] + (x[i] > 0) * self.right[i] + (x[i] < 0) * self.left[i]
        return True

    cdef double conjugate(self, const double* y) except? -1 nogil:
        if not self.has_l2:
            return 0
        self.minimizer(y, self.work)
        return dot(self.size, y, self.work) - self.value(self.work)

    cdef double reach(self, const double* y) except -1 nogil:
        cdef Py_ssize_t i
        cdef double t = 1
        for i in range(0 if self.uniform and self.has_l2 else self.size):
            if t * y[i] > self.right[i] and self.l2[i] == 0:
                t = self.right[i] / y[i]
            elif t * y[i] < self.left[i] and self.l2[i] == 0:
                t = self.left[i] / y[i]
        return t

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        """An entry with no curvature stays at zero, which is right for a y within reach."""
        cdef Py_ssize_t i
        self.shrink(y, 1, NULL, out)
        if self.uniform:
            scale(self.size, 1 / self.l2[0], out, out)
            return 0
        for i in range(self.size):
            out[i] = out[i] / self.l2[i] if self.l2[i] else 0
        return 0


cdef class Groups(Function):
    """The weighted sum of the Euclidean norms of disjoint groups, given each entry's group."""

    cdef const Py_ssize_t[::1] labels
    cdef const double[::1] weights
    cdef Py_ssize_t count
    cdef double* norms

    def __init__(self, const Py_ssize_t[::1] labels, const double[::1] weights):
        Function.__init__(self, labels.shape[0])
        self.labels, self.weights, self.count = labels, weights, weights.shape[0]
        self.norms = zeros(self._storage, self.count)

    cdef void measure(self, const double* x) noexcept nogil:
        cdef Py_ssize_t i, group = self.labels[0]
        cdef double run = 0  # Neighbours are mostly of one group, and are summed in a register.
        clear(self.count, self.norms)
        for i in range(self.size):
            if self.labels[i] != group:
                self.norms[group] += run
                group, run = self.labels[i], 0
            run += x[i] * x[i]
        self.norms[group] += run
        for group in range(self.count):
            self.norms[group] = sqrt(self.norms[group])

    cdef double value(self, const double* x) except? -1 nogil:
        self.measure(x)
        return dot(self.count, self.norms, &self.weights[0])

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double threshold
        self.measure(x)
        for i in range(self.count):
            threshold = step * self.weights[i]
            self.norms[i] = 0 if self.norms[i] <= threshold else 1 - threshold / self.norms[i]
        for i in range(self.size):
            out[i] = x[i] * self.norms[self.labels[i]]
        return 0

    cdef int prox_of_entries(
        self, Py_ssize_t count, const Py_ssize_t* entries, const double* x, double step, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k, group
        cdef double length, threshold
        for k in range(count):
            self.norms[self.labels[entries[k]]] = 0
        for k in range(count):
            self.norms[self.labels[entries[k]]] += x[k] * x[k]
        for k in range(count):
            group = self.labels[entries[k]]
            length, threshold = sqrt(self.norms[group]), step * self.weights[group]
            out[k] = 0 if length <= threshold else x[k] * (1 - threshold / length)
        return 0

    cdef double conjugate(self, const double* y) except? -1 nogil:
        return 0

    cdef double reach(self, const double* y) except -1 nogil:
        cdef Py_ssize_t i
        cdef double t = 1
        self.measure(y)
        for i in range(self.count):
            if t * self.norms[i] > self.weights[i]:
                t = self.weights[i] / self.norms[i]
        return t


cdef class Box(Function):
    """The indicator of lower ≤ x ≤ upper."""

    cdef const double[::1] lower
    cdef const double[::1] upper

    def __init__(self, const double[::1] lower, const double[::1] upper):
        Function.__init__(self, lower.shape[0])
        self.lower, self.upper, self.indicator = lower, upper, True

    cdef double value(self, const double* x) except? -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            if not self.lower[i] <= x[i] <= self.upper[i]:
                return INFINITY
        return 0

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        kernels().project(self.size, x, &self.lower[0], &self.upper[0], out)
        return 0

    cdef int prox_of_entries(
        self, Py_ssize_t count, const Py_ssize_t* entries, const double* x, double step, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            out[k] = min(max(x[k], self.lower[entries[k]]), self.upper[entries[k]])
        return 0

    cdef double conjugate(self, const double* y) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            if y[i] != 0:
                total += y[i] * (self.upper[i] if y[i] > 0 else self.lower[i])
        return total


cdef class Ball(Function):
    """The indicator of ‖x‖₂ ≤ radius. `extent` is the size of the numbers that x was found from."""

    cdef double radius
    cdef double extent

    def __init__(self, Py_ssize_t size, double radius, double extent):
        Function.__init__(self, size)
        self.radius, self.extent, self.indicator = radius, extent, True

    cdef double value(self, const double* x) except? -1 nogil:
        return 0 if norm(self.size, x) <= self.radius + ROUNDING_SLACK * self.extent else INFINITY

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        cdef double length = norm(self.size, x)
        scale(self.size, 1 if length <= self.radius else self.radius / length, x, out)
        return 0

    cdef double conjugate(self, const double* y) except? -1 nogil:
        return self.radius * norm(self.size, y)
