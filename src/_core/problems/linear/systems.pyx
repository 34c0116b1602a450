"""Solves with XᵀX + diag(shifts) on some of the features: the smooth half of every splitting."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from pyfast._core.linalg cimport blas
from pyfast._core.problems.linear.gram_cache cimport cached_column
from pyfast._core.linalg.vector cimport VectorKernels, vector_operations

cdef double CG_TOLERANCE = 1e-13  # On the residual's norm, relative to the right-hand side's.
cdef Py_ssize_t CG_MOST_STEPS = 1000


cdef class System:
    cdef int factor(self, Columns columns, const double* shifts) except -1 nogil:
        """Set the matrix, whose arrays must outlive the solves.

        False if it is not positive definite or, with `halted` set, if the monitor stopped the work.
        """
        with gil:
            raise NotImplementedError

    cdef int solve(self, double* x) except -1 nogil:
        with gil:
            raise NotImplementedError


cdef int gather_rows(
    GramCache cache, Columns columns, Py_ssize_t first, const double* shifts, Cholesky cholesky
) except -1 nogil:
    """Write rows `first` onward of the shifted Gram block where `cholesky.extend` expects them."""
    cdef Py_ssize_t i, k
    cdef const double* source
    cdef double* target
    cholesky.make_room(columns.count)
    for k in range(columns.count):
        source = cached_column(cache, columns.index[k])
        target = cholesky.lower + k * cholesky.stride
        for i in range(max(k, first), columns.count):
            target[i] = source[cache.slots[columns.index[i]]]
        if k >= first:
            target[k] += shifts[k]
    return 0


cdef class GramSystem(System):
    """By a factor of the matrix itself."""

    def __init__(self, GramCache cache not None):
        self.cache, self.cholesky = cache, Cholesky()

    cdef int factor(self, Columns columns, const double* shifts) except -1 nogil:
        self.halted = self.cache.add(columns)
        if self.halted:
            return False
        self.cholesky.order = 0
        gather_rows(self.cache, columns, 0, shifts, self.cholesky)
        return self.cholesky.extend(columns.count)

    cdef int solve(self, double* x) except -1 nogil:
        return self.cholesky.solve(x)


cdef class RowSystem(System):
    """For more features than rows: (S + XᵀX)⁻¹ = S⁻¹ − S⁻¹Xᵀ(I + XS⁻¹Xᵀ)⁻¹XS⁻¹."""

    def __init__(self, RowDesign design not None):
        self.design, self.work = design, Buffer()

    cdef int factor(self, Columns columns, const double* shifts) except -1 nogil:
        cdef Py_ssize_t k, m = columns.count, n = self.design.n_samples
        cdef double* scales = self.work.doubles(m + n + n * n)
        cdef double* matrix = scales + m + n
        self.columns, self.shifts, self.halted = columns, shifts, False
        for k in range(m):
            if not shifts[k] > 0:
                return False
            scales[k] = 1 / sqrt(shifts[k])
        self.halted = self.design.row_gram(columns, scales, matrix)
        for k in range(n):
            matrix[k * (n + 1)] += 1
        return not self.halted and not blas.potrf(c"U", n, matrix, n)

    cdef int solve(self, double* x) except -1 nogil:
        cdef Py_ssize_t i, k, m = self.columns.count, n = self.design.n_samples
        cdef double* back = <double*>self.work.data
        cdef double* t = back + m
        cdef double* matrix = t + n
        for k in range(m):
            x[k] /= self.shifts[k]
        self.design.multiply(self.columns, x, t)
        for i in range(n):
            t[i] *= self.design.roots[i]
        blas.trsv(c"U", c"T", n, matrix, n, t)
        blas.trsv(c"U", c"N", n, matrix, n, t)
        for i in range(n):
            t[i] *= self.design.roots[i]
        self.design.transpose_multiply(self.columns, t, back)
        for k in range(m):
            x[k] -= back[k] / self.shifts[k]
        return 0


cdef class IterativeSystem(RowSystem):
    """For data too large to factor: diagonally scaled conjugate gradients from the last answer."""

    cdef int factor(self, Columns columns, const double* shifts) except -1 nogil:
        cdef Py_ssize_t k, m = columns.count
        memset(self.work.doubles(4 * m + self.design.n_samples), 0, m * sizeof(double))
        self.columns, self.shifts = columns, shifts
        for k in range(m):
            if not shifts[k] > 0:
                return False
        return True

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double* t = <double*>self.work.data + 4 * self.columns.count
        self.design.multiply(self.columns, x, t)
        for i in range(self.design.n_samples):
            t[i] *= self.design.weights[i]
        self.design.transpose_multiply(self.columns, t, out)
        for k in range(self.columns.count):
            out[k] += self.shifts[k] * x[k]
        return 0

    cdef double precondition(self, const double* residual, double* out) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.columns.count):
            out[k] = residual[k] / (self.design._norms[self.columns.index[k]] ** 2 + self.shifts[k])
        return vector_operations(False).dot(self.columns.count, residual, out)

    cdef int solve(self, double* x) except -1 nogil:
        cdef const VectorKernels* vectors = vector_operations(False)
        cdef Py_ssize_t _, m = self.columns.count
        cdef double* answer = <double*>self.work.data
        cdef double* residual = answer + m
        cdef double* direction = residual + m
        cdef double* image = direction + m
        cdef double length, earlier, size, goal = CG_TOLERANCE ** 2 * self.precondition(x, image)
        self.apply(answer, image)
        vectors.combine(m, 1, x, -1, image, residual)
        size = self.precondition(residual, direction)
        for _ in range(CG_MOST_STEPS):
            if not size > goal or self.design.monitor.poll():
                break
            self.apply(direction, image)
            length = size / vectors.dot(m, direction, image)
            vectors.combine(m, 1, answer, length, direction, answer)
            vectors.combine(m, 1, residual, -length, image, residual)
            earlier, size = size, self.precondition(residual, image)
            vectors.combine(m, 1, image, size / earlier, direction, direction)
        memcpy(x, answer, m * sizeof(double))
        return 0
