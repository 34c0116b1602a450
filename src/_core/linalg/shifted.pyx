"""Solvers of (S + rho·T)·x = rhs, for positive semidefinite S and T and a rho that may change."""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite, sqrt

from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.conjugate_gradients cimport ConjugateGradients
from pyfast._core.linalg.ldl.factor cimport ABANDONED, EXACT, PERTURBED, SparseFactor
from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, norm, zeros
from pyfast._core.monitor cimport Monitor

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


cdef inline double relative(double residual, double length) noexcept nogil:
    return residual / length if length else 0


cdef class ShiftedSystem:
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


cdef class FactoredSystem(ShiftedSystem):
    """Keeps a factor until rho changes.

    A singular matrix is shifted, and the shift is undone by proximal-point steps from the guess.
    """

    cdef double rho
    cdef double shift
    cdef double* diagonal  # Of the shifted matrix.
    cdef double* shifts    # What has been added to it.
    cdef double* guess

    def __init__(self, Py_ssize_t size):
        self.size, self.rho = size, NAN
        self.diagonal = zeros(self._storage, 3 * size)
        self.shifts, self.guess = self.diagonal + size, self.diagonal + 2 * size

    cdef int assemble(self, double rho) except -1 nogil:
        """Form the matrix, and write its diagonal to `diagonal`."""
        return 0

    cdef int decompose(self) except -1 nogil:
        """Factor it, with `diagonal` in place of its own, and return an `Outcome`."""
        return PERTURBED

    cdef int substitute(self, double* x) except -1 nogil:
        return 0

    cdef int factor(self, double rho) except -1 nogil:
        """False if the monitor called a halt."""
        cdef int outcome
        self.rho, self.shift = NAN, 0
        while self.shift <= LARGEST_SHIFT:
            self.assemble(rho)
            self.shift_diagonal()
            outcome = self.decompose()
            if outcome == EXACT:
                self.rho = rho
            if outcome != PERTURBED:
                return outcome == EXACT
            self.shift = max(SHIFT_GROWTH * self.shift, FIRST_SHIFT)
        with gil:
            raise ValueError(
                "A linear system could not be factored: a quadratic term is not convex, or its "
                "entries overflow."
            )

    cdef void shift_diagonal(self) noexcept nogil:
        """Raise each entry by its own fraction, and that of an empty row by the largest's."""
        cdef Py_ssize_t i
        cdef double largest = 0
        for i in range(self.size):
            largest = max(largest, self.diagonal[i])
            if self.diagonal[i] == 0:
                self.shift = max(self.shift, FIRST_SHIFT)
        for i in range(self.size):
            self.shifts[i] = self.shift * (self.diagonal[i] or largest or 1)
            self.diagonal[i] += self.shifts[i]

    cdef int solve(self, double rho, const double* rhs, double* x) except -1 nogil:
        cdef Py_ssize_t i, n = self.size
        self.defect = 0
        if rho != self.rho and not self.factor(rho):
            self.defect = INFINITY
            return 0
        if self.shift == 0:
            copy(n, rhs, x)
            return self.substitute(x)
        for _ in range(SHIFTED_SOLVES):
            copy(n, x, self.guess)
            for i in range(n):
                x[i] = rhs[i] + self.shifts[i] * x[i]
            self.substitute(x)
        # What the last step leaves of the unshifted system, which may have no solution.
        for i in range(n):
            self.guess[i] = self.shifts[i] * (x[i] - self.guess[i])
        self.defect = relative(norm(n, self.guess), norm(n, rhs))
        return 0

    def is_regular(self, double rho):
        """Whether the matrix is known to be positive definite, beyond rounding error."""
        with nogil:
            if rho != self.rho:
                self.factor(rho)
        return rho == self.rho and self.shift == 0


cdef class DenseSystem(FactoredSystem):
    """Dense S and T, of which the lower triangles are read. None stands for the identity."""

    cdef const double[:, ::1] s
    cdef const double[:, ::1] t
    cdef Cholesky cholesky

    def __init__(self, const double[:, ::1] s, const double[:, ::1] t):
        FactoredSystem.__init__(self, t.shape[0] if s is None else s.shape[0])
        self.s, self.t, self.cholesky = s, t, Cholesky()
        self.cholesky.make_room(self.size)

    cdef int assemble(self, double rho) except -1 nogil:
        cdef Py_ssize_t i, k, stride = self.cholesky.stride
        cdef double* lower = self.cholesky.lower
        cdef double* row = self.guess
        for i in range(self.size):
            if self.t is None:
                copy(i + 1, &self.s[i, 0], row)
                row[i] += rho
            elif self.s is None:
                combine(i + 1, rho, &self.t[i, 0], 0, &self.t[i, 0], row)
                row[i] += 1
            else:
                combine(i + 1, 1, &self.s[i, 0], rho, &self.t[i, 0], row)
            for k in range(i):
                lower[k * stride + i] = row[k]
            self.diagonal[i] = row[i]
        return 0

    cdef int decompose(self) except -1 nogil:
        cdef Py_ssize_t i, step = self.cholesky.stride + 1
        for i in range(self.size):
            self.cholesky.lower[i * step] = self.diagonal[i]
        self.cholesky.order = 0
        if not self.cholesky.extend(self.size):
            return PERTURBED
        for i in range(self.size):
            if not self.cholesky.lower[i * step] ** 2 > SMALLEST_PIVOT * self.diagonal[i]:
                return PERTURBED
        return EXACT

    cdef int substitute(self, double* x) except -1 nogil:
        return self.cholesky.solve(x)


cdef class BandedSystem(FactoredSystem):
    """LDLᵀ of narrow bands, whose entry [i, k] is the matrix's [i, i − k].

    LAPACK's banded solve calls BLAS once a row, which costs more than the arithmetic.
    """

    cdef const double[:, ::1] s
    cdef const double[:, ::1] t
    cdef double[:, ::1] band  # L, with 1 / D in the place of its diagonal.
    cdef Py_ssize_t width

    def __init__(self, const double[:, ::1] s, const double[:, ::1] t):
        FactoredSystem.__init__(self, s.shape[0])
        self.s, self.t, self.width = s, t, s.shape[1] - 1
        self.band = np.empty_like(s)

    cdef int assemble(self, double rho) except -1 nogil:
        cdef Py_ssize_t i, count = self.size * (self.width + 1)
        combine(count, 1, &self.s[0, 0], rho, &self.t[0, 0], &self.band[0, 0])
        for i in range(self.size):
            self.diagonal[i] = self.band[i, 0]
        return 0

    cdef int decompose(self) except -1 nogil:
        cdef Py_ssize_t i, j, k, reach
        cdef double pivot, entry
        for i in range(self.size):
            reach = min(i, self.width)
            for k in range(reach, 0, -1):  # Row i of L·D.
                for j in range(k + 1, reach + 1):
                    self.band[i, k] -= self.band[i, j] * self.band[i - k, j - k]
            pivot = self.diagonal[i]
            for k in range(1, reach + 1):
                entry = self.band[i, k]
                self.band[i, k] = entry * self.band[i - k, 0]
                pivot -= entry * self.band[i, k]
            if not pivot > SMALLEST_PIVOT * self.diagonal[i]:
                return PERTURBED
            self.band[i, 0] = 1 / pivot
        return EXACT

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


cdef class SparseSystem(FactoredSystem):
    """S and T as the real and imaginary parts of a diagonal, and of a CSR array without one."""

    cdef const double[:, ::1] on_diagonal
    cdef const double[:, ::1] off_diagonal
    cdef double* entries
    cdef SparseFactor ldl

    def __init__(self, diagonal, others, Monitor monitor not None):
        FactoredSystem.__init__(self, len(diagonal))
        self.on_diagonal = diagonal.view(np.float64).reshape(-1, 2)
        self.off_diagonal = others.data.view(np.float64).reshape(-1, 2)
        self.entries = zeros(self._storage, others.nnz)
        self.ldl = SparseFactor(others, self.size, monitor)

    cdef int assemble(self, double rho) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.diagonal[i] = self.on_diagonal[i, 0] + rho * self.on_diagonal[i, 1]
        for i in range(self.off_diagonal.shape[0]):
            self.entries[i] = self.off_diagonal[i, 0] + rho * self.off_diagonal[i, 1]
        return 0

    cdef int decompose(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef int outcome = self.ldl.factor(self.entries, self.diagonal)
        if outcome == ABANDONED:
            return outcome
        for i in range(self.size):
            if not self.ldl.pivot(i) > SMALLEST_PIVOT * self.diagonal[i]:
                return PERTURBED
        return outcome

    cdef int substitute(self, double* x) except -1 nogil:
        return self.ldl.solve(x)


@cython.final
cdef class ShiftedOperator(Operator):
    """S + rho·T, left as a sum."""

    cdef Operator s
    cdef Operator t
    cdef double rho
    cdef double* part
    cdef Py_ssize_t n_products

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        self.s.apply(x, out)
        self.t.apply(x, self.part)
        combine(self.rows, 1, <double*>out, self.rho, self.part, <double*>out)
        self.n_products += 1
        return 0


cdef class IterativeSystem(ShiftedSystem):
    """Warm-started conjugate gradients, which may stop once the residual is down by `reduction`.

    The guess's residual is proportional to the outer method's last step, so the solves tighten as
    that converges. `factored()`, if given, makes the system that takes over once the steps have
    cost more than forming its matrix will, and one solve has taken more than `slow` of them.
    """

    cdef ShiftedOperator matrix
    cdef ConjugateGradients iteration
    cdef double reduction
    cdef double* residual
    cdef object factored
    cdef ShiftedSystem successor
    cdef double slow

    def __init__(
        self, Operator s not None, Operator t not None, double reduction, Monitor monitor not None,
        factored, double slow,
    ):
        self.size, self.reduction, self.factored, self.slow = s.rows, reduction, factored, slow
        self.residual = zeros(self._storage, self.size)
        self.matrix = ShiftedOperator()
        self.matrix.s, self.matrix.t, self.matrix.part = s, t, zeros(self._storage, self.size)
        self.matrix.rows = self.matrix.columns = self.size
        self.iteration = ConjugateGradients(self.matrix, None, monitor)

    cdef int solve(self, double rho, const double* rhs, double* x) except -1 nogil:
        if self.successor is None:
            if self.iterate(rho, rhs, x):
                return 0
            with gil:
                self.successor = self.factored()
        self.successor.solve(rho, rhs, x)
        self.defect = self.successor.defect
        return 0

    cdef int iterate(self, double rho, const double* rhs, double* x) except -1 nogil:
        """Solve, or return False if it is time for a factor."""
        cdef Py_ssize_t n = self.size, most_steps = CG_SWEEPS * n
        cdef double length = norm(n, rhs), squared
        self.matrix.rho = rho
        self.matrix.apply(x, self.residual)
        combine(n, 1, rhs, -1, self.residual, self.residual)
        squared = dot(n, self.residual, self.residual)
        if not squared <= length * length:  # Zero is the better guess.
            clear(n, x)
            copy(n, rhs, self.residual)
            squared = length * length
        if self.factored is not None:
            most_steps = min(most_steps, max(n - self.matrix.n_products, <Py_ssize_t>self.slow) + 1)

        cdef double target = max(CG_TOLERANCE * length, self.reduction * sqrt(squared))
        cdef Py_ssize_t steps = self.iteration.descend(x, self.residual, target, most_steps)
        cdef double left = self.iteration.residual_norm
        self.defect = relative(left, length)
        if not isfinite(left):
            copy(n, rhs, x)  # What overflowed must show in the answer.
        return self.factored is None or steps < most_steps or not left > target
