# The singular-value threshold of a tall matrix that is formed a tile of rows at a time.
#
# With M = UΣVᵀ, the threshold is M·V·diag(1 − t/σ)₊·Vᵀ, so only Σ and V are needed. They come from
#
# - the eigenvectors of the Gram matrix MᵀM, which squares the condition number;
# - the SVD of M's triangular factor, which is as accurate as the SVD of M; or
# - either of those for M·Q, where Q is one power iteration on from the last step's V.
#
# In every case the columns of M·V are orthogonal, so the result's singular values are the σ − t.
# To BLAS, which is column-major, a tile of rows is its own transpose.

cdef enum:
    TILE_ENTRIES = 24576  # A slab's tiles stay in a second-level cache of 1 MB.
    FEWEST_TILE_ROWS = 128  # With fewer, BLAS spends its time packing the other factor.
    SPARE_VECTORS = 8  # Followed beyond the rank, to see singular values rise past the threshold.
    LQ_WORKSPACE = 65  # Reals a row, for LAPACK's blocked code.

cdef enum Scan:  # What a pass over the rows sums.
    GRAM
    TRIANGLE
    POWER
    MULTIPLIER_GRAM

# The time of an eigendecomposition, with and without vectors, in n³ flops of a matrix product.
cdef double EIGENVECTORS_COST = 15, EIGENVALUES_COST = 6
# Forming an entry of a tile from memory takes as long as this many flops.
cdef double LOAD_COST = 40


cdef struct Slab:  # The rows that one thread takes at a time, and their workspace.
    Py_ssize_t begin
    Py_ssize_t end
    double* total  # A Gram matrix or a triangular factor, which the tile follows.
    double* tile
    double* product
    double* scratch
    double paired  # ⟨Y/ρ, X⟩ on these rows.
    ResidualSums sums


cdef void scan_slab(void* threshold, Py_ssize_t piece, int lane) noexcept nogil:
    (<SingularValueThreshold>threshold)._scan_slab(piece)


@cython.final
cdef class SingularValueThreshold:
    """The threshold of X − S + Y/ρ, for a C-contiguous m×n X with m ≥ n, on `threads` threads.

    `accuracy` is the error allowed in the part that the threshold removes, relative to its norm.
    Each thread calls BLAS, which must be held to one thread if there are several.
    """

    cdef readonly object data
    cdef const void* entries
    cdef const EntryKernels* kernels
    cdef Py_ssize_t rank  # How many singular values are above the threshold.
    cdef double* values   # Falling.
    cdef double* vectors  # The right singular vectors, one after another.
    cdef double cost      # Of the latest threshold, in flops.
    cdef Py_ssize_t tile_rows
    cdef int n_slabs
    cdef Slab* slabs

    cdef bint _single
    cdef Py_ssize_t _m, _n
    cdef const void* _state
    cdef SparseStep _rule
    cdef Scan _task
    cdef Py_ssize_t _width
    cdef double _gram_range
    cdef Py_ssize_t _known  # How many of `vectors` are valid.
    cdef bint _is_dense
    cdef double* _basis
    cdef double* _map
    cdef Buffer _slabs, _arrays, _thin, _tiles, _lapack, _triangles
    cdef Py_ssize_t _counts[3]

    def __init__(self, data, double accuracy, int threads):
        cdef Py_ssize_t m = data.shape[0], n = data.shape[1]
        self.data, self.entries, self._m, self._n = data, address(data), m, n
        self._single = data.itemsize == 4
        self.kernels = entry_kernels(instruction_set(), self._single)
        # Rounding in the Gram matrix is ε·σ₁², and must be small beside t².
        self._gram_range = sqrt(accuracy / DBL_EPSILON)
        self.tile_rows = min(m, max(FEWEST_TILE_ROWS, TILE_ENTRIES // n, n // 2))
        self.n_slabs = max(1, min(threads, m // self.tile_rows))
        self._slabs, self._arrays, self._tiles = Buffer(), Buffer(), Buffer()
        self._lapack, self._triangles, self._thin = Buffer(), Buffer(), Buffer()

        self.values = self._arrays.doubles(n + n * n)
        self.vectors = self.values + n
        self.values[0] = 0

        cdef Py_ssize_t k, tile = n * self.tile_rows, stride = n * n + 2 * tile + LQ_WORKSPACE * n
        cdef double* space = self._tiles.doubles(self.n_slabs * stride)
        cdef Slab* slab
        self.slabs = <Slab*>self._slabs.reserve(self.n_slabs, sizeof(Slab))
        for k in range(self.n_slabs):
            slab = self.slabs + k
            slab.begin = piece_start(m, k, self.n_slabs)
            slab.end = piece_start(m, k + 1, self.n_slabs)
            slab.total = space + k * stride
            slab.tile = slab.total + n * n
            slab.product = slab.tile + tile
            slab.scratch = slab.product + tile

    @property
    def counts(self):
        """How many thresholds each decomposition has served."""
        return {"gram": self._counts[0], "svd": self._counts[1], "partial": self._counts[2]}

    cdef int decompose(
        self, const void* state, const SparseStep* rule, double threshold, bint may_truncate
    ) except -1 nogil:
        """Find the singular values of the state's target that exceed `threshold`."""
        self._state, self._rule = state, rule[0]
        cdef double m = self._m, n = self._n
        cdef Py_ssize_t width = min(self.rank + self.rank // 4 + SPARE_VECTORS, self._known)
        cdef double whole_cost = m * n * (n + LOAD_COST) + EIGENVECTORS_COST * n * n * n
        self.cost = m * n * (8 * width + 2 * LOAD_COST) + 4 * EIGENVECTORS_COST * n * width * width
        if may_truncate and self.rank + SPARE_VECTORS // 2 < width < n and self.cost < whole_cost:
            self._follow_subspace(width)
            self._factor(width, self._gram_suffices(threshold))
            self._count_above(threshold)
            if self.rank + SPARE_VECTORS // 2 < width:
                self._counts[2] += 1
                return 0

        self.cost = whole_cost
        cdef bint by_gram = self._gram_suffices(threshold)
        self._factor(self._n, by_gram)
        if by_gram and not self._gram_suffices(threshold):
            by_gram = False
            self._factor(self._n, by_gram)
        self._count_above(threshold)
        self._counts[0 if by_gram else 1] += 1
        return 0

    cdef int prepare(self, double threshold) except -1 nogil:
        """Make `shrink` apply `threshold`, which may be above the one that was decomposed for."""
        cdef Py_ssize_t k, n = self._n
        self._count_above(threshold)
        self._basis = self._thin.doubles(n * self.rank)
        for k in range(self.rank):
            scale(n, 1 - threshold / self.values[k], self.vectors + k * n, self._basis + k * n)
        # One n×n product or two thin ones, whichever is less work.
        cdef double thin = 4.0 * self._m * self.rank, dense = 2.0 * n * (self._m + self.rank)
        self._is_dense = dense < thin
        self.cost += n * (min(dense, thin) + 2 * LOAD_COST * self._m)
        if self._is_dense:
            self._map = self.slabs.total  # No scan comes before the last `shrink`.
            blas.gemm(
                c"N", c"T", n, n, self.rank, 1, self._basis, n, self.vectors, n, 0, self._map, n
            )
        return 0

    cdef const double* shrink(self, Slab* slab, Py_ssize_t row, Py_ssize_t rows) except NULL nogil:
        """Some rows of the thresholded matrix, in the slab's workspace."""
        cdef Py_ssize_t n = self._n, rank = self.rank
        if rank == 0:
            clear(rows * n, slab.tile)
            return slab.tile
        self._load(slab, row, rows)
        if self._is_dense:
            blas.gemm(c"N", c"N", n, rows, n, 1, self._map, n, slab.tile, n, 0, slab.product, n)
            return slab.product
        blas.gemm(
            c"T", c"N", rank, rows, n, 1, self.vectors, n, slab.tile, n, 0, slab.product, rank
        )
        blas.gemm(c"N", c"N", n, rows, rank, 1, self._basis, n, slab.product, rank, 0, slab.tile, n)
        return slab.tile

    cdef double multiplier_norm(
        self, const void* state, const SparseStep* rule, double* paired
    ) except -1 nogil:
        """The spectral norm of the state's scaled multiplier; `paired` is its product with X."""
        cdef Py_ssize_t k, n = self._n
        self._state, self._rule = state, rule[0]
        self._scan(MULTIPLIER_GRAM, n)
        paired[0] = 0
        for k in range(self.n_slabs):
            paired[0] += self.slabs[k].paired
        blas.syevd(c"L", n, self.slabs.total, n, self.slabs.scratch, self._lapack, False)
        return sqrt(max(self.slabs.scratch[n - 1], 0))

    cdef double norm_cost(self) noexcept nogil:
        cdef double m = self._m, n = self._n
        return m * n * (n + LOAD_COST) + EIGENVALUES_COST * n * n * n

    cdef void _load(self, Slab* slab, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t first = row * self._n
        self.kernels.target(
            rows * self._n, offset(self.entries, first, self._single),
            offset(self._state, first, self._single), &self._rule, slab.tile,
        )

    cdef void _scan(self, Scan task, Py_ssize_t width) noexcept nogil:
        """Sum over all the rows, into the first slab's total; triangles stay in their slabs."""
        cdef Py_ssize_t k, size = (self._n if task == POWER else width) * width
        self._task, self._width = task, width
        run_pieces(scan_slab, <void*>self, self.n_slabs, self.n_slabs)
        for k in range(1, 1 if task == TRIANGLE else self.n_slabs):
            combine(size, 1, self.slabs.total, 1, self.slabs[k].total, self.slabs.total)

    cdef int _scan_slab(self, Py_ssize_t index) except -1 nogil:
        """Sum over a slab's rows of M or, if the width is less than n, of M times the basis."""
        cdef Slab* slab = self.slabs + index
        cdef Scan task = self._task
        cdef Py_ssize_t k, rows, row = slab.begin, n = self._n, width = self._width
        cdef double* block = slab.tile if width == n else slab.product
        clear(n * width, slab.total)
        slab.paired = 0
        while row < slab.end:
            rows = min(self.tile_rows, slab.end - row)
            if task == MULTIPLIER_GRAM:
                slab.paired += self.kernels.multiplier(
                    rows * n, offset(self.entries, row * n, self._single),
                    offset(self._state, row * n, self._single), &self._rule, slab.tile,
                )
            else:
                self._load(slab, row, rows)
            if width < n:
                blas.gemm(
                    c"T", c"N", width, rows, n, 1, self._basis, n, slab.tile, n, 0, block, width
                )

            if task == POWER:
                blas.gemm(
                    c"N", c"T", n, width, rows, 1, slab.tile, n, block, width, 1, slab.total, n
                )
            elif task == TRIANGLE:
                if width < n:  # A whole tile already follows the triangle.
                    copy(rows * width, block, slab.total + width * width)
                blas.gelqf(width, width + rows, slab.total, width, slab.scratch, LQ_WORKSPACE * n)
                for k in range(1, width):
                    clear(k, slab.total + k * width)
            else:
                blas.syrk(c"L", c"N", width, rows, 1, block, width, 1, slab.total, width)
            row += rows
        return 0

    cdef int _follow_subspace(self, Py_ssize_t width) except -1 nogil:
        """Make the basis an orthonormal one of MᵀM·V."""
        cdef Py_ssize_t i, k, n = self._n
        cdef double* column
        cdef double largest
        self._basis = self._thin.doubles((n + width) * width)
        self._map = self._basis + n * width
        copy(n * width, self.vectors, self._basis)
        self._scan(POWER, width)
        for k in range(width):  # The columns fall as σ², which would drown the last in rounding.
            column, largest = self.slabs.total + k * n, 0
            for i in range(n):
                largest = max(largest, column[i], -column[i])
            for i in range(n if largest > 0 else 0):
                column[i] /= largest
        blas.gesdd(
            n, width, self.slabs.total, n, self.slabs.scratch, self._basis, n, self._map, width,
            self._lapack,
        )
        return 0

    cdef int _factor(self, Py_ssize_t width, bint by_gram) except -1 nogil:
        """The singular values and vectors of M, within the basis if `width` is less than n."""
        cdef Py_ssize_t k, n = self._n, area = width * width, columns = self.n_slabs * width
        cdef double* rotation = self.vectors if width == n else self._map
        cdef double* triangles
        if by_gram:
            self._scan(GRAM, width)
            blas.syevd(c"L", width, self.slabs.total, width, self.slabs.scratch, self._lapack)
            for k in range(width):
                self.values[k] = sqrt(max(self.slabs.scratch[width - 1 - k], 0))
                copy(width, self.slabs.total + area - (k + 1) * width, rotation + k * width)
        else:
            self._scan(TRIANGLE, width)
            triangles = self._triangles.doubles(2 * self.n_slabs * area)
            for k in range(self.n_slabs):
                copy(area, self.slabs[k].total, triangles + k * area)
            blas.gesdd(
                width, columns, triangles, width, self.values, rotation, width,
                triangles + self.n_slabs * area, width, self._lapack,
            )
        if width < n:
            blas.gemm(
                c"N", c"N", n, width, width, 1, self._basis, n, rotation, width, 0, self.vectors, n
            )
        self._known = width
        return 0

    cdef bint _gram_suffices(self, double threshold) noexcept nogil:
        return self.values[0] <= self._gram_range * threshold

    cdef void _count_above(self, double threshold) noexcept nogil:
        self.rank = 0
        while self.rank < self._known and self.values[self.rank] > threshold:
            self.rank += 1
