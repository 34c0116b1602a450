"""Solvers of (S + rho·T)·x = rhs, for positive semidefinite S and T and a rho that may change."""

from libc.math cimport NAN, isfinite, sqrt

from pyfast._core cimport blas
from pyfast._core.monitor cimport Monitor
from pyfast._core.problems.generic.algebra cimport clear, combine, copy, dot, norm, zeros
from pyfast._core.problems.generic.linear_maps cimport Operator

import numpy as np

# A pivot this small beside its diagonal entry is rounding error: the matrix is singular.
cdef double SMALLEST_PIVOT = 1e-13
# A singular matrix has its diagonal raised by the first of these fractions that lets it factor.
cdef double FIRST_SHIFT = 1e-10, SHIFT_GROWTH = 100.0, LARGEST_SHIFT = 2e-6
# Conjugate gradients stop at this relative residual, which is near the least they can reach.
cdef double CG_TOLERANCE = 1e-14

cdef enum:
    SHIFTED_SOLVES = 3  # Each multiplies the shift's error by about the shift.
    CG_SWEEPS = 10      # The cap on steps, as a multiple of the size.


cdef class System:
    """The matrix S + rho·T."""

    def __cinit__(self):
        self._storage = []

    cdef int solve(self, double rho, const double* rhs, double* x) except -1 nogil:
        """Write a solution to `x`, which holds a finite guess."""
        with gil:
            raise NotImplementedError

    def solve_at(self, double rho, const double[::1] rhs):
        """The solution, as a new array."""
        if rhs.shape[0] != self.size:
            raise ValueError(f"Expected {self.size} values, got {rhs.shape[0]}.")
        cdef double[::1] x = np.zeros(self.size)
        with nogil:
            self.solve(rho, &rhs[0], &x[0])
        return x.base


cdef class Factored(System):
    """Keeps a factor until rho changes.

    A singular matrix is shifted, and the shift is undone by proximal-point steps from the guess.
    """

    cdef double rho
    cdef double shift
    cdef double* diagonal

    def __init__(self, Py_ssize_t size):
        self.size, self.rho = size, NAN
        self.diagonal = zeros(self._storage, size)

    cdef void assemble(self, double rho) noexcept nogil:
        """Form the matrix, and write its diagonal to `diagonal`."""

    cdef int decompose(self) except -1 nogil:
        """Factor it, with `diagonal` times 1 + `shift` in place of its own. True on success."""
        return False

    cdef int substitute(self, double* x) except -1 nogil:
        return 0

    cdef int factor(self, double rho) except -1 nogil:
        cdef Py_ssize_t i
        cdef double largest = 0
        cdef bint has_empty_row = False
        self.rho, self.shift = NAN, 0
        while self.shift <= LARGEST_SHIFT:
            self.assemble(rho)
            for i in range(self.size):
                largest = max(largest, self.diagonal[i])
                has_empty_row |= self.diagonal[i] == 0
            if has_empty_row:
                self.shift = max(self.shift, FIRST_SHIFT)
            if self.decompose_around(largest or 1):
                self.rho = rho
                return 0
            self.shift = max(SHIFT_GROWTH * self.shift, FIRST_SHIFT)
        with gil:
            raise ValueError(
                "A linear system could not be factored: a quadratic term is not convex, or its "
                "entries overflow."
            )

    cdef int decompose_around(self, double largest) except -1 nogil:
        """`decompose`, with a small pivot standing in for each empty row."""
        cdef Py_ssize_t i
        for i in range(self.size):
            if self.diagonal[i] == 0:
                self.diagonal[i] = self.shift * largest
        return self.decompose()

    cdef int solve(self, double rho, const double* rhs, double* x) except -1 nogil:
        cdef Py_ssize_t i
        if rho != self.rho:
            self.factor(rho)
        if self.shift == 0:
            copy(self.size, rhs, x)
            return self.substitute(x)
        for _ in range(SHIFTED_SOLVES):
            for i in range(self.size):
                x[i] = rhs[i] + self.shift * self.diagonal[i] * x[i]
            self.substitute(x)
        return 0

    def is_regular(self, double rho):
        """Whether the matrix is positive definite, beyond rounding error."""
        with nogil:
            if rho != self.rho:
                self.factor(rho)
        return self.shift == 0


cdef class Cholesky(Factored):
    """Dense S and T, of which the lower triangles are read. None stands for the identity."""

    cdef const double[:, ::1] s
    cdef const double[:, ::1] t
    cdef double[:, ::1] matrix

    def __init__(self, const double[:, ::1] s, const double[:, ::1] t):
        Factored.__init__(self, t.shape[0] if s is None else s.shape[0])
        self.s, self.t = s, t
        self.matrix = np.empty((self.size, self.size))

    cdef void assemble(self, double rho) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* row
        for i in range(self.size):
            row = &self.matrix[i, 0]
            if self.t is None:
                copy(i + 1, &self.s[i, 0], row)
                row[i] += rho
            elif self.s is None:
                combine(i + 1, rho, &self.t[i, 0], 0, &self.t[i, 0], row)
                row[i] += 1
            else:
                combine(i + 1, 1, &self.s[i, 0], rho, &self.t[i, 0], row)
            self.diagonal[i] = row[i]

    cdef int decompose(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.matrix[i, i] = self.diagonal[i] * (1 + self.shift)
        if blas.potrf(c"U", self.size, &self.matrix[0, 0], self.size):
            return False
        for i in range(self.size):
            if not self.matrix[i, i] ** 2 > SMALLEST_PIVOT * self.diagonal[i]:
                return False
        return True

    cdef int substitute(self, double* x) except -1 nogil:
        blas.trsv(c"U", c"T", self.size, &self.matrix[0, 0], self.size, x)
        return blas.trsv(c"U", c"N", self.size, &self.matrix[0, 0], self.size, x)


cdef class Banded(Factored):
    """LDLᵀ of narrow bands, whose entry [i, k] is the matrix's [i, i − k].

    LAPACK's banded solve calls BLAS once a row, which costs more than the arithmetic.
    """

    cdef const double[:, ::1] s
    cdef const double[:, ::1] t
    cdef double[:, ::1] band  # L, with 1 / D in the place of its diagonal.
    cdef Py_ssize_t width

    def __init__(self, const double[:, ::1] s, const double[:, ::1] t):
        Factored.__init__(self, s.shape[0])
        self.s, self.t, self.width = s, t, s.shape[1] - 1
        self.band = np.empty_like(s)

    cdef void assemble(self, double rho) noexcept nogil:
        cdef Py_ssize_t i, count = self.size * (self.width + 1)
        combine(count, 1, &self.s[0, 0], rho, &self.t[0, 0], &self.band[0, 0])
        for i in range(self.size):
            self.diagonal[i] = self.band[i, 0]

    cdef int decompose(self) except -1 nogil:
        cdef Py_ssize_t i, j, k, reach
        cdef double pivot, entry
        for i in range(self.size):
            reach = min(i, self.width)
            for k in range(reach, 0, -1):  # Row i of L·D.
                for j in range(k + 1, reach + 1):
                    self.band[i, k] -= self.band[i, j] * self.band[i - k, j - k]
            pivot = self.diagonal[i] * (1 + self.shift)
            for k in range(1, reach + 1):
                entry = self.band[i, k]
                self.band[i, k] = entry * self.band[i - k, 0]
                pivot -= entry * self.band[i, k]
            if not pivot > SMALLEST_PIVOT * self.diagonal[i]:
                return False
            self.band[i, 0] = 1 / pivot
        return True

    cdef int substitute(self, double* x) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.size
        cdef double total
        if self.width == 1:
            return self.substitute_tridiagonal(x)
        for i in range(n):
            total = x[i]
            for k in range(min(i, self.width), 0, -1):
                total -= self.band[i, k] * x[i - k]
            x[i] = total
        for i in range(n - 1, -1, -1):
            total = x[i] * self.band[i, 0]
            for k in range(min(n - 1 - i, self.width), 0, -1):
                total -= self.band[i + k, k] * x[i + k]
            x[i] = total
        return 0

    cdef int substitute_tridiagonal(self, double* x) except -1 nogil:
        """Two rows at a time, which halves the chain of operations that wait for each other."""
        cdef Py_ssize_t i, n = self.size
        cdef const double* band = &self.band[0, 0]
        cdef double carried = x[0], near, far, first
        for i in range(1, n - 1, 2):
            near, far, first = band[2 * i + 1], band[2 * i + 3], x[i]
            x[i] = first - near * carried
            x[i + 1] = carried = (x[i + 1] - far * first) + (far * near) * carried
        if n % 2 == 0:
            x[n - 1] -= band[2 * n - 1] * carried
        x[n - 1] = carried = x[n - 1] * band[2 * n - 2]
        for i in range(n - 2, 0, -2):
            near, far, first = band[2 * i + 3], band[2 * i + 1], x[i] * band[2 * i]
            x[i] = first - near * carried
            x[i - 1] = carried = (x[i - 1] * band[2 * i - 2] - far * first) + (far * near) * carried
        if n % 2 == 0:
            x[0] = x[0] * band[0] - band[3] * carried
        return 0


cdef class SparseLDL(Factored):
    """A sparse factor from Python: `factorize(rho, diagonal)` gives (L, D, order), or None."""

    cdef object factorize
    cdef const double[::1] s_diagonal
    cdef const double[::1] t_diagonal
    cdef double assembled_rho
    cdef const double[::1] data
    cdef const Py_ssize_t[::1] indices
    cdef const Py_ssize_t[::1] starts
    cdef const double[::1] pivots
    cdef const Py_ssize_t[::1] order
    cdef double* permuted

    def __init__(self, const double[::1] s_diagonal, const double[::1] t_diagonal, factorize):
        Factored.__init__(self, s_diagonal.shape[0])
        self.s_diagonal, self.t_diagonal, self.factorize = s_diagonal, t_diagonal, factorize
        self.permuted = zeros(self._storage, self.size)

    cdef void assemble(self, double rho) noexcept nogil:
        self.assembled_rho = rho
        combine(self.size, 1, &self.s_diagonal[0], rho, &self.t_diagonal[0], self.diagonal)

    cdef int decompose(self) except -1 nogil:
        with gil:
            diagonal = np.array(<double[:self.size]>self.diagonal)
            factors = self.factorize(self.assembled_rho, diagonal * (1 + self.shift))
            if factors is None:
                return False
            lower, pivots, order = factors
            self.data, self.pivots, self.order = lower.data, pivots, order.astype(np.intp)
            self.indices, self.starts = lower.indices.astype(np.intp), lower.indptr.astype(np.intp)
            return bool((pivots > SMALLEST_PIVOT * diagonal[order]).all())

    cdef int substitute(self, double* x) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef double* w = self.permuted
        cdef double total
        for j in range(self.size):
            w[j] = x[self.order[j]]
        for j in range(self.size):
            total = w[j]
            for k in range(self.starts[j], self.starts[j + 1]):
                w[self.indices[k]] -= self.data[k] * total
        for j in range(self.size - 1, -1, -1):
            total = w[j] / self.pivots[j]
            for k in range(self.starts[j], self.starts[j + 1]):
                total -= self.data[k] * w[self.indices[k]]
            x[self.order[j]] = w[j] = total
        return 0


cdef class Gram(Operator):
    """KᵀK or, if `outer`, KKᵀ, left as a product."""

    cdef Operator factor
    cdef bint outer
    cdef list storage
    cdef double* middle
    cdef double* origin

    def __init__(self, Operator factor not None, bint outer):
        self.factor, self.outer, self.storage = factor, outer, []
        self.rows = self.columns = factor.rows if outer else factor.columns
        self.middle = zeros(self.storage, factor.columns if outer else factor.rows)
        self.origin = zeros(self.storage, factor.rows)

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        if not self.outer:
            return self.factor.normal(x, self.origin, self.middle, out)
        self.factor.adjoint(x, self.middle)
        return self.factor.apply(self.middle, out)

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        return self.apply(y, out)


cdef class ConjugateGradients(System):
    """Warm-started conjugate gradients, which may stop once the residual is down by `reduction`.

    The guess's residual is proportional to the outer method's last step, so the solves tighten as
    that converges. `factored()`, if given, makes the system that takes over once the steps have
    cost more than forming its matrix will, and one solve has taken more than `slow` of them.
    """

    cdef Operator s
    cdef Operator t
    cdef double reduction
    cdef Monitor monitor
    cdef double* residual
    cdef double* direction
    cdef double* product
    cdef double* part
    cdef object factored
    cdef System successor
    cdef double slow
    cdef Py_ssize_t n_products

    def __init__(
        self, Operator s not None, Operator t not None, double reduction, Monitor monitor not None,
        factored, double slow,
    ):
        self.size, self.s, self.t, self.reduction, self.monitor = s.rows, s, t, reduction, monitor
        self.factored, self.slow = factored, slow
        self.residual = zeros(self._storage, 4 * self.size)
        self.direction = self.residual + self.size
        self.product = self.direction + self.size
        self.part = self.product + self.size

    cdef int multiply(self, double rho, const double* x) except -1 nogil:
        self.s.apply(x, self.product)
        self.t.apply(x, self.part)
        combine(self.size, 1, self.product, rho, self.part, self.product)
        self.n_products += 1
        return 0

    cdef int solve(self, double rho, const double* rhs, double* x) except -1 nogil:
        if self.successor is None:
            if self.iterate(rho, rhs, x):
                return 0
            with gil:
                self.successor, self.defect = self.factored(), 0
        return self.successor.solve(rho, rhs, x)

    cdef int iterate(self, double rho, const double* rhs, double* x) except -1 nogil:
        """Solve, or return False if it is time for a factor."""
        cdef Py_ssize_t steps, n = self.size
        cdef double length = norm(n, rhs), squared, earlier, enough, curvature
        self.multiply(rho, x)
        combine(n, 1, rhs, -1, self.product, self.residual)
        squared = dot(n, self.residual, self.residual)
        if not squared <= length * length:  # Zero is the better guess.
            clear(n, x)
            copy(n, rhs, self.residual)
            squared = length * length
        enough = max((CG_TOLERANCE * length) ** 2, self.reduction ** 2 * squared)
        copy(n, self.residual, self.direction)

        for steps in range(CG_SWEEPS * n):
            if not squared > enough or self.monitor.poll():
                break
            if self.factored is not None and self.n_products > n and steps > self.slow:
                return False
            self.multiply(rho, self.direction)
            curvature = dot(n, self.direction, self.product)
            if not curvature > 0:
                break
            combine(n, 1, x, squared / curvature, self.direction, x)
            combine(n, 1, self.residual, -squared / curvature, self.product, self.residual)
            earlier, squared = squared, dot(n, self.residual, self.residual)
            combine(n, 1, self.residual, squared / earlier, self.direction, self.direction)

        self.defect = sqrt(squared) / length if length else 0
        if not isfinite(squared):
            copy(n, rhs, x)  # What overflowed must show in the answer.
        return True
