# The best point so far, and its conversion to the user's L, S and y.


@cython.final
cdef class KeptPoint:
    """Holds two arrays for L, of which each step overwrites one, so that keeping it is free."""

    cdef SingularValueThreshold source
    cdef tuple low_ranks
    cdef void* low_rank_entries[2]
    cdef int latest, kept  # Which of the two holds the latest step's L, and which the kept one.
    cdef object state
    cdef void* state_entries
    cdef SparseStep rule
    cdef double rho  # Zero until a point is kept.
    cdef Py_ssize_t rank
    cdef Buffer factors  # The singular values of L, and then its right singular vectors.

    def __init__(self, SingularValueThreshold source not None):
        self.source, self.factors = source, Buffer()
        self.low_ranks = np.empty_like(source.data), np.empty_like(source.data)
        self.state = np.empty_like(source.data)
        self.low_rank_entries = [address(self.low_ranks[0]), address(self.low_ranks[1])]
        self.state_entries = address(self.state)

    cdef void* next_low_rank(self) noexcept nogil:
        """Where a step writes its L."""
        self.latest = 1 - self.kept
        return self.low_rank_entries[self.latest]

    cdef int keep(
        self, const void* state, SparseStep rule, double rho, double threshold
    ) except -1 nogil:
        cdef Py_ssize_t k, rank = self.source.rank, n = self.source._n
        cdef double* values = self.factors.doubles(rank * (1 + n))
        for k in range(rank):
            values[k] = self.source.values[k] - threshold
        copy(rank * n, self.source.vectors, values + rank)
        memcpy(self.state_entries, state, self.source._m * n * itemsize(self.source._single))
        self.kept, self.rule, self.rho, self.rank = self.latest, rule, rho, rank
        return 0

    cdef tuple snapshot(self, const void* state, SparseStep rule, double rho):
        """New arrays ((L, S), y) of the latest step."""
        low_rank = self.low_ranks[self.latest].copy()
        return self.separate(
            state, rule, rho, low_rank, np.empty_like(low_rank), np.empty_like(low_rank)
        )

    cdef tuple solution(self):
        """Those of the kept point, which take the place of the workspace."""
        low_rank, spare = self.low_ranks[self.kept], self.low_ranks[1 - self.kept]
        return self.separate(self.state_entries, self.rule, self.rho, low_rank, spare, self.state)

    cdef tuple separate(
        self, const void* state, SparseStep rule, double rho, low_rank, sparse, multiplier
    ):
        cdef const void* low_rank_entries = address(low_rank)
        cdef void* sparse_entries = address(sparse)
        cdef void* multiplier_entries = address(multiplier)
        cdef Py_ssize_t size = low_rank.size
        with nogil:
            # The Lagrangian has + yᵀ(L + S − X), so y is −Y.
            self.source.kernels.separate(
                size, self.source.entries, state, low_rank_entries, &rule, -rho, sparse_entries,
                multiplier_entries,
            )
        return (low_rank, sparse), multiplier

    def singular_factors(self):
        """The singular values of L, and its right singular vectors as rows."""
        cdef const double* values = <const double*>self.factors.data
        vectors = to_array(self.rank * self.source._n, values + self.rank)
        return to_array(self.rank, values), vectors.reshape(self.rank, self.source._n)
