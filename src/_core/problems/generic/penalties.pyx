"""Norms, simple sets and spectral functions: those whose prox has a closed form."""

from libc.math cimport INFINITY, NAN, copysign, fabs, hypot, isfinite, log, sqrt
from libc.string cimport memcmp

from pyfast._core.linalg cimport blas
from pyfast._core.memory cimport Buffer
from pyfast._core.linalg.vector cimport (
    clear, combine, copy, dot, norm, scale, squared_distance, zeros
)
from pyfast._core.problems.generic.function cimport Function
from pyfast._core.linalg.vector cimport vector_operations
from pyfast._core.problems.generic.kernels cimport kernels

# How far rounding may leave a projection outside its set, or a symmetric matrix asymmetric.
cdef double ROUNDING_SLACK = 1e-12


cdef class Elastic(Function):
    """The sum of l1·|x| + l2·x²/2, with weights for each entry."""

    cdef const double[::1] l1
    cdef const double[::1] l2
    cdef bint has_l2
    cdef bint uniform  # Every entry has the same weights.

    def __init__(self, const double[::1] l1, const double[::1] l2):
        Function.__init__(self, l1.shape[0])
        self.l1, self.l2, self.uniform = l1, l2, True
        cdef Py_ssize_t i
        for i in range(self.size):
            self.has_l2 |= l2[i] > 0
            self.uniform &= l1[i] == l1[0] and l2[i] == l2[0]

    cdef double value(self, const double* x) except? -1 nogil:
        return kernels().penalty(self.size, x, &self.l1[0], &self.l2[0], self.uniform)

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        cdef const double* l2 = NULL
        if self.has_l2:
            l2 = &self.l2[0]
        kernels().shrink(self.size, x, step, &self.l1[0], l2, self.uniform, out)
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
            out[i] = self.l2[i] * x[i] + (copysign(self.l1[i], x[i]) if x[i] else 0)
        return True

    cdef double conjugate(self, const double* y) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if not self.has_l2:
            return 0
        if self.uniform:
            kernels().shrink(self.size, y, 1, &self.l1[0], NULL, True, self.work)
            return dot(self.size, self.work, self.work) / (2 * self.l2[0])
        for i in range(self.size):
            if self.l2[i] > 0:
                total += max(fabs(y[i]) - self.l1[i], 0.0) ** 2 / self.l2[i]
        return total / 2

    cdef double reach(self, const double* y) except -1 nogil:
        cdef Py_ssize_t i
        cdef double t = 1, largest
        if self.uniform:
            largest = 0 if self.has_l2 else kernels().largest(self.size, y)
            return self.l1[0] / largest if largest > self.l1[0] else 1
        for i in range(self.size):
            if t * fabs(y[i]) > self.l1[i] and self.l2[i] == 0:
                t = self.l1[i] / fabs(y[i])
        return t

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        cdef Py_ssize_t i
        kernels().shrink(self.size, y, 1, &self.l1[0], NULL, self.uniform, out)
        if self.uniform:
            scale(self.size, 1 / self.l2[0], out, out)
            return 0
        for i in range(self.size):
            out[i] /= self.l2[i]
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


cdef class Nuclear(Function):
    """weight times the sum of the singular values of a row-major matrix."""

    cdef double weight
    cdef Py_ssize_t m  # LAPACK sees the transpose, which is m×n.
    cdef Py_ssize_t n
    cdef Py_ssize_t rank
    cdef double* values
    cdef double* left
    cdef double* right
    cdef double* latest  # The latest prox, whose value came for free.
    cdef double latest_value
    cdef Buffer workspace

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, double weight):
        Function.__init__(self, rows * columns)
        self.weight, self.m, self.n, self.rank = weight, columns, rows, min(rows, columns)
        self.values = zeros(self._storage, self.rank)
        self.left = zeros(self._storage, self.m * self.rank)
        self.right = zeros(self._storage, self.rank * self.n)
        self.latest = zeros(self._storage, self.size)
        self.workspace = Buffer()

    cdef int decompose(self, const double* x) except -1 nogil:
        """Take the SVD of x, if it is finite."""
        if not isfinite(dot(self.size, x, x)):
            return False
        copy(self.size, x, self.work)
        blas.gesdd(
            self.m, self.n, self.work, self.m, self.values, self.left, self.m, self.right,
            self.rank, self.workspace,
        )
        return True

    cdef double value(self, const double* x) except? -1 nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        if memcmp(x, self.latest, self.size * sizeof(double)) == 0:
            return self.latest_value
        if not self.decompose(x):
            return NAN
        for k in range(self.rank):
            total += self.values[k]
        return self.weight * total

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        cdef Py_ssize_t kept = 0
        cdef double shrunk, total = 0
        cdef double* column
        if not self.decompose(x):
            scale(self.size, NAN, x, out)
            return 0
        while kept < self.rank and self.values[kept] > step * self.weight:
            shrunk, column = self.values[kept] - step * self.weight, self.left + kept * self.m
            scale(self.m, shrunk, column, column)
            total += shrunk
            kept += 1
        clear(self.size, out)
        blas.gemm(
            c"N", c"N", self.m, self.n, kept, 1, self.left, self.m, self.right, self.rank, 1, out,
            self.m,
        )
        copy(self.size, out, self.latest)
        self.latest_value = self.weight * total
        return 0

    cdef double conjugate(self, const double* y) except? -1 nogil:
        return 0

    cdef double reach(self, const double* y) except -1 nogil:
        if not self.decompose(y):
            return 0
        return 1 if self.values[0] <= self.weight else self.weight / self.values[0]


cdef class NegLogDet(Function):
    """⟨S, X⟩ − log det X on symmetric positive definite matrices, for a symmetric S."""

    cdef Py_ssize_t n
    cdef const double[::1] linear
    cdef double* values
    cdef Buffer workspace

    def __init__(self, Py_ssize_t n, const double[::1] linear):
        Function.__init__(self, n * n)
        self.n, self.linear, self.workspace = n, linear, Buffer()
        self.values = zeros(self._storage, n)

    cdef void symmetrize(self, const double* x, double a, double b) noexcept nogil:
        """work = a·(X + Xᵀ)/2 + b·S."""
        cdef Py_ssize_t i, j, n = self.n
        for i in range(n):
            for j in range(n):
                self.work[i * n + j] = (x[i * n + j] + x[j * n + i]) / 2
        combine(self.size, a, self.work, b, &self.linear[0], self.work)

    cdef double barrier(self) except? -1 nogil:
        """−log det of `work`."""
        cdef Py_ssize_t i
        cdef double total = 0
        if blas.potrf(c"L", self.n, self.work, self.n):
            return INFINITY
        for i in range(self.n):
            total -= 2 * log(self.work[i * self.n + i])
        return total

    cdef double value(self, const double* x) except? -1 nogil:
        self.symmetrize(x, 1, 0)
        if squared_distance(self.size, x, self.work) > ROUNDING_SLACK ** 2 * dot(self.size, x, x):
            return INFINITY
        return dot(self.size, x, &self.linear[0]) + self.barrier()

    cdef double conjugate(self, const double* y) except? -1 nogil:
        self.symmetrize(y, -1, 1)
        return self.barrier() - self.n

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.n
        cdef double value, root
        self.symmetrize(x, 1, -step)
        if not isfinite(dot(self.size, self.work, self.work)):
            scale(self.size, NAN, x, out)
            return 0
        blas.syevd(c"L", n, self.work, n, self.values, self.workspace)
        for i in range(n):
            # The positive root of λ² − value·λ − step, in the form that does not cancel.
            value = self.values[i]
            root = (fabs(value) + hypot(value, 2 * sqrt(step))) / 2
            scale(n, sqrt(root if value > 0 else step / root), self.work + i * n, self.work + i * n)
        blas.syrk(c"L", c"N", n, n, 1, self.work, n, 0, out, n)
        for i in range(n):
            for j in range(i):
                out[i * n + j] = out[j * n + i]
        return 0
