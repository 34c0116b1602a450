# The m×n matrix A: its products, solves with A·D·Aᵀ, and the submatrix A_S of a few columns.
# Costs are rough counts of multiplications by an entry of A.

cdef enum:
    TYPICAL_CG_STEPS = 25
    LQ_WORKSPACE = 65       # Reals a row, for LAPACK's blocked code.
    COLUMNS_PER_POLL = 512  # A·D·Aᵀ is formed in parts, so that Ctrl-C is heard.

# How many multiplications a product of matrices makes in the time of one by a vector.
cdef double MATRIX_SPEEDUP = 8
# A Gram matrix has its diagonal raised by this share, so that dependent rows or columns factor,
cdef double RIDGE = 1e-15
# and by this many times more after each failure, as far as the last.
cdef double RIDGE_GROWTH = 100, LARGEST_RIDGE = 1e-3
# An orthogonal factorisation does not square the condition, and needs much less.
cdef double ORTHOGONAL_RIDGE = 1e-22


cdef class SensingMatrix(Operator):
    """A subclass gives the products and, if it knows the entries, a factor."""

    cdef double product_cost
    cdef double ridge
    cdef Monitor monitor

    def __init__(self, Py_ssize_t m, Py_ssize_t n, double product_cost, Monitor monitor not None):
        self.rows, self.columns, self.product_cost, self.monitor = m, n, product_cost, monitor
        self.ridge = RIDGE

    cdef Submatrix submatrix(self):
        return Submatrix(self)

    cdef int factor_rows(self, const double* weights, double shift) except -1 nogil:
        """Factor about A·diag(weights)·Aᵀ + shift·I. False if that fails or is halted."""
        while self.ridge <= LARGEST_RIDGE and not self.monitor.poll():
            if self.try_factor(weights, shift):
                return True
            self.ridge *= RIDGE_GROWTH
        return False

    cdef int try_factor(self, const double* weights, double shift) except -1 nogil:
        return False

    cdef bint factor_more_accurately(self) noexcept nogil:
        """Change to a slower way of factoring, which loses fewer digits. False if there is none."""
        return False

    cdef int solve_rows(self, double* vector) except -1 nogil:
        """Solve with that factor, in place."""
        return 0


@cython.final
cdef class RowSolver(Operator):
    """A matrix's `solve_rows`, as a preconditioner."""

    cdef SensingMatrix matrix

    def __init__(self, SensingMatrix matrix):
        self.matrix = matrix

    cdef int apply(self, const void* vector, void* out) except -1 nogil:
        copy(self.matrix.rows, <const double*>vector, <double*>out)
        return self.matrix.solve_rows(<double*>out)


cdef class Submatrix(Operator):
    """A_S, by products with the whole of A. Its work is added to `spent`."""

    cdef SensingMatrix whole
    cdef const Py_ssize_t* selected
    cdef double spent
    cdef bint has_factor
    cdef Buffer _work

    def __init__(self, SensingMatrix whole not None):
        self.whole, self.rows, self._work = whole, whole.rows, Buffer()

    cdef double solve_cost(self, Py_ssize_t count) noexcept nogil:
        """About what it costs to select this many columns and solve with them once."""
        return 2 * TYPICAL_CG_STEPS * self.whole.product_cost

    cdef int select(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        """Take at most m columns, whose list must outlive its use. False if that fails."""
        self.selected, self.columns = columns, count
        return True

    cdef int solve_by_factor(self, double* vector) except -1 nogil:
        """Solve with A_SᵀA_S in place. False if there is no factor."""
        return False

    cdef int apply(self, const void* values, void* out) except -1 nogil:
        cdef double* x = self._work.doubles(self.whole.columns)
        cdef Py_ssize_t k
        clear(self.whole.columns, x)
        for k in range(self.columns):
            x[self.selected[k]] = (<const double*>values)[k]
        self.spent += self.whole.product_cost
        return self.whole.apply(x, out)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        cdef double* x = self._work.doubles(self.whole.columns)
        cdef Py_ssize_t k
        self.whole.adjoint(y, x)
        for k in range(self.columns):
            (<double*>out)[k] = x[self.selected[k]]
        self.spent += self.whole.product_cost
        return 0


@cython.final
cdef class OperatorSensing(SensingMatrix):
    """The user's operator, with its rows multiplied by `row_scales`."""

    cdef Operator operator
    cdef const double[::1] row_scales
    cdef double[::1] scaled

    def __init__(self, Operator operator not None, row_scales, Monitor monitor):
        m, n = operator.rows, operator.columns
        SensingMatrix.__init__(self, m, n, 20 * (m + n), monitor)  # That of a fast transform.
        self.operator, self.row_scales, self.scaled = operator, row_scales, np.empty(m)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef Py_ssize_t i
        self.operator.apply(x, out)
        for i in range(self.rows):
            (<double*>out)[i] *= self.row_scales[i]
        return 0

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.rows):
            self.scaled[i] = (<const double*>y)[i] * self.row_scales[i]
        return self.operator.adjoint(&self.scaled[0], out)


@cython.final
cdef class SparseSensing(SensingMatrix):
    """A CSC matrix, so that a product with a sparse x reads only its columns.

    It factors the quasi-definite [D⁻¹ Aᵀ; A −shift·I], which a dense column does not fill.
    """

    cdef object matrix
    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] indices
    cdef const double[::1] entries, augmented_entries
    cdef SparseFactor factor
    cdef double[::1] stacked

    def __init__(self, matrix, Monitor monitor):
        m, n = matrix.shape
        SensingMatrix.__init__(self, blas.as_int(m), n, 3 * matrix.nnz + 10 * n, monitor)
        self.matrix, self.entries = matrix, matrix.data
        self.starts, self.indices = matrix.indptr.astype("p"), np.asarray(matrix.indices, "i")

    cdef Submatrix submatrix(self):
        return SparseSubmatrix(self)

    cdef inline void add_column(self, Py_ssize_t j, double weight, double* out) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.starts[j], self.starts[j + 1]):
            out[self.indices[p]] += weight * self.entries[p]

    cdef inline double dot_column(self, Py_ssize_t j, const double* y) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t p
        for p in range(self.starts[j], self.starts[j + 1]):
            total += self.entries[p] * y[self.indices[p]]
        return total

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef Py_ssize_t j
        clear(self.rows, <double*>out)
        for j in range(self.columns):
            if (<const double*>x)[j]:
                self.add_column(j, (<const double*>x)[j], <double*>out)
        return 0

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.columns):
            (<double*>out)[j] = self.dot_column(j, <const double*>y)
        return 0

    cdef int analyse(self) except -1:
        by_columns, by_rows = self.matrix, self.matrix.tocsr()
        size = self.columns + self.rows
        self.augmented_entries = np.concatenate([by_columns.data, by_rows.data, [0]])  # Not empty.
        indices = np.concatenate([by_columns.indices + self.columns, by_rows.indices])
        starts = np.concatenate([self.starts, by_rows.indptr[1:] + np.intp(by_rows.nnz)])
        augmented = SimpleNamespace(shape=(size, size), indices=indices, indptr=starts)
        self.stacked = np.empty(size)
        self.factor = SparseFactor(augmented, self.columns, self.monitor)
        return 0

    cdef int try_factor(self, const double* weights, double shift) except -1 nogil:
        if self.factor is None:
            with gil:
                self.analyse()
        cdef Py_ssize_t i, j, p, n = self.columns
        cdef double* diagonal = &self.stacked[0]
        for i in range(self.rows):
            diagonal[n + i] = shift
        for j in range(n):
            diagonal[j] = 1 / weights[j]
            for p in range(self.starts[j], self.starts[j + 1]):
                diagonal[n + self.indices[p]] += self.ridge * weights[j] * self.entries[p] ** 2
        return self.factor.factor(&self.augmented_entries[0], diagonal) == EXACT

    cdef int solve_rows(self, double* vector) except -1 nogil:
        cdef double* stacked = &self.stacked[0]
        clear(self.columns, stacked)
        scale(self.rows, -1, vector, stacked + self.columns)
        self.factor.solve(stacked)
        copy(self.rows, stacked + self.columns, vector)
        return 0


@cython.final
cdef class SparseSubmatrix(Submatrix):
    cdef double solve_cost(self, Py_ssize_t count) noexcept nogil:
        return Submatrix.solve_cost(self, count) * count / self.whole.columns

    cdef int apply(self, const void* values, void* out) except -1 nogil:
        cdef Py_ssize_t k
        clear(self.rows, <double*>out)
        for k in range(self.columns):
            (<SparseSensing>self.whole).add_column(
                self.selected[k], (<const double*>values)[k], <double*>out
            )
        self.spent += self.whole.product_cost * self.columns / self.whole.columns
        return 0

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.columns):
            (<double*>out)[k] = (<SparseSensing>self.whole).dot_column(self.selected[k], <double*>y)
        self.spent += self.whole.product_cost * self.columns / self.whole.columns
        return 0


@cython.final
cdef class DenseSensing(SensingMatrix):
    """A Fortran-ordered matrix, so that a product with a sparse x reads only its columns."""

    cdef const double[::1, :] matrix
    cdef Cholesky factor
    cdef bint is_orthogonal  # The factor is the L of A·√D = LQ, and A·D·Aᵀ is never formed.
    cdef Buffer _weighted

    def __init__(self, const double[::1, :] matrix not None, Monitor monitor):
        SensingMatrix.__init__(self, matrix.shape[0], matrix.shape[1], matrix.size, monitor)
        self.matrix, self.factor, self._weighted = matrix, Cholesky(), Buffer()

    cdef Submatrix submatrix(self):
        return DenseSubmatrix(self)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef Py_ssize_t j, m = self.rows, count = 0
        cdef const double* values = <const double*>x
        for j in range(self.columns):
            count += values[j] != 0
        if 2 * count > self.columns:
            return blas.gemv(
                c"N", m, self.columns, 1, &self.matrix[0, 0], m, values, 0, <double*>out
            )
        clear(m, <double*>out)
        for j in range(self.columns):
            if values[j]:
                combine(m, 1, <double*>out, values[j], &self.matrix[0, j], <double*>out)
        return 0

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        cdef Py_ssize_t m = self.rows
        return blas.gemv(
            c"T", m, self.columns, 1, &self.matrix[0, 0], m, <const double*>y, 0, <double*>out
        )

    cdef bint factor_more_accurately(self) noexcept nogil:
        if self.is_orthogonal:
            return False
        self.is_orthogonal = True
        return True

    cdef void weigh(
        self, Py_ssize_t first, Py_ssize_t count, const double* weights, double* out
    ) noexcept nogil:
        """Some columns of A·√D."""
        cdef Py_ssize_t j
        for j in range(first, first + count):
            scale(self.rows, sqrt(weights[j]), &self.matrix[0, j], out + (j - first) * self.rows)

    cdef int try_factor(self, const double* weights, double shift) except -1 nogil:
        self.factor.order = 0
        self.factor.make_room(self.rows)
        if self.is_orthogonal:
            return self.factor_orthogonally(weights, shift)
        cdef Py_ssize_t count, first = 0, m = self.rows
        cdef double* part = self._weighted.doubles(m * min(self.columns, COLUMNS_PER_POLL))
        while first < self.columns:
            count = min(COLUMNS_PER_POLL, self.columns - first)
            self.weigh(first, count, weights, part)
            blas.syrk(
                c"L", c"N", m, count, 1, part, m, first > 0, self.factor.lower, self.factor.stride
            )
            if self.monitor.poll():
                return False
            first += count
        return factor_with_ridge(self.factor, m, self.ridge, shift)

    cdef int factor_orthogonally(self, const double* weights, double shift) except -1 nogil:
        """Begin with the ridge as a triangle, and merge each part of the columns into it."""
        cdef Py_ssize_t i, j, count, first = 0, m = self.rows
        cdef Py_ssize_t width = min(self.columns, max(m, <Py_ssize_t>COLUMNS_PER_POLL))
        cdef double* triangle = self._weighted.doubles(m * (m + width + LQ_WORKSPACE))
        cdef double* part = triangle + m * m
        clear(m * (m + 1), triangle)
        for j in range(self.columns):
            for i in range(m):
                part[i] += weights[j] * self.matrix[i, j] ** 2
        for i in range(m):
            triangle[i * (m + 1)] = sqrt(ORTHOGONAL_RIDGE * part[i] + shift)
        while first < self.columns:
            count = min(width, self.columns - first)
            self.weigh(first, count, weights, part)
            blas.gelqf(m, m + count, triangle, m, part + m * width, LQ_WORKSPACE * m)
            for j in range(m):
                clear(j, triangle + j * m)
            if self.monitor.poll():
                return False
            first += count
        for j in range(m):
            copy(m, triangle + j * m, self.factor.lower + j * self.factor.stride)
        self.factor.order = m
        return True

    cdef int solve_rows(self, double* vector) except -1 nogil:
        return self.factor.solve(vector)


@cython.final
cdef class DenseSubmatrix(Submatrix):
    """A copy of the columns, with the factor of their Gram matrix."""

    cdef Cholesky factor

    def __cinit__(self):
        self.factor, self.has_factor = Cholesky(), True

    cdef int solve_by_factor(self, double* vector) except -1 nogil:
        self.factor.solve(vector)
        return True

    cdef double solve_cost(self, Py_ssize_t count) noexcept nogil:
        return count * (6.0 * self.rows + count * (self.rows / 2.0 + count / 4.0) / MATRIX_SPEEDUP)

    cdef int select(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, m = self.rows
        cdef double* packed = self._work.doubles(m * count)
        self.columns, self.factor.order = count, 0
        self.spent += self.solve_cost(count)
        for k in range(count):
            copy(m, &(<DenseSensing>self.whole).matrix[0, columns[k]], packed + k * m)
        self.factor.make_room(count)
        blas.syrk(c"L", c"T", count, m, 1, packed, m, 0, self.factor.lower, self.factor.stride)
        return factor_with_ridge(self.factor, count, RIDGE, 0)

    cdef int apply(self, const void* values, void* out) except -1 nogil:
        return self.multiply_packed(c"N", <const double*>values, <double*>out)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        return self.multiply_packed(c"T", <const double*>y, <double*>out)

    cdef int multiply_packed(self, char trans, const double* x, double* out) except -1 nogil:
        cdef const double* packed = <const double*>self._work.data
        return blas.gemv(trans, self.rows, self.columns, 1, packed, self.rows, x, 0, out)


cdef int factor_with_ridge(
    Cholesky factor, Py_ssize_t order, double ridge, double shift
) except -1 nogil:
    """Factor the Gram matrix that has been written into `factor`, with its diagonal raised."""
    cdef Py_ssize_t k
    cdef double* entry
    for k in range(order):
        entry = factor.lower + k * (factor.stride + 1)
        entry[0] += ridge * entry[0] + shift
    return factor.extend(order)
