"""The singular-value threshold of a tall matrix that is formed a tile of rows at a time.

With M = UΣVᵀ, the threshold is M·V·diag(1 − t/σ)₊·Vᵀ, so only Σ and V are needed. They come from

- the eigenvectors of the Gram matrix MᵀM, which squares the condition number;
- the SVD of M's triangular factor, which is as accurate as the SVD of M; or
- either of those for M·Q, where Q is one power iteration on from the last step's V.

In every case the columns of M·V are orthogonal, so the result's singular values are the σ − t.
To BLAS, which is column-major, a tile of rows is its own transpose.
"""

cimport cython
from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport offset

cdef enum:
    TILE_ENTRIES = 24576  # A lane's tiles stay in a second-level cache of 1 MB.
    FEWEST_TILE_ROWS = 128  # With fewer, BLAS spends its time packing the other factor.
    SPARE_VECTORS = 8  # Followed beyond the rank, to see singular values rise past the threshold.
    LQ_WORKSPACE = 65  # Reals a row, for LAPACK's blocked code.

cdef enum:  # What a scan of the rows sums.
    GRAM
    TRIANGLE
    POWER
    MULTIPLIER_GRAM

# The time of an eigendecomposition, with and without vectors, in n³ flops of a matrix product.
cdef double EIGENVECTORS_COST = 15, EIGENVALUES_COST = 6
# Forming an entry of a tile from memory takes as long as this many flops.
cdef double LOAD_COST = 40


@cython.final
cdef class Spectrum:
    """The threshold for m×n matrices, m ≥ n, on `threads` threads that each call BLAS.

    `accuracy` is the error allowed in the part that the threshold removes, relative to its norm.
    """

    def __init__(self, Py_ssize_t m, Py_ssize_t n, double accuracy, int threads):
        self._m, self._n = m, n
        # Rounding in the Gram matrix is ε·σ₁², and must be small beside t².
        self._gram_range = sqrt(accuracy / DBL_EPSILON)
        self.tile_rows = min(m, max(FEWEST_TILE_ROWS, TILE_ENTRIES // n, n // 2))
        self.n_lanes = max(1, min(threads, m // self.tile_rows))
        self._lanes, self._arrays, self._tiles = Buffer(), Buffer(), Buffer()
        self._lapack, self._unwanted, self._thin = Buffer(), Buffer(), Buffer()

        self.values = self._arrays.doubles(n + n * n)
        self.vectors = self.values + n
        self.values[0] = 0

        cdef Py_ssize_t k, tile = n * self.tile_rows, stride = n * n + 2 * tile + LQ_WORKSPACE * n
        cdef double* space = self._tiles.doubles(self.n_lanes * stride)
        cdef Lane* lane
        self.lanes = <Lane*>self._lanes.reserve(self.n_lanes, sizeof(Lane))
        for k in range(self.n_lanes):
            lane = self.lanes + k
            lane.begin, lane.end = k * m // self.n_lanes, (k + 1) * m // self.n_lanes
            lane.total = space + k * stride
            lane.tile = lane.total + n * n
            lane.product = lane.tile + tile
            lane.scratch = lane.product + tile

    @property
    def counts(self):
        """How many thresholds each decomposition has served."""
        return {"gram": self._counts[0], "svd": self._counts[1], "partial": self._counts[2]}

    cdef int bind(self, const void* data, const MatrixKernels* kernels, bint single) except -1:
        self._data, self._kernels, self._single = data, kernels, single
        return 0

    cdef int decompose(
        self, const void* state, const Rule* rule, double threshold, bint may_truncate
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
        cdef Py_ssize_t i, k, n = self._n
        cdef double factor
        self._count_above(threshold)
        self._basis = self._thin.doubles(n * self.rank)
        for k in range(self.rank):
            factor = 1 - threshold / self.values[k]
            for i in range(k * n, (k + 1) * n):
                self._basis[i] = factor * self.vectors[i]
        # One n×n product or two thin ones, whichever is less work.
        cdef double thin = 4.0 * self._m * self.rank, dense = 2.0 * n * (self._m + self.rank)
        self._is_dense = dense < thin
        self.cost += n * (min(dense, thin) + 2 * LOAD_COST * self._m)
        if self._is_dense:
            self._map = self.lanes.total  # No scan comes before the last `shrink`.
            blas.gemm(
                c"N", c"T", n, n, self.rank, 1, self._basis, n, self.vectors, n, 0, self._map, n
            )
        return 0

    cdef const double* shrink(self, Lane* lane, Py_ssize_t row, Py_ssize_t rows) except NULL nogil:
        """Some rows of the thresholded matrix, in the lane's workspace."""
        cdef Py_ssize_t n = self._n, rank = self.rank
        if rank == 0:
            return <double*>memset(lane.tile, 0, rows * n * sizeof(double))
        self._load(lane, row, rows)
        if self._is_dense:
            blas.gemm(c"N", c"N", n, rows, n, 1, self._map, n, lane.tile, n, 0, lane.product, n)
            return lane.product
        blas.gemm(
            c"T", c"N", rank, rows, n, 1, self.vectors, n, lane.tile, n, 0, lane.product, rank
        )
        blas.gemm(c"N", c"N", n, rows, rank, 1, self._basis, n, lane.product, rank, 0, lane.tile, n)
        return lane.tile

    cdef double multiplier_norm(
        self, const void* state, const Rule* rule, double* paired
    ) except -1 nogil:
        """The spectral norm of the state's scaled multiplier; `paired` is its product with X."""
        cdef Py_ssize_t k, n = self._n
        self._state, self._rule = state, rule[0]
        self._scan(MULTIPLIER_GRAM, n)
        paired[0] = 0
        for k in range(self.n_lanes):
            paired[0] += self.lanes[k].paired
        blas.syevd(c"L", n, self.lanes.total, n, self.lanes.scratch, self._lapack, False)
        return sqrt(max(self.lanes.scratch[n - 1], 0))

    cdef double norm_cost(self) noexcept nogil:
        cdef double m = self._m, n = self._n
        return m * n * (n + LOAD_COST) + EIGENVALUES_COST * n * n * n

    cdef void _load(self, Lane* lane, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t first = row * self._n
        self._kernels.target(
            rows * self._n, offset(self._data, first, self._single),
            offset(self._state, first, self._single), &self._rule, lane.tile,
        )

    cdef int _scan(self, int task, Py_ssize_t width) except -1 nogil:
        """Sum over all the rows, into the first lane's total; triangles stay in their lanes."""
        cdef Py_ssize_t i, k
        for k in prange(self.n_lanes, num_threads=self.n_lanes, schedule="static"):
            self._scan_lane(self.lanes + k, task, width)
        if task != TRIANGLE:
            for k in range(1, self.n_lanes):
                for i in range((self._n if task == POWER else width) * width):
                    self.lanes.total[i] += self.lanes[k].total[i]
        return 0

    cdef int _scan_lane(self, Lane* lane, int task, Py_ssize_t width) except -1 nogil:
        """Sum over a lane's rows of M or, if `width` is less than n, of M times the basis."""
        cdef Py_ssize_t k, rows, row = lane.begin, n = self._n
        cdef double* block = lane.tile if width == n else lane.product
        memset(lane.total, 0, n * width * sizeof(double))
        lane.paired = 0
        while row < lane.end:
            rows = min(self.tile_rows, lane.end - row)
            if task == MULTIPLIER_GRAM:
                lane.paired += self._kernels.multiplier(
                    rows * n, offset(self._data, row * n, self._single),
                    offset(self._state, row * n, self._single), &self._rule, lane.tile,
                )
            else:
                self._load(lane, row, rows)
            if width < n:
                blas.gemm(
                    c"T", c"N", width, rows, n, 1, self._basis, n, lane.tile, n, 0, block, width
                )

            if task == POWER:
                blas.gemm(
                    c"N", c"T", n, width, rows, 1, lane.tile, n, block, width, 1, lane.total, n
                )
            elif task == TRIANGLE:
                if width < n:  # A whole tile already follows the triangle.
                    memcpy(lane.total + width * width, block, rows * width * sizeof(double))
                blas.gelqf(width, width + rows, lane.total, width, lane.scratch, LQ_WORKSPACE * n)
                for k in range(1, width):
                    memset(lane.total + k * width, 0, k * sizeof(double))
            else:
                blas.syrk(c"L", c"N", width, rows, 1, block, width, 1, lane.total, width)
            row += rows
        return 0

    cdef int _follow_subspace(self, Py_ssize_t width) except -1 nogil:
        """Make the basis an orthonormal one of MᵀM·V."""
        cdef Py_ssize_t i, k, n = self._n
        cdef double* column
        cdef double largest
        self._basis = self._thin.doubles((n + width) * width)
        self._map = self._basis + n * width
        memcpy(self._basis, self.vectors, n * width * sizeof(double))
        self._scan(POWER, width)
        for k in range(width):  # The columns fall as σ², which would drown the last in rounding.
            column, largest = self.lanes.total + k * n, 0
            for i in range(n):
                largest = max(largest, column[i], -column[i])
            for i in range(n if largest > 0 else 0):
                column[i] /= largest
        blas.gesdd(
            n, width, self.lanes.total, n, self.lanes.scratch, self._basis, n, self._map, width,
            self._lapack,
        )
        return 0

    cdef int _factor(self, Py_ssize_t width, bint by_gram) except -1 nogil:
        """The singular values and vectors of M, within the basis if `width` is less than n."""
        cdef Py_ssize_t k, n = self._n, area = width * width, columns = self.n_lanes * width
        cdef double* rotation = self.vectors if width == n else self._map
        cdef double* triangles
        if by_gram:
            self._scan(GRAM, width)
            blas.syevd(c"L", width, self.lanes.total, width, self.lanes.scratch, self._lapack)
            for k in range(width):
                self.values[k] = sqrt(max(self.lanes.scratch[width - 1 - k], 0))
                memcpy(
                    rotation + k * width, self.lanes.total + area - (k + 1) * width,
                    width * sizeof(double),
                )
        else:
            self._scan(TRIANGLE, width)
            triangles = self._unwanted.doubles(2 * self.n_lanes * area)
            for k in range(self.n_lanes):
                memcpy(triangles + k * area, self.lanes[k].total, area * sizeof(double))
            blas.gesdd(
                width, columns, triangles, width, self.values, rotation, width,
                triangles + self.n_lanes * area, width, self._lapack,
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
