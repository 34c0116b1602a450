# Functions of a matrix's singular values or eigenvalues. This file is part of function.pyx.

from libc.math cimport INFINITY, NAN, fabs, hypot, isfinite, log, sqrt
from libc.string cimport memcmp

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, scale, squared_distance, zeros
from pyfast._core.memory cimport Buffer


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
