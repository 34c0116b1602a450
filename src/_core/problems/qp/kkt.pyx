"""The matrices of a quadratic program, as the one linear system that all its methods solve:

    ⎡ P + diag(d₁)      Aᵀ     ⎤
    ⎣      A        −diag(d₂)  ⎦,    d = (d₁, d₂) ≥ 0.

Vectors are stacked likewise: n places for the variables, then m for the rows.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.ldl.factor cimport ABANDONED, EXACT, PERTURBED, Ldl
from pyfast._core.linalg.ldl.supernodes cimport Pattern, Supernodes
from pyfast._core.linalg.vector cimport VectorKernels, vector_operations

cdef enum:
    LONG_ROW = 24  # Beside so many entries, a mispredicted end of the loop costs little.

# How many multiplications BLAS makes in the time of one by a sparse entry.
cdef double MATRIX_SPEEDUP = 12
cdef double VECTOR_SPEEDUP = 3
# The cost of starting on a sparse row or column, in the same unit.
cdef double LOOP_COST = 4
# A row whose d₂ is above this has been switched off.
cdef double SWITCHED_OFF = 1e39
# A variable whose d₁ reaches this is held still.
cdef double HELD = 1e59
# Forming AᵀA rounds its diagonal by about this much, which must not make it indefinite.
cdef double ROUNDING_SHIFT = 2e-15
# Refinement stops at a step that leaves more than this share of the squared residual.
cdef double LEAST_PROGRESS = 0.9


cdef class Kkt:
    """What the methods need of P and A. A factor lives in a buffer of the caller's."""

    def __init__(self, Py_ssize_t n, Py_ssize_t m, Monitor monitor not None):
        self.n, self.m, self.size = n, m, blas.as_int(n + m)
        self.monitor = monitor
        self._krylov = Buffer()

    cdef int multiply(
        self, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        """Px, and cross = (Aᵀy, Ax). Only the last m places of the stacked `y` are read."""
        with gil:
            raise NotImplementedError

    cdef void measure(self, const double* scale, double* of_P, double* of_A) noexcept nogil:
        """After scaling: the root mean square entry in P's columns, and A's columns and rows."""

    cdef void read_diagonal(self, double* diagonal, double* others) noexcept nogil:
        """P's diagonal, and the sum of the other magnitudes in each of its rows."""

    cdef void rescale(self, const double* scale, double cost) noexcept nogil:
        """Multiply the system by diag(scale) on both sides, and P by `cost` as well."""

    cdef int factor(self, const double* diagonal, Buffer factor) except -1 nogil:
        """Factor the system with d = `diagonal`, and return an `Outcome`."""
        with gil:
            raise NotImplementedError

    cdef int solve(self, Buffer factor, double* vector) except -1 nogil:
        """Overwrite a right-hand side with the solution."""
        with gil:
            raise NotImplementedError

    cdef int apply(
        self, const double* diagonal, const double* vector, double* out, double* work
    ) except -1 nogil:
        """The system with d = `diagonal`, times a vector. `work` has n places."""
        cdef Py_ssize_t k
        self.multiply(vector, vector, work, out)
        for k in range(self.n):
            out[k] += work[k] + diagonal[k] * vector[k]
        for k in range(self.n, self.size):
            out[k] -= diagonal[k] * vector[k]
        return 0

    cdef int solve_closely(
        self, Buffer factor, const double* diagonal, const double* weights, int most_steps,
        double* vector,
    ) except -1 nogil:
        """Solve with d = `diagonal`, given the factor of a nearby system; return the solves used.

        The factor's solution is refined by generalised conjugate residuals until the residual,
        times `weights`, has a norm of at most 1. Unlike plain refinement, that also converges in
        the few directions where the factor's regularisation outweighs the matrix.
        """
        cdef const VectorKernels* vectors = vector_operations(False)
        cdef Py_ssize_t k, size = self.size
        cdef double* residual = self._krylov.doubles(2 * (most_steps + 1) * size)
        cdef double* work = residual + size
        cdef double* direction  # Each is followed by its weighted image; those are orthonormal.
        cdef double* image
        cdef double* earlier
        cdef double length, share, remaining
        cdef int step, other

        memcpy(residual, vector, size * sizeof(double))
        self.solve(factor, vector)
        if most_steps == 0:
            return 1
        image = work + size
        self.apply(diagonal, vector, image, work)
        for k in range(size):
            residual[k] = (residual[k] - image[k]) * weights[k]

        for step in range(most_steps):
            remaining = vectors.dot(size, residual, residual)
            if not remaining > 1 or self.monitor.poll():
                return step + 1
            direction = residual + 2 * (step + 1) * size
            image = direction + size
            for k in range(size):
                direction[k] = residual[k] / weights[k]
            self.solve(factor, direction)
            self.apply(diagonal, direction, image, work)
            for k in range(size):
                image[k] *= weights[k]
            for other in range(step):
                earlier = residual + 2 * (other + 1) * size
                share = vectors.dot(size, image, earlier + size)
                vectors.combine(2 * size, 1, direction, -share, earlier, direction)
            length = sqrt(vectors.dot(size, image, image))
            share = vectors.dot(size, image, residual) / length
            if not share * share > (1 - LEAST_PROGRESS) * remaining:
                return step + 2
            vectors.combine(2 * size, 1 / length, direction, 0, direction, direction)
            vectors.combine(size, 1, vector, share, direction, vector)
            vectors.combine(size, 1, residual, -share, image, residual)
        return most_steps + 1


@cython.final
cdef class SparseKkt(Kkt):
    """The whole system by rows, factored as LDLᵀ.

    P (both triangles) and A are canonical CSR arrays. `earlier` lends its analysis if it has the
    same pattern. If `monitor` calls a halt during the analysis, every factorisation is abandoned.
    """

    cdef Buffer _starts, _columns, _entries
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* splits  # Where P ends, and Aᵀ begins, in each of the first n rows.
    cdef int* columns
    cdef int* by_length
    cdef double* entries
    cdef Ldl ldl

    def __init__(self, P, A, Monitor monitor, Kkt earlier=None):
        Kkt.__init__(self, P.shape[0], A.shape[0], monitor)
        cdef Py_ssize_t n_entries = P.nnz + 2 * A.nnz
        self._starts, self._columns, self._entries = Buffer(), Buffer(), Buffer()
        self.starts = self._starts.indices(self.size + 1 + self.n)
        self.splits = self.starts + self.size + 1
        self.columns = <int*>self._columns.reserve(n_entries + self.size, sizeof(int))
        self.by_length = self.columns + n_entries
        self.entries = self._entries.doubles(n_entries)
        self.assemble(
            P.indptr.astype("p", copy=False), P.indices.astype("i", copy=False), P.data,
            A.indptr.astype("p", copy=False), A.indices.astype("i", copy=False), A.data,
        )
        self.sort_rows()
        self.product_cost = n_entries + LOOP_COST * (self.size + self.n)

        cdef Supernodes shape
        if isinstance(earlier, SparseKkt) and self.has_pattern_of(earlier):
            shape = (<SparseKkt>earlier).ldl.shape
        else:
            shape = Supernodes()
            if not shape.analyse(Pattern(self.size, self.starts, self.columns), monitor):
                return
        self.ldl = Ldl(shape, self.n, n_entries)
        self.solve_cost = 1.5 * shape.n_values + 2 * LOOP_COST * shape.n_panels
        self.factor_cost = (
            shape.n_planned + shape.scalar_products + shape.blocked_products / MATRIX_SPEEDUP
            + 3 * self.solve_cost + n_entries
        )

    cdef void assemble(
        self,
        const Py_ssize_t[::1] P_starts, const int[::1] P_columns, const double[::1] P_entries,
        const Py_ssize_t[::1] A_starts, const int[::1] A_columns, const double[::1] A_entries,
    ) noexcept:
        cdef Py_ssize_t i, j, p, place, n = self.n
        with nogil:
            memset(self.splits, 0, n * sizeof(Py_ssize_t))
            for p in range(A_starts[self.m]):
                self.splits[A_columns[p]] += 1
            self.starts[0] = 0
            for j in range(n):
                place = self.starts[j]
                for p in range(P_starts[j], P_starts[j + 1]):
                    self.columns[place], self.entries[place] = P_columns[p], P_entries[p]
                    place += 1
                self.starts[j + 1] = self.splits[j] = place + self.splits[j]
            for i in range(self.m + 1):
                self.starts[n + i] = self.starts[n] + A_starts[i]
            # Aᵀ is filled from its far end, which leaves `splits` where it begins.
            for i in range(self.m - 1, -1, -1):
                for p in range(A_starts[i], A_starts[i + 1]):
                    j, place = A_columns[p], self.starts[n] + p
                    self.splits[j] -= 1
                    self.columns[place], self.columns[self.splits[j]] = j, n + i
                    self.entries[place] = self.entries[self.splits[j]] = A_entries[p]

    cdef bint has_pattern_of(self, SparseKkt other) noexcept:
        cdef Py_ssize_t k
        if other.size != self.size:
            return False
        for k in range(self.size + 1):
            if self.starts[k] != other.starts[k]:
                return False
        for k in range(self.starts[self.size]):
            if self.columns[k] != other.columns[k]:
                return False
        return True

    cdef void sort_rows(self) noexcept nogil:
        """List the rows of P, then of A, by length, so that the processor predicts their loops."""
        cdef Py_ssize_t ends[2 * LONG_ROW + 3]
        cdef Py_ssize_t k
        memset(ends, 0, sizeof(ends))
        for k in range(self.size):
            ends[self.kind_of(k) + 1] += 1
        for k in range(2 * LONG_ROW + 2):
            ends[k + 1] += ends[k]
        for k in range(self.size):
            self.by_length[ends[self.kind_of(k)]] = k
            ends[self.kind_of(k)] += 1

    cdef inline Py_ssize_t kind_of(self, Py_ssize_t k) noexcept nogil:
        if k < self.n:
            return min(self.splits[k] - self.starts[k], LONG_ROW)
        return min(self.starts[k + 1] - self.starts[k], LONG_ROW) + LONG_ROW + 1

    cdef inline double typical(
        self, Py_ssize_t start, Py_ssize_t end, const double* scale
    ) noexcept nogil:
        cdef double total = 0, entry
        cdef Py_ssize_t p
        for p in range(start, end):
            entry = self.entries[p] * scale[self.columns[p]]
            total += entry * entry
        return sqrt(total / (end - start)) if total else 0

    cdef int multiply(
        self, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        cdef const int* columns = self.columns
        cdef const double* entries = self.entries
        cdef Py_ssize_t i, k, p
        cdef double total, weight
        memset(cross, 0, self.n * sizeof(double))
        for i in range(self.size):
            k, total = self.by_length[i], 0
            if k < self.n:
                for p in range(self.starts[k], self.splits[k]):
                    total += entries[p] * x[columns[p]]
                Px[k] = total
            else:  # One pass over a row of A serves both products.
                weight = y[k]
                for p in range(self.starts[k], self.starts[k + 1]):
                    total += entries[p] * x[columns[p]]
                    cross[columns[p]] += entries[p] * weight
                cross[k] = total
        return 0

    cdef void measure(self, const double* scale, double* of_P, double* of_A) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n):
            of_P[k] = scale[k] * self.typical(self.starts[k], self.splits[k], scale)
            of_A[k] = scale[k] * self.typical(self.splits[k], self.starts[k + 1], scale)
        for k in range(self.n, self.size):
            of_A[k] = scale[k] * self.typical(self.starts[k], self.starts[k + 1], scale)

    cdef void read_diagonal(self, double* diagonal, double* others) noexcept nogil:
        cdef Py_ssize_t k, p
        for k in range(self.n):
            diagonal[k] = others[k] = 0
            for p in range(self.starts[k], self.splits[k]):
                if self.columns[p] == k:
                    diagonal[k] = self.entries[p]
                else:
                    others[k] += fabs(self.entries[p])

    cdef void rescale(self, const double* scale, double cost) noexcept nogil:
        cdef Py_ssize_t k, p
        for k in range(self.size):
            for p in range(self.starts[k], self.starts[k + 1]):
                self.entries[p] *= scale[k] * scale[self.columns[p]]
        for k in range(self.n):
            for p in range(self.starts[k], self.splits[k]):
                self.entries[p] *= cost

    cdef int factor(self, const double* diagonal, Buffer factor) except -1 nogil:
        if self.ldl is None:
            return ABANDONED
        self.n_factorizations += 1
        return self.ldl.factor(self.entries, diagonal, factor, self.monitor)

    cdef int solve(self, Buffer factor, double* vector) except -1 nogil:
        return self.ldl.solve(factor, vector)


@cython.final
cdef class DenseKkt(Kkt):
    """Copies of C-ordered P and A.

    A factor is 1/d₂, a list of the variables that are not held, which begins with their number, and
    Cholesky's factor of P + d₁ + AᵀA/d₂ on those.
    """

    cdef Buffer _entries, _weighted, _counts
    cdef double* P
    cdef double* A  # Its rows are contiguous, so BLAS sees the n×m Aᵀ.
    cdef double* work
    cdef Py_ssize_t* counts  # Of the entries in the rows of P and A, and the columns of A.

    def __init__(
        self, const double[:, ::1] P not None, const double[:, ::1] A not None, Monitor monitor
    ):
        Kkt.__init__(self, P.shape[0], A.shape[0], monitor)
        cdef Py_ssize_t j, k, n = self.n, m = self.m
        self._entries, self._weighted, self._counts = Buffer(), Buffer(), Buffer()
        self.P = self._entries.doubles((n + 1) * self.size)
        self.A, self.work = self.P + n * n, self.P + n * self.size
        memcpy(self.P, &P[0, 0], n * n * sizeof(double))
        if m:
            memcpy(self.A, &A[0, 0], n * m * sizeof(double))
        self.counts = self._counts.indices(self.size + n)
        memset(self.counts, 0, (self.size + n) * sizeof(Py_ssize_t))
        for k in range(self.size):
            for j in range(n):
                if self.P[k * n + j]:
                    self.counts[k] += 1
                    self.counts[self.size + j] += k >= n
        self.product_cost = n * (0.5 * n + 2.0 * m) / VECTOR_SPEEDUP + LOOP_COST * self.size
        self.solve_cost = n * (n + 2.0 * m) / VECTOR_SPEEDUP + 3 * LOOP_COST * self.size
        self.factor_cost = n * n * (n / 6.0 + m / 2.0) / MATRIX_SPEEDUP + 4 * self.solve_cost

    cdef int multiply(
        self, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        cdef Py_ssize_t n = self.n
        blas.symv(c"L", n, 1, self.P, n, x, 0, Px)
        memset(cross, 0, n * sizeof(double))  # BLAS leaves it alone if there are no rows.
        blas.gemv(c"N", n, self.m, 1, self.A, n, y + n, 1, cross)
        return blas.gemv(c"T", n, self.m, 1, self.A, n, x, 0, cross + n)

    cdef void measure(self, const double* scale, double* of_P, double* of_A) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n
        cdef double* norms
        cdef double square, total
        memset(of_A, 0, n * sizeof(double))
        for k in range(self.size):
            total = 0
            if k < n:
                for j in range(n):
                    total += (self.P[k * n + j] * scale[j]) ** 2
            else:
                for j in range(n):
                    square = (self.P[k * n + j] * scale[j]) ** 2
                    total += square
                    of_A[j] += square * scale[k] * scale[k]
            norms = of_P if k < n else of_A
            norms[k] = scale[k] * sqrt(total / max(self.counts[k], 1))
        for j in range(n):
            of_A[j] = sqrt(of_A[j] / max(self.counts[self.size + j], 1))

    cdef void read_diagonal(self, double* diagonal, double* others) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n
        cdef double total
        for k in range(n):
            diagonal[k], total = self.P[k * n + k], 0
            for j in range(n):
                total += fabs(self.P[k * n + j])
            others[k] = total - fabs(diagonal[k])

    cdef void rescale(self, const double* scale, double cost) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n
        cdef double weight
        for k in range(self.size):
            weight = scale[k] * (cost if k < n else 1)
            for j in range(n):
                self.P[k * n + j] *= weight * scale[j]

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
            width += diagonal[j] < HELD
        n_free[0] = width
        for i in range(self.m):
            inverses[i] = 1 / diagonal[n + i]
            if diagonal[n + i] < SWITCHED_OFF:
                root = sqrt(inverses[i])
                for j in range(width):
                    weighted[count * width + j] = root * self.A[i * n + free[j]]
                count += 1
        while not self.monitor.poll():
            for i in range(width):
                for j in range(i, width):
                    reduced[i * width + j] = self.P[free[i] * n + free[j]]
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
            self.work[i] = vector[n + i] * inverses[i]
        blas.gemv(c"N", n, self.m, 1, self.A, n, self.work, 1, vector)
        for i in range(width):
            self.work[i] = vector[free[i]]
        blas.trsv(c"L", c"N", width, reduced, width, self.work)
        blas.trsv(c"L", c"T", width, reduced, width, self.work)
        memset(vector, 0, n * sizeof(double))
        for i in range(width):
            vector[free[i]] = self.work[i]
        blas.gemv(c"T", n, self.m, 1, self.A, n, vector, -1, vector + n)
        for i in range(self.m):
            vector[n + i] *= inverses[i]
        return 0
