# The system of kkt.pxi, for sparse matrices.

cdef enum:
    LONG_ROW = 24  # Beside so many entries, a mispredicted end of the loop costs little.


@cython.final
cdef class SparseKKT(KKT):
    """The whole system by rows, factored as LDLᵀ.

    P has both triangles. `earlier` lends its analysis if it has the same pattern. If `monitor`
    calls a halt during the analysis, every factorisation is abandoned.
    """

    cdef Buffer _starts, _columns, _entries
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* splits  # Where P ends, and Aᵀ begins, in each of the first n rows.
    cdef int* columns
    cdef int* by_length
    cdef double* entries
    cdef Ldl ldl

    def __init__(self, CompressedRows P, CompressedRows A, Monitor monitor, KKT earlier):
        KKT.__init__(self, A.n, A.m, monitor)
        cdef Py_ssize_t n_entries = P.nnz + 2 * A.nnz
        self._starts, self._columns, self._entries = Buffer(), Buffer(), Buffer()
        self.starts = self._starts.indices(self.size + 1 + self.n)
        self.splits = self.starts + self.size + 1
        self.columns = <int*>self._columns.reserve(n_entries + self.size, sizeof(int))
        self.by_length = self.columns + n_entries
        self.entries = self._entries.doubles(n_entries)
        self.assemble(P.starts, P.columns, P.entries, A.starts, A.columns, A.entries)
        self.sort_rows()
        self.product_cost = n_entries + LOOP_COST * (self.size + self.n)

        cdef Supernodes shape
        if isinstance(earlier, SparseKKT) and self.has_pattern_of(earlier):
            shape = (<SparseKKT>earlier).ldl.shape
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

    cdef bint has_pattern_of(self, SparseKKT other) noexcept:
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

    cdef int weigh(
        self, Entries entries, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        # Each call is compiled with its own constant.
        if entries == VALUES:
            weigh_sparse(self, VALUES, x, y, Px, cross)
        elif entries == MAGNITUDES:
            weigh_sparse(self, MAGNITUDES, x, y, Px, cross)
        elif entries == SQUARES:
            weigh_sparse(self, SQUARES, x, y, Px, cross)
        elif entries == LOGARITHMS:
            weigh_sparse(self, LOGARITHMS, x, y, Px, cross)
        else:
            weigh_sparse(self, PATTERN, x, y, Px, cross)
        return 0

    cdef void read_diagonal(self, double* diagonal) noexcept nogil:
        cdef Py_ssize_t k, p
        for k in range(self.n):
            diagonal[k] = 0
            for p in range(self.starts[k], self.splits[k]):
                if self.columns[p] == k:
                    diagonal[k] = self.entries[p]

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


cdef inline double taken(Entries entries, double entry) noexcept nogil:
    if entries == VALUES:
        return entry
    if entries == MAGNITUDES:
        return fabs(entry)
    if entries == LOGARITHMS:
        return log(fabs(entry))
    return entry * entry if entries == SQUARES else 1


cdef inline void weigh_sparse(
    SparseKKT kkt, Entries entries, const double* x, const double* y, double* Px, double* cross
) noexcept nogil:
    cdef const int* columns = kkt.columns
    cdef const double* values = kkt.entries
    cdef const Py_ssize_t* starts = kkt.starts
    cdef Py_ssize_t i, k, p, end
    cdef double total, other, weight, entry
    clear(kkt.n, cross)
    for i in range(kkt.n):
        k, total, other = kkt.by_length[i], 0, 0
        p, end = starts[k], kkt.splits[k]
        while p + 4 <= end:  # One sum would make each addition wait for the last.
            total += taken(entries, values[p]) * x[columns[p]] + (
                taken(entries, values[p + 1]) * x[columns[p + 1]]
            )
            other += taken(entries, values[p + 2]) * x[columns[p + 2]] + (
                taken(entries, values[p + 3]) * x[columns[p + 3]]
            )
            p += 4
        while p < end:
            total += taken(entries, values[p]) * x[columns[p]]
            p += 1
        Px[k] = total + other
    for i in range(kkt.n, kkt.size):  # One pass over a row of A serves both products.
        k, total = kkt.by_length[i], 0
        weight = y[k]
        for p in range(starts[k], starts[k + 1]):
            entry = taken(entries, values[p])
            total += entry * x[columns[p]]
            cross[columns[p]] += entry * weight
        cross[k] = total
