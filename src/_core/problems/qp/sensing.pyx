"""The m×n matrix of a basis pursuit: products, solves with AAᵀ, and work on a few columns A_S."""

cimport cython
from libc.string cimport memcpy, memset

from pyfast._core.linalg cimport blas
from pyfast._core.problems.qp.kkt cimport Kkt
from pyfast._core.linalg.ldl.factor cimport ABANDONED
from pyfast._core.linalg.vector cimport VectorKernels, vector_operations

import numpy as np

cdef enum:
    MOST_CG_STEPS = 80     # Columns that need more are too many, or too alike, to be the support.
    TYPICAL_CG_STEPS = 25
    COLUMNS_PER_POLL = 512  # AAᵀ is formed in parts, so that Ctrl-C is heard.

# How many multiplications a product of matrices makes in the time of one by a vector.
cdef double MATRIX_SPEEDUP = 8
# Lets the Gram matrix of repeated columns be factored.
cdef double RIDGE = 1e-13


cdef class Sensing:
    """Needs only `forward` and `adjoint`; a matrix that knows its entries does the rest faster."""

    def __init__(self, Py_ssize_t m, Py_ssize_t n, double product_cost):
        self.m, self.n, self.product_cost = m, n, product_cost
        self.monitor = Monitor()
        self._work = Buffer()
        self._work.doubles(n + 4 * m)

    cdef int forward(self, const double* x, double* out) except -1 nogil:
        """out = Ax."""
        with gil:
            raise NotImplementedError

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        """out = Aᵀy."""
        with gil:
            raise NotImplementedError

    cdef int factor_rows(self, double shift) except -1 nogil:
        """Factor AAᵀ + shift·I. False if the monitor called a halt."""
        with gil:
            raise NotImplementedError

    cdef int solve_rows(self, double* vector) except -1 nogil:
        """Solve with that factor, in place."""
        with gil:
            raise NotImplementedError

    cdef double selection_cost(self, Py_ssize_t count) noexcept nogil:
        """About what it costs to select this many columns and solve with them once."""
        return 2 * TYPICAL_CG_STEPS * self.product_cost

    cdef int select(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        """Make A_S of at most m columns, whose list must outlive its use. False if that fails."""
        self.selected, self.n_selected = columns, count
        return True

    cdef int combine(self, const double* coefficients, double* out) except -1 nogil:
        """out = A_S·coefficients."""
        cdef double* x = <double*>self._work.data
        cdef Py_ssize_t k
        memset(x, 0, self.n * sizeof(double))
        for k in range(self.n_selected):
            x[self.selected[k]] = coefficients[k]
        self.spent += self.product_cost
        return self.forward(x, out)

    cdef int correlate(self, const double* y, double* out) except -1 nogil:
        """out = A_Sᵀy."""
        cdef double* x = <double*>self._work.data
        cdef Py_ssize_t k
        self.adjoint(y, x)
        for k in range(self.n_selected):
            out[k] = x[self.selected[k]]
        self.spent += self.product_cost
        return 0

    cdef int solve_columns(self, double* vector, double accuracy) except -1 nogil:
        """Solve with A_SᵀA_S in place, by conjugate gradients, to this relative accuracy."""
        cdef const VectorKernels* vectors = vector_operations(False)
        cdef Py_ssize_t count = self.n_selected
        cdef double* residual = <double*>self._work.data + self.n
        cdef double* direction = residual + self.m
        cdef double* image = direction + self.m
        cdef double* back = image + self.m
        cdef double size = vectors.dot(count, vector, vector), target = accuracy * accuracy * size
        cdef double curvature, earlier
        cdef int _
        memcpy(residual, vector, count * sizeof(double))
        memcpy(direction, vector, count * sizeof(double))
        memset(vector, 0, count * sizeof(double))
        for _ in range(MOST_CG_STEPS):
            if not size > target or self.monitor.poll():
                break
            self.combine(direction, image)
            self.correlate(image, back)
            curvature = vectors.dot(self.m, image, image)
            if not curvature > 0:
                break
            vectors.combine(count, 1, vector, size / curvature, direction, vector)
            vectors.combine(count, 1, residual, -size / curvature, back, residual)
            earlier, size = size, vectors.dot(count, residual, residual)
            vectors.combine(count, 1, residual, size / earlier, direction, direction)
        return 0


@cython.final
cdef class OperatorSensing(Sensing):
    """Two Python functions, each from a vector of doubles to another."""

    cdef object matvec, rmatvec

    def __init__(self, Py_ssize_t m, Py_ssize_t n, matvec, rmatvec):
        Sensing.__init__(self, m, n, 20 * (m + n))  # About that of a fast transform.
        self.matvec, self.rmatvec = matvec, rmatvec

    cdef int forward(self, const double* x, double* out) except -1 nogil:
        with gil:
            return call(self.matvec, x, self.n, out, self.m)

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        with gil:
            return call(self.rmatvec, y, self.m, out, self.n)


cdef int call(
    function, const double* vector, Py_ssize_t size, double* out, Py_ssize_t out_size
) except -1:
    argument = np.empty(size)
    cdef double[::1] view = argument
    memcpy(&view[0], vector, size * sizeof(double))
    cdef const double[::1] answer = function(argument)
    if answer.shape[0] != out_size:
        raise ValueError(f"A gave a product of {answer.shape[0]} entries, not {out_size}.")
    memcpy(out, &answer[0], out_size * sizeof(double))
    return 0


@cython.final
cdef class SparseSensing(Sensing):
    """A CSC matrix. To solve with AAᵀ it needs `kkt`, the system of A and a zero P."""

    cdef public Kkt kkt
    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] rows
    cdef const double[::1] entries
    cdef Buffer factor, stacked

    def __init__(self, A):
        Sensing.__init__(self, blas.as_int(A.shape[0]), A.shape[1], 3 * A.nnz + 10 * A.shape[1])
        self.starts, self.rows = A.indptr.astype("p"), A.indices.astype("i", copy=False)
        self.entries = A.data
        self.factor, self.stacked = Buffer(), Buffer()

    cdef inline void add_column(self, Py_ssize_t j, double weight, double* out) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.starts[j], self.starts[j + 1]):
            out[self.rows[p]] += weight * self.entries[p]

    cdef inline double dot_column(self, Py_ssize_t j, const double* y) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t p
        for p in range(self.starts[j], self.starts[j + 1]):
            total += self.entries[p] * y[self.rows[p]]
        return total

    cdef int forward(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t j
        memset(out, 0, self.m * sizeof(double))
        for j in range(self.n):
            if x[j]:
                self.add_column(j, x[j], out)
        return 0

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            out[j] = self.dot_column(j, y)
        return 0

    cdef int factor_rows(self, double shift) except -1 nogil:
        cdef double* diagonal = self.stacked.doubles(self.n + self.m)
        cdef Py_ssize_t k
        for k in range(self.n + self.m):
            diagonal[k] = 1 if k < self.n else shift
        return self.kkt.factor(diagonal, self.factor) != ABANDONED

    cdef int solve_rows(self, double* vector) except -1 nogil:
        cdef double* stacked = <double*>self.stacked.data
        cdef Py_ssize_t i
        memset(stacked, 0, self.n * sizeof(double))
        for i in range(self.m):
            stacked[self.n + i] = -vector[i]
        self.kkt.solve(self.factor, stacked)
        memcpy(vector, stacked + self.n, self.m * sizeof(double))
        return 0

    cdef double selection_cost(self, Py_ssize_t count) noexcept nogil:
        return Sensing.selection_cost(self, count) * count / self.n

    cdef int combine(self, const double* coefficients, double* out) except -1 nogil:
        cdef Py_ssize_t k
        memset(out, 0, self.m * sizeof(double))
        for k in range(self.n_selected):
            self.add_column(self.selected[k], coefficients[k], out)
        self.spent += self.product_cost * self.n_selected / self.n
        return 0

    cdef int correlate(self, const double* y, double* out) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.n_selected):
            out[k] = self.dot_column(self.selected[k], y)
        self.spent += self.product_cost * self.n_selected / self.n
        return 0


@cython.final
cdef class DenseSensing(Sensing):
    """A Fortran-ordered matrix, so that a product with a sparse x reads only its columns."""

    cdef const double[::1, :] matrix
    cdef Buffer row_factor, packed, column_factor

    def __init__(self, const double[::1, :] matrix not None):
        Sensing.__init__(self, matrix.shape[0], matrix.shape[1], matrix.size)
        self.matrix = matrix
        self.row_factor, self.packed, self.column_factor = Buffer(), Buffer(), Buffer()

    cdef int forward(self, const double* x, double* out) except -1 nogil:
        cdef const VectorKernels* vectors = vector_operations(False)
        cdef Py_ssize_t j
        memset(out, 0, self.m * sizeof(double))
        for j in range(self.n):
            if x[j]:
                vectors.combine(self.m, 1, out, x[j], &self.matrix[0, j], out)
        return 0

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        return blas.gemv(c"T", self.m, self.n, 1, &self.matrix[0, 0], self.m, y, 0, out)

    cdef int factor_rows(self, double shift) except -1 nogil:
        cdef Py_ssize_t i, part, first, m = self.m
        cdef double* gram = self.row_factor.doubles(m * m)
        while True:
            for part in range((self.n - 1) // COLUMNS_PER_POLL + 1):
                first = part * COLUMNS_PER_POLL
                blas.syrk(
                    c"L", c"N", m, min(COLUMNS_PER_POLL, self.n - first), 1,
                    &self.matrix[0, first], m, first > 0, gram, m,
                )
                if self.monitor.poll():
                    return False
            for i in range(m):
                gram[i * m + i] += shift
            if not blas.potrf(c"L", m, gram, m):
                return True
            shift *= 1000

    cdef int solve_rows(self, double* vector) except -1 nogil:
        return solve_cholesky(self.m, <double*>self.row_factor.data, vector)

    cdef double selection_cost(self, Py_ssize_t count) noexcept nogil:
        return count * (6.0 * self.m + count * (self.m / 2.0 + count / 4.0) / MATRIX_SPEEDUP)

    cdef int select(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, m = self.m
        cdef double* packed = self.packed.doubles(m * count)
        cdef double* gram = self.column_factor.doubles(count * count)
        self.selected, self.n_selected = columns, count
        self.spent += self.selection_cost(count)
        for k in range(count):
            memcpy(packed + k * m, &self.matrix[0, columns[k]], m * sizeof(double))
        blas.syrk(c"L", c"T", count, m, 1, packed, m, 0, gram, count)
        for k in range(count):
            gram[k * count + k] *= 1 + RIDGE
        return not blas.potrf(c"L", count, gram, count)

    cdef int combine(self, const double* coefficients, double* out) except -1 nogil:
        return blas.gemv(
            c"N", self.m, self.n_selected, 1, <double*>self.packed.data, self.m, coefficients,
            0, out,
        )

    cdef int correlate(self, const double* y, double* out) except -1 nogil:
        return blas.gemv(
            c"T", self.m, self.n_selected, 1, <double*>self.packed.data, self.m, y, 0, out
        )

    cdef int solve_columns(self, double* vector, double accuracy) except -1 nogil:
        return solve_cholesky(self.n_selected, <double*>self.column_factor.data, vector)


cdef int solve_cholesky(Py_ssize_t size, const double* factor, double* vector) except -1 nogil:
    blas.trsv(c"L", c"N", size, factor, size, vector)
    return blas.trsv(c"L", c"T", size, factor, size, vector)
