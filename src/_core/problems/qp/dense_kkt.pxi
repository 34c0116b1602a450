# The system of kkt.pxi for a dense A, reduced to the variables or to the rows.

cdef extern from "problems/qp/weigh.h" nogil:
    const WeighKernels* weigh_kernels(int isa, int single)

cdef enum:
    COLUMNS_PER_PRODUCT = 512  # So many columns of a wide A stay in cache while they are weighted.

# Forming AᵀA rounds its diagonal by about this much, which must not make it indefinite.
cdef double ROUNDING_SHIFT = 2e-15


cdef inline const WeighKernels* dense_kernels() noexcept nogil:
    return weigh_kernels(instruction_set(), False)


cdef void rescale_rows(
    Py_ssize_t m, Py_ssize_t n, double* A, const double* rows, double factor, const double* columns
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        dense_kernels().rescale(n, factor * rows[i], columns, A + i * n, A + i * n)


cdef inline void gather(
    Py_ssize_t count, const Py_ssize_t* chosen, double factor, const double* row, double* out
) noexcept nogil:
    """`factor` times the entries of a row at some rising places."""
    cdef Py_ssize_t j
    if count and chosen[count - 1] - chosen[0] == count - 1:
        scale_by(count, factor, row + chosen[0], out)
    else:
        for j in range(count):
            out[j] = factor * row[chosen[j]]


@cython.final
cdef class DenseKKT(KKT):
    """Copies of C-ordered P and A.

    A factor is 1/d₂, a list of the variables that are not held, which begins with their number, and
    Cholesky's factor of P + d₁ + AᵀA/d₂ on those.
    """

    def __init__(self, P, A, Monitor monitor):
        cdef Plain rows = plain(A, 2)
        KKT.__init__(self, rows.columns, rows.rows, monitor)
        cdef Py_ssize_t n = self.n, m = self.m
        self._entries, self._weighted, self.kernels = Buffer(), Buffer(), dense_kernels()
        self.P = self._entries.doubles((n + 1) * self.size)
        self.A, self._work = self.P + n * n, self.P + n * self.size
        copy(n * n, plain(P, 2).data, self.P)
        copy(n * m, rows.data, self.A)
        self.product_cost = n * (0.5 * n + 1.5 * m) / VECTOR_SPEEDUP + LOOP_COST * self.size
        self.solve_cost = n * (n + 2.0 * m) / VECTOR_SPEEDUP + 3 * LOOP_COST * self.size
        self.factor_cost = n * n * (n / 6.0 + m / 2.0) / MATRIX_SPEEDUP + 4 * self.solve_cost

    cdef int weigh(
        self, Entries entries, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        cdef Py_ssize_t n = self.n
        self.kernels.weigh(entries, n, n, self.P, x, NULL, Px, NULL)
        self.kernels.weigh(entries, self.m, n, self.A, x, y + n, cross + n, cross)
        return 0

    cdef void read_diagonal(self, double* diagonal) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n):
            diagonal[k] = self.P[k * (self.n + 1)]

    cdef void rescale(self, const double* scale, double cost) noexcept nogil:
        rescale_rows(self.n, self.n, self.P, scale, cost, scale)
        rescale_rows(self.m, self.n, self.A, scale + self.n, 1, scale)

    cdef int factor(self, const double* diagonal, Buffer factor) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.n, count = 0, width = 0
        cdef double* inverses = factor.doubles(self.size + 1 + n * n)
        cdef Py_ssize_t* n_free = <Py_ssize_t*>(inverses + self.m)
        cdef Py_ssize_t* free = n_free + 1
        cdef double* reduced = inverses + self.size + 1
        cdef double* weighted = self._weighted.doubles(n * self.m)
        cdef double root, shift = ROUNDING_SHIFT
        self.n_factorizations += 1
        for j in range(n):
            free[width] = j
            width += diagonal[j] < held()
        n_free[0] = width
        for i in range(self.m):
            inverses[i] = 1 / diagonal[n + i]
            if diagonal[n + i] < held():
                root = sqrt(inverses[i])
                gather(width, free, root, self.A + i * n, weighted + count * width)
                count += 1
        while not self.monitor.poll():
            for i in range(width):
                gather(width - i, free + i, 1, self.P + free[i] * n, reduced + i * (width + 1))
            blas.syrk(c"L", c"N", width, count, 1, weighted, width, 1, reduced, width)
            for j in range(width):
                reduced[j * width + j] += diagonal[free[j]] + shift * fabs(reduced[j * width + j])
            if not blas.potrf(c"L", width, reduced, width):
                return EXACT if shift == ROUNDING_SHIFT else PERTURBED
            if shift > 1:
                return PERTURBED
            shift *= 1000
        return ABANDONED

    cdef int solve(self, Buffer factor, double* vector) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        cdef const double* inverses = <double*>factor.data
        cdef const Py_ssize_t* n_free = <Py_ssize_t*>(inverses + self.m)
        cdef const Py_ssize_t* free = n_free + 1
        cdef const double* reduced = inverses + self.size + 1
        cdef Py_ssize_t width = n_free[0]
        for i in range(self.m):
            self._work[i] = vector[n + i] * inverses[i]
        blas.gemv(c"N", n, self.m, 1, self.A, n, self._work, 1, vector)
        for i in range(width):
            self._work[i] = vector[free[i]]
        blas.trsv(c"L", c"N", width, reduced, width, self._work)
        blas.trsv(c"L", c"T", width, reduced, width, self._work)
        clear(n, vector)
        for i in range(width):
            vector[free[i]] = self._work[i]
        blas.gemv(c"T", n, self.m, 1, self.A, n, vector, -1, vector + n)
        for i in range(self.m):
            vector[n + i] *= inverses[i]
        return 0


@cython.final
cdef class WideKKT(KKT):
    """Copies of a diagonal P, as a vector, and of a C-ordered A with few rows.

    With D = P + d₁, a factor is 1/D and Cholesky's factor of d₂ + AD⁻¹Aᵀ.
    """

    cdef Buffer _entries
    cdef double* P
    cdef double* A
    cdef double* work

    def __init__(
        self, const double[:] P not None, const double[:, ::1] A not None, Monitor monitor
    ):
        KKT.__init__(self, P.shape[0], A.shape[0], monitor)
        cdef Py_ssize_t k, n = self.n, m = self.m
        self._entries = Buffer()
        self.P = self._entries.doubles(n * (m + 2) + m * (m + COLUMNS_PER_PRODUCT))
        self.A, self.work = self.P + n, self.P + n * (m + 1)
        for k in range(n):
            self.P[k] = P[k]
        if m:
            copy(n * m, &A[0, 0], self.A)
        self.product_cost = 1.5 * n * m / VECTOR_SPEEDUP + self.size
        self.solve_cost = m * (m + 2.0 * n) / VECTOR_SPEEDUP + 2 * self.size
        self.factor_cost = m * m * (m / 6.0 + n / 2.0) / MATRIX_SPEEDUP + 2 * self.solve_cost

    cdef int weigh(
        self, Entries entries, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        cdef Py_ssize_t k, n = self.n
        for k in range(n):
            Px[k] = taken(entries, self.P[k]) * x[k] if self.P[k] else 0
        dense_kernels().weigh(entries, self.m, n, self.A, x, y + n, cross + n, cross)
        return 0

    cdef void read_diagonal(self, double* diagonal) noexcept nogil:
        copy(self.n, self.P, diagonal)

    cdef void rescale(self, const double* scale, double cost) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n):
            self.P[k] *= cost * scale[k] * scale[k]
        rescale_rows(self.m, self.n, self.A, scale + self.n, 1, scale)

    cdef int factor(self, const double* diagonal, Buffer factor) except -1 nogil:
        cdef Py_ssize_t i, k, width, first = 0, n = self.n, m = self.m
        cdef double* inverses = factor.doubles(n + m * m)
        cdef double* reduced = inverses + n
        cdef double* roots = self.work
        cdef double* gram = roots + n
        cdef double* weighted = gram + m * m
        cdef double shift = ROUNDING_SHIFT
        cdef bint is_definite = True
        self.n_factorizations += 1
        for k in range(n):
            is_definite &= self.P[k] + diagonal[k] > 0
            inverses[k] = 1 / fabs(self.P[k] + diagonal[k])
            roots[k] = sqrt(inverses[k])
        while first < n:
            width = min(COLUMNS_PER_PRODUCT, n - first)
            for i in range(m):
                dense_kernels().rescale(
                    width, 1, roots + first, self.A + i * n + first, weighted + i * width
                )
            blas.syrk(c"L", c"T", m, width, 1, weighted, width, first > 0, gram, m)
            first += width
            if self.monitor.poll():
                return ABANDONED
        while True:
            for i in range(m):
                copy(m - i, gram + i * (m + 1), reduced + i * (m + 1))
                reduced[i * (m + 1)] += diagonal[n + i] + shift * gram[i * (m + 1)]
            if not blas.potrf(c"L", m, reduced, m) or shift > 1:
                return EXACT if is_definite and shift == ROUNDING_SHIFT else PERTURBED
            shift *= 1000

    cdef int solve(self, Buffer factor, double* vector) except -1 nogil:
        cdef Py_ssize_t n = self.n, m = self.m
        cdef const double* inverses = <double*>factor.data
        dense_kernels().rescale(n, 1, inverses, vector, self.work)
        blas.gemv(c"T", n, m, 1, self.A, n, self.work, -1, vector + n)
        blas.trsv(c"L", c"N", m, inverses + n, m, vector + n)
        blas.trsv(c"L", c"T", m, inverses + n, m, vector + n)
        blas.gemv(c"N", n, m, -1, self.A, n, vector + n, 1, vector)
        dense_kernels().rescale(n, 1, inverses, vector, vector)
        return 0
